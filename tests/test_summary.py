import math
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

import steadyset
from steadyset import InvalidEventError, SettingsError, Summary
from steadyset.settings.summary import SummarySettings
from steadyset.summary import Options
from tests.support import own_objectives
from tests.support.cases import OBJECTIVES, Case
from tests.support.engine import records, undisturbed


def test_the_public_interface_is_this_and_no_less():
    assert all(getattr(steadyset, name).__name__ == name for name in steadyset.__all__)
    assert set(steadyset.__all__) == {
        *("Summary", "Subscriber", "Change", "Snapshot", "Element"),
        *("SteadysetError", "SettingsError", "InvalidEventError", "ConsistencyError", "BrokerError"),
    }
    assert {*Options.__annotations__, "objective", "reference"} == set(SummarySettings.model_fields)


@pytest.mark.parametrize(
    ("use", "stranger"),
    [("Summary('coverage').add('a', items=[1])", "confluent_kafka"), ("Subscriber", "numba")],
)
def test_each_half_loads_without_the_other(use, stranger):
    program = f"import sys, steadyset; steadyset.{use}; sys.exit({stranger!r} in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_it_makes_the_workers_changes(name):
    case = Case(OBJECTIVES[name] | {"k": 4})
    events = case.churn(1, 150)
    summary = Summary(**case.settings | ({"reference": case.reference} if case.reference else {}))
    calls = {
        None: lambda event: summary.add(**event),
        "remove": lambda event: summary.remove(event["id"]),
        "profile": lambda event: summary.set_profile(event["vector"]),
    }
    changes = [calls[event.get("op")](event) for event in events]
    expected = undisturbed(case.recipe(), records(events)).changes
    assert [replace(change, key=b"key") for change in changes if change] == expected


def test_it_takes_numpy_and_any_collection():
    summary = Summary("log-det", bandwidth=1)
    summary.add(np.int64(7), np.array([1, 2], dtype=np.float32), score=np.float64(1))
    summary.add("b", (np.float64(900), 2))
    assert (summary.members, summary.value) == (["7", "b"], pytest.approx(2 * np.log(11)))
    cover = Summary(own_objectives.covered)
    for id, items in enumerate([{1, 2}, range(4), {np.int64(9): np.float32(0.5)}, np.array([20, 21])]):
        cover.add(id, items=items)
    assert cover.value == 6.5


def test_a_reference_may_be_a_file(tmp_path):
    np.save(tmp_path / "points.npy", [[0.0, 0.0], [3.0, 4.0]])
    summary = Summary("k-medoid", reference=tmp_path / "points.npy")
    assert summary.add("a", [3, 4]).value == 2.5


def test_mistakes_raise_and_change_nothing():
    with pytest.raises(SettingsError, match="did you mean min_gain"):
        Summary("coverage", min_gian=1)
    with pytest.raises(SettingsError, match="two-dimensional"):
        Summary("k-medoid", reference=[1, 2])
    summary = Summary("log-det", bandwidth=1)
    summary.add("a", [1, 2], data={"title": "A"})
    for bad in ({"vector": [1]}, {"vector": "12"}, {"items": ["x"]}, {"vector": [1, 2], "data": object()}):
        with pytest.raises(InvalidEventError):
            summary.add("b", **bad)
    assert (summary.members, summary.data) == (["a"], {"a": {"title": "A"}})


@pytest.mark.parametrize(
    ("value", "detail"),
    [(lambda elements: None, "returned None"), (lambda elements: 1 / 0, r"ZeroDivisionError at test_summary.py:\d+")],
)
def test_a_faulty_objective_is_told_what_it_did(value, detail):
    with pytest.raises(InvalidEventError, match=detail):
        Summary(value).add("a")


@pytest.mark.parametrize("algorithm", ["steady", "patient"])
@pytest.mark.parametrize("more", [{}, {"score_weight": 0.4}, {"max_age": 200}, {"max_per_group": 2}])
def test_add_many_makes_the_changes_of_add(algorithm, more):
    rng, count = np.random.default_rng(0), 700
    ids = np.where(np.arange(count) > 600, rng.integers(0, 600, count), np.arange(count))
    vectors = rng.normal(size=(count, 3)) * np.linspace(0.3, 3, count)[:, None]
    columns = {"score": rng.random(count), "data": [None, *range(1, count)], "group": ids % 3, "time": np.arange(count)}
    many, single = (Summary("log-det", k=4, bandwidth=2, algorithm=algorithm, **more) for _ in range(2))
    changes = []
    for part in (slice(0, 1), slice(1, 1), slice(1, 514), slice(514, count)):
        named = {name + "s" * (name != "data"): column[part] for name, column in columns.items()}
        changes += many.add_many(ids[part], vectors[part], **named)
    singly = [single.add(ids[at], vectors[at], **{it: columns[it][at] for it in columns}) for at in range(count)]
    assert changes == list(filter(None, singly))
    assert len(changes) > 4
    assert (many.members, many.value, many.data) == (single.members, single.value, single.data)


def test_add_many_takes_all_or_nothing():
    def picky(elements):
        return math.nan if any(element.id == "bad" for element in elements) else len(elements)

    summary = Summary(picky, k=3)
    summary.add("a")
    with pytest.raises(InvalidEventError, match="at index 1, the event has no id"):
        summary.add_many(["b", ""])
    with pytest.raises(InvalidEventError, match="objective-failed"):
        summary.add_many(["b", "bad"])
    with pytest.raises(SettingsError, match="ids has the length 2, but scores has 1"):
        summary.add_many(["b", "c"], scores=[1])
    with pytest.raises(SettingsError, match="one entry for each element"):
        summary.add_many("bc")
    assert (summary.members, summary.add("b").seq) == (["a"], 2)


@pytest.mark.parametrize(
    "refused",
    [
        lambda summary: summary.add_many(["a", "b"], [[1, 2], [math.nan, 1]]),
        lambda summary: summary.add_many(["a", "b"], [[1, 2], [1]]),
        lambda summary: summary.add_many(["a", "b"], [[1, 2], [1, 3]], groups=["g", ["no group"]]),
    ],
)
def test_what_is_refused_does_not_set_the_vectors_length(refused):
    summary = Summary("log-det", k=2, bandwidth=1, max_per_group=1)
    with pytest.raises(InvalidEventError):
        refused(summary)
    assert summary.add("z", [1, 2, 3]).add == ["z"]
    with pytest.raises(InvalidEventError, match="wrong-dimension"):
        refused(summary)
    with pytest.raises(InvalidEventError, match="wrong-dimension"):
        summary.add("y", [1, 2])


def test_a_refused_pin_does_not_set_the_vectors_length():
    summary = Summary("log-det", k=2, bandwidth=1, algorithm="swapping")
    with pytest.raises(InvalidEventError, match="bad-pin"):
        summary.pin("a", [1, 2])
    assert summary.add("z", [1, 2, 3]).add == ["z"]
