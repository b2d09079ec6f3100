"""Events in the shapes that other tools write."""

import base64
import struct

import numpy as np
import pytest

from steadyset.events.fields import Fields
from steadyset.events.notation import Notation
from steadyset.events.reader import Demands, EventReader
from tests.support.cases import OBJECTIVES, recipe_for
from tests.support.engine import record, undisturbed

FLOAT32S = struct.pack("<2f", 1.5, -2)


def read(row, notation=None, **named):
    """The event under the standard names, or the reason for which it is refused."""
    batch = EventReader(Demands(), Fields(named), notation).read_rows([{"id": "a"} | row])
    return batch.contents[0].reason if batch.ops == ["refused"] else batch.standard_row(0)


@pytest.mark.parametrize(
    "vector",
    [
        "[1.5,-2]",
        "{1.5,-2}",
        "1.5,-2",
        ["1.5", "-2"],
        [1.5, "-2e0"],
        "[np.float32(1.5), np.float64(-2.0)]",
        "array([ 1.5, -2. ], dtype=float32)",
        "tensor([ 1.5000, -2.0000])",
        FLOAT32S,
        base64.b64encode(FLOAT32S).decode(),
        {"type": "Point", "coordinates": [-2, 1.5, 300]},
        np.array([1.5, -2], dtype=np.float16),
    ],
    ids=str,
)
def test_each_spelling_of_a_vector(vector):
    assert read({"vector": vector}) == {"id": "a", "vector": [1.5, -2]}


@pytest.mark.parametrize(
    ("vector", "reason"),
    [
        (FLOAT32S[:-1], "wrong-type"),
        (struct.pack("<f", float("nan")), "bad-number"),
        ("[1.5 ... 2]", "wrong-type"),
        (["1,234", "5"], "wrong-type"),
        ([10**400], "bad-number"),
        (np.zeros((2, 2)), "wrong-type"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "wrong-type"),
    ],
    ids=lambda given: str(given)[:30],
)
def test_what_is_no_vector(vector, reason):
    assert read({"vector": vector}) == reason


@pytest.mark.parametrize(
    ("path", "vector"),
    [
        ("emb_*", [0, 1, 10, 2]),
        ("EMB_1..emb_2", [1, 2]),
        ("emb_2..emb_10", [10, 2]),
        ("x..y", [7, 8]),
        ("emb_1*,y", [1, 10, 8]),
        ("inner.*", [5, 6]),
        ("list.1,list.0", [4, 3]),
    ],
)
def test_many_fields_make_a_vector_in_the_rows_order(path, vector):
    row = {"emb_0": 0, "emb_1": 1, "emb_10": 10, "emb_2": 2, "x": 7, "y": 8, "inner": {"p": 5, "q": 6}, "list": [3, 4]}
    assert read(row, vector=path)["vector"] == vector


def test_a_star_leaves_out_the_other_parts():
    assert read({"sku": 1, "score": 2, "x": 3}, id="sku", vector="*") == {"id": "1", "vector": [3], "score": 2}


@pytest.mark.parametrize("separator", [None, ","])
@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("{red,blue}", ["red", "blue"]),
        ("{1,2}", ["1", "2"]),
        (r'{"light, \"sky\" blue",NULL,"NULL"}', ['light, "sky" blue', "NULL"]),
        ("{}", []),
    ],
)
def test_a_postgresql_array(text, items, separator):
    for delimiter in (None, ","):
        assert read({"items": text}, Notation(None, separator, delimiter))["items"] == items


def test_a_records_items_are_split_only_at_a_given_separator():
    assert read({"items": "a|b"}) == "wrong-type"
    assert read({"items": "a|b"}, Notation(separator="|"))["items"] == ["a", "b"]


def test_a_null_among_joined_items_is_left_out():
    assert read({"a": None, "b": "x", "c": ["y"]}, items="a,b,c,d")["items"] == ["x", "y"]


def test_the_exact_spelling_of_a_name_comes_first():
    assert read({"ID": "other", "Vector": [1]}) == {"id": "a", "vector": [1]}


def test_an_op_in_another_case_counts_only_if_it_holds_one():
    assert [read(row) for row in ({"Op": "I"}, {"op": "I"}, {"OP": "REMOVE"})] == [
        {"id": "a"},
        "unknown-op",
        {"op": "remove", "id": "a"},
    ]


@pytest.mark.parametrize(
    ("objective", "event"),
    [
        ("log-det", {"vector": [1, 2, 3], "score": "NA", "items": 7}),
        ("coverage", {"items": ["x"], "score": -1, "vector": "none"}),
    ],
)
def test_a_part_that_nothing_uses_is_not_checked(objective, event):
    assert undisturbed(recipe_for(OBJECTIVES[objective]), [record(0, {"id": "a"} | event)]).changes[0].add == ["a"]


def test_under_cosine_a_zero_vector_is_refused_but_a_reference_may_hold_one():
    recipe = recipe_for(OBJECTIVES["facility-cosine"], [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0]])
    partition = undisturbed(recipe, [record(at, {"id": at, "vector": [at, 0, 0]}) for at in range(2)])
    assert "no direction" in partition.dead_letters[0].error.detail
    assert [(change.add, change.value) for change in partition.changes] == [(["1"], 1)]
