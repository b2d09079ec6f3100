import json
from functools import partial

import msgpack
import pytest

from steadyset.events.fields import Fields
from steadyset.events.reader import Demands, EventReader
from steadyset.objectives.element import Element
from tests.support.cases import OBJECTIVES, Case, recipe_for
from tests.support.engine import record, undisturbed
from tests.support.schemas import schema

GOOD = {"id": "a", "vector": [1, 2, 3]}


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def decoded(value, **named):
    """Its op, its id and its content."""
    batch = EventReader(Demands(features=list), Fields(named)).read_records([record(0, value)])
    return batch.contents[0] if batch.ops == ["add"] else (batch.ops[0], batch.ids[0], batch.contents[0])


def reason_for(event, key=b"key", **settings):
    partition = undisturbed(recipe_for(settings or OBJECTIVES["log-det"]), [record(0, event, key)])
    assert len(partition.store) != len(partition.dead_letters)
    return partition.dead_letters[0].error.reason if partition.dead_letters else None


@pytest.mark.parametrize(
    "encode",
    [
        msgpack.packb,
        lambda event: json.dumps(event).encode(),
        lambda event: b"\xef\xbb\xbf\n " + json.dumps(event, indent=2).encode(),
    ],
)
@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"id": 7, "vector": [1, 2.5], "other": {"x": 1}}, Element("7", [1.0, 2.5])),
        ({"id": "007", "items": ["x", 1, "x"], "score": 2}, Element("007", items={"x": 1.0, "1": 1.0}, score=2.0)),
        ({"op": "add", "id": "a", "items": {"x": 2}, "data": [None]}, Element("a", items={"x": 2.0}, data=[None])),
        ({"op": "remove", "id": 7}, ("remove", "7", None)),
        ({"op": "profile", "vector": [1]}, ("profile", "", [1.0])),
    ],
)
def test_either_format_gives_the_same_event(encode, event, expected):
    schema("event").validate(event)
    assert decoded(encode(event)) == expected


def test_parts_are_found_where_the_settings_say():
    decode = partial(decoded, id="place.code", vector="lat,place.lon", data="a,b")
    theirs = {"id": "not this", "lat": 1, "place": {"code": 7, "lon": 2}, "a": "x"}
    assert decode(msgpack.packb(theirs)) == Element("7", [1.0, 2.0], data={"a": "x", "b": None})
    assert decode(msgpack.packb(GOOD | {"data": 1})) == Element("a", [1.0, 2.0, 3.0], data=1)  # as `publish` writes it
    assert "no id" in decode(msgpack.packb(theirs | {"place": {"lon": 2}}))[2].detail


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"id": "é" * 128}, None),
        ({"id": "é" * 128 + "x"}, "too-large"),
        ({"id": ""}, "missing-field"),
        ({"id": True}, "wrong-type"),
        ({"id": 1.5}, "wrong-type"),
        ({"op": "delete"}, "unknown-op"),
        ({"vector": None}, "missing-field"),
        ({"vector": "one,two,three"}, "wrong-type"),
        ({"vector": [1, 2, "three"]}, "wrong-type"),
        ({"vector": [1, 2, True]}, "wrong-type"),
        ({"vector": []}, "wrong-dimension"),
        ({"vector": [1, 2]}, "wrong-dimension"),
        ({"vector": [0.0] * 8193}, "too-large"),
        ({"vector": [1, 2, 1e100]}, None),
        ({"vector": [1, 2, 1e101]}, "bad-number"),
        ({"vector": [1, 2, float("inf")]}, "bad-number"),
        ({"vector": [1, 2, float("nan")]}, "bad-number"),
        ({"score": -1}, "bad-number"),
        ({"score": float("nan")}, "bad-number"),
        ({"items": {"x": -1}}, "bad-number"),
        ({"items": {"x": float("nan")}}, "bad-number"),
        ({"items": [["x"]]}, "wrong-type"),
        ({"items": list(range(100_000))}, None),
        ({"items": list(range(100_001))}, "too-large"),
        ({"data": "x" * 16_381}, None),
        ({"data": "x" * 16_382}, "too-large"),
        ({"data": msgpack.ExtType(5, b"x")}, "wrong-type"),
        ({"data": nested(31)}, None),
        ({"data": nested(32)}, "too-large"),
        ({"other": nested(32)}, "too-large"),
    ],
    ids=lambda given: str(given)[:40],
)
def test_each_limit_is_exact(changes, reason):
    uses_all = (
        {"objective": "tests.support.own_objectives:covered"} if "items" in changes else OBJECTIVES["log-det-scored"]
    )
    assert reason_for(GOOD | changes, **uses_all) == reason


def test_the_limits_of_keys_and_of_latitudes():
    assert [reason_for(GOOD, key) for key in (b"k" * 1024, b"k" * 1025)] == [None, "too-large"]
    geo = OBJECTIVES["log-det-geo"]
    assert [reason_for(GOOD | {"vector": [lat, 0]}, **geo) for lat in (90, 90.1)] == [None, "bad-number"]


def test_data_gets_less_room_where_k_of_them_would_not_fit_a_record():
    settings = OBJECTIVES["log-det"] | {"k": 1000}
    assert [reason_for(GOOD | {"data": "x" * size}, **settings) for size in (218, 219)] == [None, "too-large"]
    assert reason_for(GOOD | {"id": "\x00" * 256}, **settings) == "too-large"


def test_the_schema_takes_what_the_worker_takes_and_refuses_nonsense():
    validator = schema("event")
    for name in ("coverage", "log-det"):
        for event in Case(OBJECTIVES[name]).churn(0, 100):
            validator.validate(event)
    for bad in ({}, {"op": "remove"}, {"op": "profile"}, GOOD | {"score": -1}, GOOD | {"op": "delete"}):
        assert not validator.is_valid(bad)
