"""Records that are laid out alike are decoded into columns. That changes nothing of what they become."""

import json
import math
import random
import struct
import weakref

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadyset.events.batch import REFUSED
from steadyset.events.fields import Fields
from steadyset.events.layouts import Layouts
from steadyset.events.reader import Demands, EventReader
from steadyset.objectives.space import Space
from tests.support.engine import record

ENCODINGS = {
    "json": lambda row: json.dumps(row).encode(),
    "msgpack": msgpack.packb,
    "float32": lambda row: msgpack.packb(row, use_single_float=True),
}
SHAPES = [
    ({"id": "a", "vector": [1.5, 2.5]}, {}),
    ({"id": 1, "vector": [0.5] * 20, "score": 1, "items": ["x"], "data": [1.0], "op": "add"}, {}),
    ({"sku": "a", "at": {"lat": 1.0, "lon": 2}, "n": 1}, {"id": "sku", "vector": "at.lat,at.lon", "data": "n,at"}),
    ({"id": "a", "in": {"v": [1.0, 2.0]}, "in.v": None}, {"vector": "in.v", "score": "in.v.0"}),
    ({"id": "a", "in": {"v": [1.0, 2.0]}, "IN": None}, {"vector": "in.v", "data": "in.v"}),
    ({"Id": "a", "Vector": [1.0], "vector": [2.0], "group": "g"}, {}),
]
LEAVES = st.sampled_from(
    [None, True, 0, 7, 2**63, -1.5, math.inf, "", "3", "remove", "[1,2]", [], {}, [1, 2], [3.5, 4.5]]
)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("v"), inner), max_leaves=3
)


def outcome(batch):
    contents = [str(it) if op == REFUSED else repr(it) for op, it in zip(batch.ops, batch.contents, strict=True)]
    return list(zip(batch.ops, batch.ids, contents, batch.data, strict=True))


@settings(max_examples=400)
@given(st.sampled_from(SHAPES), st.sampled_from(list(ENCODINGS)), st.data())
def test_many_alike_give_what_each_gives_alone(shape, encoding, data):
    usual, named = shape
    rows = [json.loads(json.dumps(usual)) for _ in range(9)]
    name = data.draw(st.sampled_from([*usual, "op", "other"]))
    for row in data.draw(st.sampled_from([[], rows[:1], rows[4:5], rows])):
        inner = row[name] if type(row.get(name)) is dict and data.draw(st.booleans()) else None
        (inner or row)[next(iter(inner)) if inner else name] = data.draw(VALUES)
    inputs = [record(at, ENCODINGS[encoding](row)) for at, row in enumerate(rows)]
    together = EventReader(Demands(), Fields(named)).read_records(inputs)
    assert outcome(together) == [outcome(EventReader(Demands(), Fields(named)).read_records([it]))[0] for it in inputs]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_usual_shapes_get_a_layout(shape, encoding):
    assert Layouts().columns([ENCODINGS[encoding](shape[0])] * 8).count == 8


def test_columns_are_freed_without_the_collector():
    columns = Layouts().columns([ENCODINGS["json"](SHAPES[2][0])] * 8)
    alive = weakref.ref(columns)
    assert columns.inside("at").maps == [SHAPES[2][0]["at"]] * 8
    del columns
    assert alive() is None


def test_an_array_that_only_looks_like_floats_is_not_taken_for_them():
    head, good = msgpack.packb({"id": "a", "vector": None})[:-1], b"\x92" + (b"\xcb" + struct.pack(">d", 1.0)) * 2
    for other in (b"\x92" + (b"\xcf" + bytes(8)) * 2, b"\xb2" + good[1:], b"\x91\xcb" + bytes(8), b"\xc0"):
        assert Layouts().columns([head + good] * 8)
        assert not Layouts().columns([head + good] * 7 + [head + other])


@pytest.mark.parametrize("dimensions", [1, 2, 3, 256])
def test_vectors_are_normalised_to_the_bits_of_hypot(dimensions):
    rng, count = random.Random(dimensions), 40_000 // dimensions
    scales = [rng.choice([1.0, 1.0, 1e-3, 1e-160, 1e-310, 1e99]) for _ in range(count)]
    draws = (rng.random, lambda: float(np.float16(rng.gauss(0, 1))), lambda: float(rng.randrange(2**27)))
    vectors = [[scale * (draws[at % 3]() or 1.0) for _ in range(dimensions)] for at, scale in enumerate(scales)]
    expected = [(np.array(vector) / math.hypot(*vector)).tobytes() for vector in vectors]
    assert Space("cosine", None).points(np.array(vectors)) == expected
