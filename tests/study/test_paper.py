"""What the reproduction must show, on the paper's data."""

import json
from functools import cache

import numpy as np
import pytest

from steadyset import Summary
from steadyset.study.cases import BANDWIDTHS
from steadyset.study.data_files import CASES
from steadyset.study.replay import replay
from steadyset.study.sampled import sampled_against_full
from tests.support.data import data_file, paper_stream
from tests.support.greedy import values_of_greedy

pytestmark = pytest.mark.slow

REAL = [case for case in CASES if case != "hard-instance"]
BY_THE_AUTHORS = [case for case in CASES if case != "movielens"]


@cache
def greedy_values(case):
    return values_of_greedy(case, paper_stream(case))


def share(case, trace):
    return np.mean(trace.values[19::20] / greedy_values(case))


def authors(case, algorithm):
    return json.loads(data_file("expected.json").read_text())[case][algorithm]


@pytest.mark.parametrize("algorithm", ["encompassing-set", "chasing-local-opt", "swapping"])
@pytest.mark.parametrize("case", BY_THE_AUTHORS)
def test_values_and_additions_are_the_authors(case, algorithm):
    theirs, ours = authors(case, algorithm), replay(paper_stream(case), algorithm=algorithm)
    assert ours.values[-1] == pytest.approx(theirs["value"], rel=0.001)
    assert abs(ours.additions[-1] - theirs["additions"]) <= 1


@pytest.mark.parametrize("case", [case for case in BY_THE_AUTHORS if case != "uber-k-medoid"])
def test_sieve_streaming_is_within_2_percent_of_the_authors(case):
    theirs = authors(case, "sieve-streaming")["value"]
    assert replay(paper_stream(case), algorithm="sieve-streaming").values[-1] == pytest.approx(theirs, rel=0.02)


@pytest.mark.parametrize("case", REAL)
def test_steady_stays_near_greedy_with_one_addition_per_event(case):
    trace = replay(paper_stream(case), algorithm="steady")
    assert share(case, trace) >= 0.96
    assert trace.most_at_once == 1


@pytest.mark.parametrize("case", REAL)
def test_chasing_local_opt_with_min_gain_does_as_well(case):
    """tests/solvers/test_every_solver.py holds it to the paper's bound, by brute force."""
    assert share(case, replay(paper_stream(case), algorithm="chasing-local-opt", min_gain=0.25)) >= 0.96


@pytest.mark.parametrize(
    ("data", "bandwidth"),
    [
        *BANDWIDTHS.items(),
        ("uber", None),
    ],
)
def test_a_sampled_reference_stays_near_greedy_on_the_full_data(data, bandwidth):
    assert sampled_against_full(paper_stream(f"{data}-k-medoid"), bandwidth=bandwidth)["of_greedy"] >= 0.95


def test_most_of_swappings_additions_on_facebook_gain_nothing():
    events, summary, idle = paper_stream("facebook").events, Summary("coverage", algorithm="swapping"), []
    for event in events:
        covered = set().union(*(events[int(id)]["items"] for id in summary.members))
        if (change := summary.add(**event)) and covered.issuperset(event["items"]):
            idle.append("swap" if change.remove else "fill")
    assert (idle.count("swap"), idle.count("fill")) == (556, 19)
