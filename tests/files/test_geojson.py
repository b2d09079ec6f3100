import json
import tracemalloc
from contextlib import suppress
from itertools import chain, repeat

import pytest

from steadyset.errors import SettingsError
from steadyset.files.json_text import cut_values, json_cutter

FEATURES = [
    {"type": "Feature", "id": n, "geometry": {"type": "Point", "coordinates": [n, 2]}, "properties": {"a": '"]}'}}
    for n in range(3)
]
AROUND = {"name": "features", "crs": {"type": "name", "properties": {"features": []}}, "bbox": [0, 0, 2, 2], "n": 3}
COLLECTION = {"type": "FeatureCollection", **AROUND, "features": FEATURES}
TYPE_LAST = {"features": FEATURES, **AROUND, "type": "FeatureCollection"}
LINES = [json.dumps(feature) for feature in FEATURES]
SAME = {
    "one line": json.dumps(COLLECTION),
    "indented": json.dumps(COLLECTION, indent=2),
    "type last": json.dumps(TYPE_LAST),
    "sorted keys": json.dumps(COLLECTION, sort_keys=True, separators=(",", ":")),
    "sorted and indented": json.dumps(COLLECTION, sort_keys=True, indent=1),
    "a feature a line": '{"type": "FeatureCollection",\n"features": [' + ",\n".join(LINES) + "]}\n",
    "two collections": "\n".join(json.dumps(TYPE_LAST | {"features": part}) for part in (FEATURES[:1], FEATURES[1:])),
    "lines": "\n".join(LINES),
    "sequence": "".join(f"\x1e{line}\n" for line in LINES),
    "indented sequence": "".join(f"\x1e{json.dumps(feature, indent=2)}\n" for feature in FEATURES),
}


def cut(text, chunk=1 << 16):
    return list(json_cutter(text)(text[at : at + chunk] for at in range(0, len(text), chunk)))


@pytest.mark.parametrize("chunk", [1, 7, 1 << 16])
@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_way_to_save_features_reads_the_same(text, chunk):
    assert [json.loads(row) for _, row in cut(text, chunk)] == FEATURES


def test_features_have_their_lines():
    assert [line for line, _ in cut(SAME["a feature a line"] * 2)] == [2, 3, 4, 6, 7, 8]


@pytest.mark.parametrize("collection", [COLLECTION, TYPE_LAST])
def test_an_empty_collection_has_no_rows(collection):
    assert cut(json.dumps(collection | {"features": []}), 5) == []


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "row",
    [
        {"id": 1, "features": [1, 2]},
        {"features": []},
        {"features": [{"type": "colour", "of": {"type": "Feature"}}], "kind": "Feature"},
        {"features": [{"a": 1}, {"type": "Feature"}]},
        {"type": "order", "features": FEATURES},
        {"id": 1, "data": COLLECTION},
    ],
)
def test_a_row_that_merely_has_features_stays_one(row, indent):
    for chunk in (3, 1 << 16):
        assert [json.loads(text) for _, text in cut(f"{json.dumps(row, indent=indent)}\n" * 2, chunk)] == [row, row]


def test_a_broken_line_among_rows_with_features_stays_one():
    assert len(cut('{"features": [{"a": 1}]}\n{"features": [\n{"features": []}\n')) == 3


def test_a_first_feature_longer_than_the_head():
    assert json_cutter('{"features": [{"geometry": {"coordinates": [[1, 2], [3') is cut_values


def test_tables_have_no_cutter():
    assert json_cutter("id,features\n") is None
    assert json_cutter("") is None
    assert json_cutter("[1, 2];a\n", delimited=True) is None


def test_memory_is_flat_on_one_huge_line():
    texts = chain(['{"features": ['], repeat(f"{LINES[0]}," * 100, 100), [LINES[1] + '], "type": "FeatureCollection"}'])
    tracemalloc.start()
    count = sum(1 for _ in cut_values(texts))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 10_001
    assert peak < 200_000


@pytest.mark.parametrize("name", ["one line", "type last"])
def test_cut_or_damaged_anywhere(name):
    text = SAME[name]
    for at in range(1, len(text)):
        with pytest.raises(SettingsError, match="cut short"):
            list(cut_values(iter([text[:at]])))
        for char in '"]}{x':
            damaged = text[:at] + char + text[at + 1 :]
            with suppress(SettingsError):
                list((json_cutter(damaged) or cut_values)(iter([damaged])))
