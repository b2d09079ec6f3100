"""Pins, quotas and tuning in a comparison."""

import math
import random
from pathlib import Path

import pytest

from steadyset.engine.single import SingleKey
from steadyset.errors import InvalidEventError
from steadyset.settings.summary import SummarySettings
from steadyset.study.baselines import greedy_along, random_along
from steadyset.study.comparison import contenders
from steadyset.study.live import live_along
from steadyset.study.stream import Stream
from tests.study.support import LOG_DET, points, said, table, worth, write


def covering(events, **settings):
    return Stream("", SummarySettings(objective="coverage", **settings), events)


@pytest.mark.parametrize("along", [greedy_along, random_along])
def test_a_pin_holds_its_place_until_it_is_removed(along):
    events = [
        worth("a", 9),
        worth("p", 1, op="pin"),
        worth("q", 5, op="pin"),
        worth("p", 2),
        {"op": "remove", "id": "p"},
    ]
    assert along(covering(events, k=1), prefixes=5).values.tolist() == [9, 1, 1, 2, 9]


def test_an_unpinned_element_competes_with_the_rest():
    events = [worth("a", 5), worth("p", 1, op="pin"), {"op": "unpin", "id": "p"}, {"op": "remove", "id": "a"}]
    assert greedy_along(covering(events, k=1), prefixes=4).values.tolist() == [5, 1, 5, 1]


@pytest.mark.parametrize("along", [greedy_along, random_along])
def test_the_quota_holds_and_pins_count_in_it(along):
    crowd = [worth(f"{group}{n}", weight, group=group) for group, weight in (("x", 100), ("y", 10)) for n in range(20)]
    events = [*crowd, worth("free", 1), worth("pin", 0.5, group="x", op="pin")]
    found = along(covering(events, k=6, max_per_group=2), prefixes=1)
    assert (found.values.tolist(), len(found.members), found.members[0]) == ([121.5], 5, "pin")


def test_a_pick_within_a_quota_is_still_random():
    events = [worth(str(n), n + 1, group=str(n % 10)) for n in range(200)]
    assert random_along(covering(events, k=10, max_per_group=1), prefixes=1).values[0] == pytest.approx(1005, rel=0.1)


def test_the_yardsticks_have_the_pins_that_the_engine_has():
    rng = random.Random(0)
    events = [
        worth(rng.choice("abcdef"), rng.randint(1, 9), group=rng.choice("xyzw"), op=op)
        for op in rng.choices(["add", "pin", "unpin", "remove"], [3, 3, 1, 1], k=300)
    ]
    stream = covering(events, k=3, max_per_group=1)
    single, batch, refused = SingleKey(stream.recipe()), stream.batch(stream.recipe()), 0
    for at, live in enumerate(live_along(stream, int, len(events))):
        try:
            single.apply(batch, at, at)
        except InvalidEventError:
            refused += 1
        assert live.pins == {id: single.key.contents.get(id) for id in single.key.contents.pins}
    assert 0 < refused < 150


@pytest.mark.parametrize(
    ("first", "flags", "rule"),
    [
        ({"op": "pin"}, LOG_DET, "pins"),
        ({}, (*LOG_DET, "--max-per-group", 1), "--max-per-group"),
        ({}, ("--objective", "k-medoid", "--reference", "sample", "--k", 3, "--anchor", "none"), "--anchor none"),
    ],
)
def test_only_steady_and_patient_run_under_a_rule(cli, no_plots, first, flags, rule):
    events = points("a", 12)
    result = cli("compare", write([events[0] | first, *events[1:]]), *flags)
    assert [label for label in table(result) if "--" not in label] == ["steady", "patient", "greedy", "random"]
    assert said(result, f"no other algorithm supports {rule}.") == (True, True)


def test_pins_are_elements_and_one_too_many_is_reported(cli):
    result = cli("compare", write([event | {"op": "pin"} for event in points("a", 4)]), *LOG_DET)
    assert len({(row["final value"], row["size"]) for row in table(result).values()}) == 1
    assert said(result, "exceed --k or --max-per-group: 1.") == (True, True)
    assert said(result, "the objective failed") == (False, False)
    assert "The chosen points" in Path("compare.html").read_text()


@pytest.mark.parametrize(
    ("given", "option", "tuned"),
    [
        ({"metric": "cosine"}, "patience", "patient"),
        ({"metric": "cosine"}, "reserve", "steady"),
        ({"algorithm": "patient"}, "min_gain", "patient"),
        ({"algorithm": "chasing-local-opt"}, "max_changes", "chasing-local-opt"),
    ],
)
def test_tuning_goes_to_the_algorithm_that_the_settings_choose(given, option, tuned):
    settings = SummarySettings(objective="log-det", **given, **{option: 7})
    entries = {label: settings.model_copy(update=changed) for label, changed in contenders(settings).items()}
    assert [label for label, own in entries.items() if getattr(own, option) == 7] == [tuned]


def test_the_sweep_stays_steadys_where_patient_is_the_default(cli, no_plots):
    turning = [{"id": str(n), "vector": [math.cos(n / 30), math.sin(n / 30)]} for n in range(100)]
    result = cli("compare", write(turning), *LOG_DET, "--metric", "cosine", "--patience", 0)
    rows = {label: list(row.values())[1:] for label, row in table(result).items()}
    assert rows["steady --min-gain 0.25"] == rows["steady"] != rows["patient"]
    assert said(result, "use patient, as it is the default for the cosine metric") == (True, True)
