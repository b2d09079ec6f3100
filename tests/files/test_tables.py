import gzip

import pytest

from steadyset.errors import SettingsError
from steadyset.events.rows import DEFAULT_KEY
from tests.support.files import BadRow, Row

CLEAN = "key,id,lat,lon,note\nrome,007,41.873,12.528,Café\nrome,b,41.9,-1012.5,x\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1012", "1.012"),
    "thousands spaces": EUROPEAN.replace("1012", "1\xa0012"),
    "thousands commas": CLEAN.replace("-1012.5", '"-1,012.5"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "padding": CLEAN.replace(",", " , ").replace("007", '"007"'),
    "upper case header": CLEAN.replace("key,id,lat,lon", "KEY,Id,LAT,Lon"),
    "blank rows": CLEAN.replace("\n", "\n  \n,,,,\n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "title": "Places by lat and lon\nExported,2024\n\n" + CLEAN,
    "excel hint": "sep=:\n" + CLEAN.replace(",", ":"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_way_to_save_a_table_reads_the_same(read, content):
    assert [(row.index, row.key, row.event) for row in read(content, vector_field="lat,lon")] == [
        (0, b"rome", {"id": "007", "vector": [41.873, 12.528]}),
        (1, b"rome", {"id": "b", "vector": [41.9, -1012.5]}),
    ]


@pytest.mark.parametrize(
    "row", ["b,n/a,2", "b,nan,2", "b,1e999,2", "b,1_0,2", "b,10²,2", "b,,2", "b,1", "b,1,5,2", ",1,2",
            'b,"1,2', 'b,"1,5",2', "id,x,y"]
)  # fmt: skip
def test_a_bad_row_has_its_line_and_spoils_no_other(read, row):
    first, bad, last = read(f'id,x,y\na,1.5,2\n\n{row}\n"c",3,4\n', vector_field="x,y")
    assert first == Row(0, 2, DEFAULT_KEY, {"id": "a", "vector": [1.5, 2]})
    assert (type(bad), bad.index, bad.line) == (BadRow, 1, 4)
    assert last == Row(2, 5, DEFAULT_KEY, {"id": "c", "vector": [3, 4]})


def test_lines_are_counted_through_a_cell_with_line_breaks(read):
    rows = read('vector,data\n1,"a\nb"\n2,c\n')
    assert [(row.line, row.event["data"]) for row in rows] == [(2, "a\nb"), (4, "c")]


def test_only_a_last_row_is_taken_for_totals(events):
    assert events("id,vector\nsum,1\nTotal,1\n") == [{"id": "sum", "vector": [1]}, 3]


@pytest.mark.parametrize(
    "content",
    ["1.5,2\n3,4", "1,5;2\n3;4", "1.5  2\n3 4", "My run\n\n1.5,2\n3,4", "# x,y\n1.5,2\n3,4", "1.5,2,\n3,4,"],
)
def test_numbers_without_a_header_are_vectors(events, content):
    assert events(content) == [{"id": "0", "vector": [1.5, 2]}, {"id": "1", "vector": [3, 4]}]


@pytest.mark.parametrize("first", ["n/a,2", "#DIV/0!,2", "1,"])
def test_a_damaged_first_row_is_not_taken_for_a_title(events, first):
    assert events(f"{first}\n3,4\n") == [1, {"id": "1", "vector": [3, 4]}]


def test_columns_without_a_header_go_by_number(read):
    assert read("k,007,1,2\n", key_field="1", id_field="2") == [Row(0, 1, b"k", {"id": "007", "vector": [1, 2]})]


@pytest.mark.parametrize("title", ["Genres\n\n", "A list of genres\nmade today\n"])
def test_a_title_may_name_a_column(events, title):
    assert events(f"{title}name,genres\nUp,A|B\n", items_field="genres") == [{"id": "0", "items": ["A", "B"]}]


@pytest.mark.parametrize("cell", ["[1.5, 2]", "1.5,2", "1.5 2", "1.5;2", "1.5|2", "[1.5 2. ]", "(1.5, 2)"])
def test_a_vector_in_one_cell(events, cell):
    assert events(f'id,vector\na,"{cell}"\n') == [{"id": "a", "vector": [1.5, 2]}]


def test_the_longest_vector_fits_one_cell(events):
    vector = [0.12345678901234568] * 8192
    assert events(f'id,vector\na,"{vector}"\n') == [{"id": "a", "vector": vector}]


@pytest.mark.parametrize(
    ("cell", "items"),
    [
        ("Rock, Pop|Jazz", ["Rock, Pop", "Jazz"]),
        ("a, b", ["a", "b"]),
        ("(no genres listed)", ["(no genres listed)"]),
        ("1 02", ["1", "02"]),
        ('["a|b"]', ["a|b"]),
        ("['a', 'b']", ["a", "b"]),
        ('{"a": 2}', {"a": 2}),
        ("Cafe\u0301", ["Café"]),
        ("", []),
    ],
)
def test_items_in_one_cell(events, cell, items):
    assert events(f"id\titems\na\t{cell}\n") == [{"id": "a", "items": items}]


def test_operations_scores_and_joined_data(events):
    content = "op,id,vector,score,a,b\n,x,1 2,0.5,p,q\nRemove,x,,,,\nprofile,,3 4,,,\nclose,,,,,\n"
    assert events(content, data_field="a,b", needs="vector") == [
        {"id": "x", "vector": [1, 2], "score": 0.5, "data": {"a": "p", "b": "q"}},
        {"op": "remove", "id": "x"},
        {"op": "profile", "vector": [3, 4]},
        None,
    ]


@pytest.mark.parametrize(
    ("content", "layout", "message", "remedy", "event"),
    [
        ("1,234;5\n", {}, "line 1.*--decimal", {"decimal": ","}, {"vector": [1.234, 5]}),
        ("1.234;5\n", {}, "line 1.*--decimal", {"decimal": ","}, {"vector": [1234, 5]}),
        ("a;vector\nb;1,5 2\n", {}, "line 2.*--decimal", {"decimal": ","}, {"vector": [1.5, 2]}),
        ("0,1\n1.5,2\n", {}, "line 1.*--no-header", {"header": False}, {"vector": [0, 1]}),
        (b"items\n\xe9\n", {}, "line 2.*--encoding", {"encoding": "cp1252"}, {"items": ["é"]}),
        ("items\na,b\nc|d\n", {}, "line 3.*--items-separator", {"items_separator": "|"}, {"items": ["a,b"]}),
        ("x,y\n1,2\n", {}, "are 'x', 'y'.*--vector-field", {"vector_field": "y,x"}, {"vector": [2, 1]}),
        (
            "n,tags\n1,a|b|c|d\n2,e\n",
            {"needs": "items"},
            "are 'n', 'tags'.*--items-field",
            {"items_field": "tags"},
            {"items": ["a", "b", "c", "d"]},
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(events, content, layout, message, remedy, event):
    with pytest.raises(SettingsError, match=message):
        events(content, **layout)
    assert events(content, **layout, **remedy)[0] == {"id": "0", **event}


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        (
            "vector,\x1b[2J\n1,2\n",
            {"id_field": "name"},
            r"no column 'name'.*'vector', '\\x1b\[2J'.*--id-field",
        ),
        ("1,2\n", {"vector_field": "1,3"}, "no column '3'; the columns are '1', '2'"),
        ("n,word\n" + "1,a\n" * 9 + "2,items\n", {"needs": "items"}, "are 'n', 'word'"),
        ("id,id,vector\na,b,1\n", {}, "two columns are named 'id'"),
        (CLEAN, {"delimiter": "ab"}, "--delimiter"),
        (CLEAN, {"encoding": "hex"}, "--encoding"),
    ],
)
def test_a_layout_that_does_not_fit(read, content, layout, message):
    with pytest.raises(SettingsError, match=message):
        read(content, **layout)
