import random

import numpy as np
import pytest

from steadyset.settings.summary import SummarySettings
from steadyset.study.baselines import RandomTrace, random_along
from steadyset.study.comparison import compare
from steadyset.study.figures import curves
from steadyset.study.replay import Trace
from steadyset.study.scores import doubt_about, lift_of
from steadyset.study.stream import Stream
from tests.study.support import LOG_DET, points, said, table, worth, write

TOO_LITTLE = "tells the elements apart too little"


def trace(*values):
    return Trace(np.array(values, dtype=float), np.zeros(len(values)), None, [])


def picks(*values):
    return RandomTrace(**vars(trace(*values)), fixed=np.zeros(len(values)))


def fails_on_two_low_ids(members):
    if sum(member.id.startswith("low") for member in members) > 1:
        raise ValueError("two low ones")
    return sum(member.score for member in members)


def test_lift_sums_both_sums_over_prefixes_and_keys():
    ours, greedy, chance = (
        [trace(99, 2, 99, 4), trace(10, 10)],
        [trace(3, 5), trace(20, 30)],
        [picks(1, 1), picks(9, 9)],
    )
    assert lift_of(ours, greedy, chance) == pytest.approx((1 + 3 + 1 + 1) / (2 + 4 + 11 + 21))
    assert lift_of([trace(0)], [trace(3)], [picks(1)]) == -0.5


@pytest.mark.parametrize("greedy", [1, 1 + 1e-14, 0.9])
def test_there_is_no_lift_unless_greedy_is_above_random(greedy):
    assert lift_of([trace(1)], [trace(greedy)], [picks(1)]) is None


@pytest.mark.parametrize(("share", "doubted"), [(0.983, False), (0.992, True)])
def test_the_limit_spares_a_lead_of_a_few_percent(share, doubted):
    assert bool(doubt_about(SummarySettings(objective="k-medoid"), [trace(1)], [picks(share)])) == doubted


def test_the_random_pick_is_a_seeded_mean_over_the_whole_prefix():
    stream = Stream("", SummarySettings(objective="coverage", k=10), [worth(str(n), n + 1) for n in range(200)])
    values = random_along(stream, prefixes=2).values.tolist()
    assert values == pytest.approx([505, 1005], rel=0.1)
    assert values == random_along(stream, prefixes=2).values.tolist()


def test_the_random_pick_follows_removals_updates_profiles_and_closing():
    settings = SummarySettings(objective="log-det", bandwidth=1, score_weight=1, k=2)
    a, b = {"id": "a", "vector": [1.0], "score": 5}, {"id": "b", "vector": [2.0], "score": 3}
    removal, profile = {"op": "remove", "id": "a"}, {"op": "profile", "vector": [2.0]}
    stream = Stream("", settings, [a, b, removal, b | {"vector": [4.0], "score": 1}, profile, None])
    assert random_along(stream, prefixes=6).values.tolist() == [5, 8, 3, 1, 8, 0]


def test_the_table_has_a_random_pick_and_lifts(cli, no_plots):
    result = cli("compare", write(points("a", 40)), *LOG_DET)
    rows = table(result)
    assert (rows["greedy"]["lift"], rows["random"]["lift"], rows["random"]["additions"]) == ("1.00", "0.00", "-")
    assert float(rows["random"]["of greedy"]) < float(rows["patient"]["of greedy"])
    assert float(rows["patient"]["lift"]) > 0
    assert said(result, "<th>lift</th>")[1] and said(result, "<td>random</td>")[1]
    assert said(result, TOO_LITTLE) == (False, False)


def test_the_random_pick_has_a_curve():
    stream = Stream("", SummarySettings(objective="coverage", k=2), [worth(str(n), n + 1) for n in range(20)])
    lines = {line.get_label(): line for line in curves(compare([stream], lambda *_: int)).axes[0].lines}
    assert lines["random"].get_ydata().tolist() == random_along(stream).values.tolist()


def test_no_more_than_k_elements_have_no_lift_and_the_objective_is_not_blamed(cli, no_plots):
    result = cli("compare", write(points("a", 3)), *LOG_DET)
    assert {row["lift"] for row in table(result).values()} == {"-"}
    assert (said(result, "nothing to choose"), said(result, TOO_LITTLE)) == ((True, True), (False, False))


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (("log-det", "--bandwidth", 0.001), "Try --bandwidth auto"),
        (("log-det", "--bandwidth", 1000), "Try --bandwidth auto"),
        (("facility-location", "--bandwidth", 1000), "Try --bandwidth auto"),
        (("facility-location", "--metric", "cosine"), "subtracting the mean"),
        (("k-medoid",), "a central point first"),
        (("coverage",), "finer items"),
    ],
)
def test_an_objective_that_tells_too_little_apart_gets_a_remedy(cli, no_plots, flags, remedy):
    events = [{"id": str(n), "vector": [1000 + n % 7, 1000 + n // 7], "items": ["all"]} for n in range(30)]
    far_first = ("--reference", write([{"vector": [900, 900]}, *events], "reference.jsonl"))
    result = cli("compare", write(events), "--k", 3, "--objective", *flags, *far_first)
    assert said(result, TOO_LITTLE) == said(result, remedy) == (True, True)


def test_what_no_choice_can_change_raises_no_doubt(cli, no_plots):
    choice = [worth(str(n), n + 1, key="a") for n in range(20)]
    for given in (worth("pin", 1e6, key="a", op="pin"), worth("alone", 1e6, key="b")):
        result = cli("compare", write([given, *choice]), "--objective", "coverage", "--k", 3)
        assert (table(result)["greedy"]["lift"], said(result, TOO_LITTLE)) == ("1.00", (False, False))


def test_the_far_start_of_anchor_none_raises_no_doubt(cli, no_plots):
    rng = random.Random(0)
    events = [{"id": str(n), "vector": [rng.random(), rng.random()]} for n in range(40)]
    reference = ("--reference", write([*events, {"vector": [50, 50]}], "reference.jsonl"))
    result = cli("compare", write(events), "--objective", "k-medoid", "--anchor", "none", "--k", 3, *reference)
    assert (float(table(result)["random"]["of greedy"]) > 0.99, said(result, TOO_LITTLE)) == (True, (False, False))


def test_an_objective_that_fails_on_a_random_pick_costs_only_the_lift(cli, no_plots):
    events = [
        {"id": "high", "score": 9},
        {"id": "higher", "score": 10},
        *({"id": f"low{n}", "score": 1} for n in "123"),
    ]
    result = cli("compare", write(events), "--objective", f"{__name__}:fails_on_two_low_ids", "--k", 2)
    assert (table(result)["greedy"]["lift"], said(result, "random is left out")) == ("-", (True, True))
