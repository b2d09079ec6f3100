import json

import pytest

from steadyset.errors import SettingsError
from steadyset.events.rows import DEFAULT_KEY
from steadyset.files import source
from tests.support.files import Row

ROWS = [{"key": "k", "id": "007", "vector": [1.5, 2], "data": {"t": 'é"]}\\'}}, {"id": 8, "items": {"a": 2}}]
LINES = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)
SAME = {
    "lines": LINES,
    "utf-16": LINES.encode("utf-16"),
    "array": json.dumps(ROWS),
    "indented array": json.dumps(ROWS, indent=2),
    "indented objects": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "trailing comma": json.dumps(ROWS)[:-1] + ",]",
    "comment": "// exported\n" + LINES,
    "code fence": f"```json\n{json.dumps(ROWS)}\n```\n",
    "other case": LINES.replace('"id"', '"ID"'),
}


@pytest.mark.parametrize("chunk", [1, 7, 1 << 16])
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_way_to_save_json_reads_the_same(read, monkeypatch, content, chunk):
    monkeypatch.setattr(source, "_CHUNK_BYTES", chunk)
    assert [(row.key, row.event) for row in read(content)] == [
        (b"k", {"id": "007", "vector": [1.5, 2], "data": ROWS[0]["data"]}),
        (DEFAULT_KEY, {"id": "8", "items": {"a": 2}}),
    ]


def test_dotted_paths(read):
    content = '{"user": {"n": 5}, "at": {"lat": 1, "more": [2]}, "a.b": "x"}'
    rows = read(content, key_field="user.n", vector_field="at.lat,at.more.0", id_field="a.b")
    assert rows == [Row(0, 1, b"5", {"id": "x", "vector": [1, 2]})]


@pytest.mark.parametrize("content", ["[[1, 2], [3, 4]]", "[1, 2]\n[3, 4]\n"])
def test_bare_lists_are_vectors(events, content):
    assert events(content) == [{"id": "0", "vector": [1, 2]}, {"id": "1", "vector": [3, 4]}]


@pytest.mark.parametrize("form", ["{}\n{}\n{}\n", "[{},\n{},\n{}]"])
@pytest.mark.parametrize(
    "bad",
    ['{"id": }', "null", '"a"', '{"items": []}', '{"id": "b", "key": []}', '{"id": "\\ud800"}',
     pytest.param("[" * 5000 + "]" * 5000, id="deep")],
)  # fmt: skip
def test_a_bad_row_has_its_line_and_spoils_no_other(events, form, bad):
    assert events(form.format('{"id": "a"}', bad, '{"id": "c"}')) == [{"id": "a"}, 2, {"id": "c"}]


def test_a_first_row_without_an_id_is_bad_if_others_have_one(events):
    assert events('{"items": []}\n{"id": "b"}\n') == [1, {"id": "b"}]


def test_operations_need_no_part_that_elements_need(events):
    content = '{"op": "remove", "id": 1}\n{"op": "profile", "vector": [2]}\n{"op": "close"}\n'
    content += '{"op": "profile", "vector": ["x"]}\n'
    expected = [{"op": "remove", "id": "1"}, {"op": "profile", "vector": [2]}, None, 4]
    assert events(content, needs="items") == expected


def test_a_code_page_matters_only_where_it_is_used(events):
    content = '{"id": "a", "note": "é"}\n'.encode("cp1252")
    assert events(content) == [{"id": "a"}]
    with pytest.raises(SettingsError, match=r"line 1.*--encoding"):
        events(content, data_field="note")


def test_a_missing_field_lists_those_there(read):
    with pytest.raises(SettingsError, match=r"no field 'vector'.*'id', 'at.lat'.*--vector-field"):
        read('{"id": 1, "at": {"lat": 2}}\n', needs="vector")


def test_an_array_cut_short(read):
    with pytest.raises(SettingsError, match=r"line 2.*cut short"):
        read('[{"id": 1},\n{"id": 2}')
