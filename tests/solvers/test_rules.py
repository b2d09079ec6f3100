"""Pins, quotas and the anchor."""

import random
from collections import Counter

import pytest

from steadyset import InvalidEventError, SettingsError, Summary
from steadyset.records.outputs import fold
from tests.support.cases import OBJECTIVES, SOLVERS, Case
from tests.support.engine import Log, feed, records, undisturbed

both = pytest.mark.parametrize("algorithm", ["steady", "patient"])
QUICK = ("coverage", "log-det-scored", "facility-sample")
OTHERS = sorted({settings["algorithm"] for settings in SOLVERS.values()} - {"steady", "patient"})


def refusal_due(event, pins, k, quota):
    others = [pin for id, pin in pins.items() if id != event["id"]]
    same_group = [pin for pin in others if pin["group"] == event["group"] is not None]
    return len(others) >= k or (quota is not None and len(same_group) >= quota)


@both
@pytest.mark.parametrize(
    "objective", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in OBJECTIVES]
)
@pytest.mark.parametrize(("k", "quota"), [(5, None), (5, 2), (2, 1)])
def test_no_published_state_breaks_a_quota_or_lacks_a_pin_across_restores(algorithm, objective, k, quota):
    case = Case(OBJECTIVES[objective] | {"algorithm": algorithm, "k": k, "max_per_group": quota})
    events, recipe, log, rng = case.ruled_churn(k, 150, ids=14), case.recipe(), Log(), random.Random(0)
    ledger, present, pins, profile, summary, refused = log.restore(recipe), {}, {}, None, None, []
    for record, event in zip(records(events), events, strict=True):
        op, before = event.get("op"), len(log.changes)
        if op in ("remove", "unpin"):
            pins.pop(event["id"], None)
            present.pop(event["id"] if op == "remove" else None, None)
        elif op == "profile":
            profile = event["vector"] if case.settings.get("score_weight") else None
        elif (op == "pin" or event["id"] in pins) and refusal_due(event, pins, k, quota):
            refused.append(record.offset())
        else:
            present[event["id"]] = event
            pins |= {event["id"]: event} if op == "pin" or event["id"] in pins else {}
        feed(ledger.partition, [record])
        log.settle(ledger)
        ledger = log.restore(recipe) if rng.random() < 0.3 else ledger
        for change in log.changes[before:]:
            summary = fold(summary, change)
            value = case.value([present[id] for id in summary.members], present.values(), profile)
            assert len(change.add) <= 1
            assert summary.value == pytest.approx(value, rel=1e-9, abs=1e-9)
        members = summary.members if summary else []
        assert pins.keys() <= set(members)
        assert len(members) <= k
        groups = Counter(present[id]["group"] for id in members if present[id]["group"] is not None)
        assert max(groups.values(), default=0) <= (quota or k)
    assert [(letter.offset, letter.error.reason) for letter in log.dead_letters] == [(at, "bad-pin") for at in refused]
    assert log.changes == undisturbed(recipe, records(events)).changes


@both
def test_the_others_spread_out_around_a_pin_whatever_its_score(algorithm):
    summary = Summary("log-det", algorithm=algorithm, bandwidth=3, k=3, score_weight=0.5)
    for id, place in enumerate([[0, 0], [0.1, 0], [0, 0.1]]):
        summary.add(id, place)
    assert summary.pin("pin", [0.05, 0.05], score=1e6).add == ["pin"]
    summary.add("east", [40, 0])
    summary.add("north", [0, 40])
    assert summary.members == ["pin", "east", "north"]


@both
def test_a_pin_stays_until_it_is_unpinned_and_its_place_is_refilled(algorithm):
    summary = Summary("coverage", algorithm=algorithm, k=1)
    summary.pin("a", items=[])
    assert summary.add("b", items=[1, 2]) is None
    with pytest.raises(InvalidEventError, match="bad-pin: all 1 places"):
        summary.pin("c", items=[3])
    assert summary.unpin("a").add == ["b"]
    summary.pin("c", items=[3])
    assert summary.remove("c").add == ["b"]


@both
def test_an_arrival_whose_group_is_full_replaces_only_one_of_that_group(algorithm):
    summary = Summary("coverage", algorithm=algorithm, k=3, max_per_group=1)
    summary.add("sport", items=range(5), group="sport")
    summary.add("worthless", items=[], group="news")
    assert summary.add("more sport", items=range(10, 14), group="sport") is None
    assert summary.add("best sport", items=range(20, 40), group="sport").remove == ["sport"]
    assert summary.remove("best sport").add == ["sport"]
    assert summary.pin("pinned sport", items=[], group="sport").remove == ["sport"]
    for id in range(5):
        summary.add(id, items=[100 + id])
    assert len(summary.members) == 3


@both
def test_a_late_and_far_better_element_of_a_full_group_enters_at_once(algorithm):
    summary = Summary("coverage", algorithm=algorithm, k=2, max_per_group=1)
    for id in range(2_000):
        summary.add(id, items={str(id): 1.0}, group=id % 2)
    assert summary.add("better", items={"x": 3.0}, group=0).remove == ["0"]


@pytest.mark.parametrize(("group", "reason"), [(1.5, "wrong-type"), (["a"], "wrong-type"), ("g" * 257, "too-large")])
def test_a_bad_group_is_refused_only_where_it_is_used(group, reason):
    with pytest.raises(InvalidEventError, match=f"{reason}: the group"):
        Summary("coverage", max_per_group=1).add("a", items=[1], group=group)
    assert Summary("coverage").add("a", items=[1], group=group).add == ["a"]


@pytest.mark.parametrize("algorithm", OTHERS)
def test_another_algorithm_refuses_the_rules_by_name(algorithm):
    for rule, given in (("max-per-group", {"max_per_group": 1}), ("anchor none", {"anchor": "none"})):
        with pytest.raises(SettingsError, match=f"does not support {rule}"):
            Summary("k-medoid", reference="sample", algorithm=algorithm, **given)
    with pytest.raises(InvalidEventError, match="does not support pins") as refusal:
        Summary("coverage", algorithm=algorithm).pin("a", items=[1])
    assert algorithm in refusal.value.detail


def test_without_an_anchor_the_first_crowd_gets_a_member():
    rng = random.Random(0)
    crowds = [(48.85, 2.35)] * 160 + [(47.0, 5.0)] * 15 + [(45.0, 0.0)] * 15 + [(43.5, 4.0)] * 10
    places = [[lat + rng.gauss(0, 0.01), lon + rng.gauss(0, 0.01)] for lat, lon in crowds]

    def in_the_city(**anchor):
        summary = Summary("k-medoid", metric="geo", reference="sample", k=3, **anchor)
        for id, place in enumerate(places):
            summary.add(id, place)
        return sum(int(id) < 160 for id in summary.members)

    assert (in_the_city(), in_the_city(anchor="none")) == (0, 1)
