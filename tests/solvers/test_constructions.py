"""The paper's constructions: its impossibility theorem, its examples of instability, and Swapping's hard instance."""

import itertools

import pytest

from steadyset import Summary
from steadyset.solvers.greedy import greedy
from steadyset.solvers.structs import Candidate
from steadyset.study.cases import hard_for_swapping
from tests.support.cases import recipe_for

CONSISTENT = {"steady": 1, "encompassing-set": 1, "swapping": 1, "chasing-local-opt": 101}
SIEVES = ["sieve-streaming", "sieve-streaming++"]


def additions(algorithm, k, stream):
    summary = Summary("coverage", algorithm=algorithm, k=k)
    changes = [summary.add(number, items=items) for number, items in enumerate(stream)]
    return [len(change.add) if change else 0 for change in changes]


def greedy_additions(k, stream):
    empty = recipe_for({"objective": "coverage"}).empty(b"", [], None)
    elements = [
        Candidate(dict.fromkeys(map(str, items), 1.0) if isinstance(items, list) else items) for items in stream
    ]
    chosen = [set(greedy(empty, elements[:count], k)[0]) for count in range(len(stream) + 1)]
    return [len(after - before) for before, after in itertools.pairwise(chosen)]


def ratio_against_the_adversary(algorithm, k):
    """2k singletons, and then one set of k items that covers all that the summary has."""
    summary = Summary("coverage", algorithm=algorithm, k=k)
    for item in range(2 * k):
        summary.add(item, items=[item])
    held = [int(id) for id in summary.members]
    summary.add("set", items=[*held, *(item for item in range(2 * k) if item not in held)][:k])
    return (2 * k - 1) / summary.value


@pytest.mark.parametrize("algorithm", CONSISTENT)
def test_the_adversary_drives_each_consistent_solver_towards_2(algorithm):
    ratios = [ratio_against_the_adversary(algorithm, k) for k in (4, 32, 256)]
    assert ratios == sorted(ratios)
    assert 1.99 < ratios[-1] < 2


def rows_and_columns(size, delta=0.001):
    def weight(row, column):
        if row and column:
            return 1.0
        return delta * (2 * row + 1) if row else delta * 2 * column

    for line in range(1, size + 1):
        yield {f"{row},{line}": weight(row, line) for row in range(size + 1)}
        yield {f"{line},{column}": weight(line, column) for column in range(size + 1)}


def growing_blocks(k, blocks):
    return [{str(time): float(k ** -(-time // k))} for time in range(1, k * blocks + 1)]


def doubling(count):
    return [{str(time): 2.0**time} for time in range(count)]


def test_greedy_replaces_its_whole_summary_after_every_row_and_column():
    assert set(greedy_additions(5, list(rows_and_columns(20)))[10:]) == {5}


@pytest.mark.parametrize("algorithm", SIEVES)
def test_the_sieves_throw_their_summary_away_on_growing_values(algorithm):
    k = 8
    summary, wiped = Summary("coverage", algorithm=algorithm, k=k), 0
    for number, items in enumerate(growing_blocks(k, 10)):
        change = summary.add(number, items=items)
        wiped += bool(change and len(change.remove) >= k // 2)
    assert wiped >= 9  # once for each new block

    summary = Summary("coverage", algorithm=algorithm, k=k)
    changes = [summary.add(number, items=items) for number, items in enumerate(doubling(40))]
    assert all(change.remove for change in changes[k:])
    assert len(summary.members) < k


@pytest.mark.parametrize("algorithm", CONSISTENT)
@pytest.mark.parametrize("stream", [list(rows_and_columns(20)), growing_blocks(5, 10), doubling(40)], ids=list("abc"))
def test_the_consistent_solvers_keep_their_limit_on_the_same_streams(algorithm, stream):
    assert max(additions(algorithm, 5, stream)) == 1


def ratio_on_the_hard_instance(algorithm, i):
    k, summary = 2**i, Summary("coverage", algorithm=algorithm, k=2**i)
    for number, items in enumerate(hard_for_swapping(i)):
        summary.add(number, items=items)
    optimum = k * (2**i - 1) + (k - i) * (2**i - 0.01)
    return optimum / summary.value


@pytest.mark.slow
def test_swapping_nears_4_on_its_hard_instance_and_ours_do_not():
    ratios = [ratio_on_the_hard_instance("swapping", i) for i in (3, 5, 8)]
    assert ratios == sorted(ratios)
    assert 3.9 < ratios[-1] < 4
    for algorithm in ("steady", "chasing-local-opt", "encompassing-set"):
        assert ratio_on_the_hard_instance(algorithm, 6) < 2
