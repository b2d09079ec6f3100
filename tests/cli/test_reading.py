"""Files as other tools write them, and the warnings about settings and fields, through `summarize`."""

import gzip
import io
import json

import msgpack
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.pipeline import json_lines

POINTS = [[41.9, 12.5], [45.1, 7.7], [41.8, 12.4], [38.1, 13.4]]
GEO = ["--objective=k-medoid", "--metric=geo", "--k=2", "--algorithm=patient"]
LOG_DET = ["--objective=log-det", "--bandwidth=1"]


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(**columns):
    return written(lambda file: pq.write_table(pa.table(columns), file))


def table(header, indexed=False):
    rows = [[index, *point] if indexed else point for index, point in enumerate(POINTS)]
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


FEATURES = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": point[::-1]}} for point in POINTS]
FORMS = {
    "pandas with its index": (table(",0,1", indexed=True), []),
    "pandas without": (table("0,1"), ["--header"]),
    "a pattern": (table("at_0,at_1"), ["--vector-field=at_*"]),
    "a range": (table("at_0,at_1"), ["--vector-field=at_0..at_1"]),
    "parquet": (parquet(vector=POINTS, note=list("abcd")), []),
    "parquet in columns": (parquet(a=[p[0] for p in POINTS], b=[p[1] for p in POINTS]), ["--vector-field=A,B"]),
    "npy": (written(lambda file: np.save(file, POINTS)), []),
    "gzipped npy": (gzip.compress(written(lambda file: np.save(file, POINTS))), []),
    "msgpack": (b"".join(msgpack.packb({"vector": point}) for point in POINTS), []),
    "geojson": (json.dumps({"type": "FeatureCollection", "features": FEATURES}).encode(), ["--vector-field=geometry"]),
}


@pytest.fixture
def summarize(cli, tmp_path):
    def run(content, *flags):
        (tmp_path / "rows").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("summarize", "rows", *flags)

    return run


@pytest.mark.parametrize(("content", "flags"), FORMS.values(), ids=FORMS)
def test_each_form_serves_as_input_and_as_reference(summarize, content, flags):
    expected = summarize(table(""), *GEO, "--reference=rows")
    assert json_lines(expected.out)[0]["members"] == ["1", "3"]
    found = summarize(content, *GEO, "--reference=rows", *flags)
    assert (found.out, found.err) == (expected.out, "")


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (",0,1\nx,0.5,1\ny,9,9\n", []),
        (",a,b\nx,0.5,1\ny,9,9\n", ["--vector-field=a,b"]),
        (parquet(vector=[[0, 1], [9, 9]], __index_level_0__=["x", "y"]), []),
    ],
    ids=["numbered", "named", "parquet"],
)
def test_pandas_index_is_the_id(summarize, content, flags):
    assert json_lines(summarize(content, *LOG_DET, "--dimensions=2", *flags).out)[0]["members"] == ["x", "y"]


@pytest.mark.parametrize("index", [[0, 1, 0, 1], [5, 6, 5, 6]])
def test_an_index_that_repeats_is_no_id(summarize, index):
    rows = ",x\n" + "".join(f"{label},{10 * at}\n" for at, label in enumerate(index))
    assert json_lines(summarize(rows, *LOG_DET, "--vector-field=x").out)[0]["members"] == ["0", "1", "2", "3"]


@pytest.mark.parametrize(
    ("header", "field", "warning"),
    [("at_10,at_2", "at_*", "not in the order of their numbers"), ("lon,lat", "lon,lat", "--vector-field lat,lon")],
)
def test_fields_in_a_doubtful_order_get_a_warning(summarize, header, field, warning):
    assert warning in summarize(table(header), *LOG_DET, "--metric=geo", f"--vector-field={field}").err


def test_geojson_serves_as_the_reference_of_a_table(summarize, tmp_path):
    (tmp_path / "places").write_bytes(FORMS["geojson"][0])
    found = summarize(table("lat,lon"), *GEO, "--vector-field=lat,lon", "--reference=places")
    assert found.out == summarize(table(""), *GEO, "--reference=rows").out


def test_arrays_from_parquet_serve_as_data_and_a_bad_row_has_its_number(summarize):
    result = summarize(parquet(vector=[[1.0] * 8, None, [2.0] * 8], more=[[3] * 8] * 3), *LOG_DET, "--data-field=more")
    assert json_lines(result.out)[0]["data"] == {"0": [3] * 8, "2": [3] * 8}
    assert "rows, row 2: the event has no vector" in result.err


ROWS = "".join(
    json.dumps({"id": at, "vector": point, "rating": 1} | FEATURES[at]) + "\n" for at, point in enumerate(POINTS)
)


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        (["--score-field=rating"], "score-weight is 0"),
        (
            ["--score-weight=0.5", "--algorithm=steady"],
            "no record so far has had the field 'score'; they have 'id', 'vector', 'rating'",
        ),
        (["--max-per-group=9"], "no record so far has had the field 'group'"),
        (["--group-field=rating"], "give --max-per-group"),
        (["--patience=1"], "patience has no effect with the algorithm steady"),
        (["--metric=cosine"], "the algorithm is patient, as it is the default for the cosine metric"),
        (["--items-field=rating"], "items-field has no effect"),
        (["--epsilon=0.2"], "epsilon has no effect with the algorithm steady"),
        (["--algorithm=swapping", "--min-gain=1"], "min-gain has no effect with the algorithm swapping"),
        (["--reference=sample"], "reference has no effect with the objective log-det"),
        (["--key-ttl=5"], "key-ttl has no effect"),
        (["--metric=geo", "--vector-field=geometry.coordinates"], "swapped; give --vector-field geometry"),
    ],
)
def test_each_doubt_about_a_setting_gets_one_line(summarize, flags, warning):
    result = summarize(ROWS * 400, *LOG_DET, *flags)
    (line,) = result.err.splitlines()
    assert warning in line
    assert len(json_lines(result.out)[0]["members"]) == 4


def test_pins_and_groups_in_a_table(summarize):
    rows = "op,id,items,shop\n,a,p|q,1\npin,b,r,1\n,c,s,2\npin,d,t,1\nunpin,b,,\n"
    result = summarize(rows, "--objective=coverage", "--max-per-group=1", "--group-field=shop", "--output=changes")
    changes = [(change["add"], change["remove"]) for change in json_lines(result.out)]
    assert changes == [(["a"], []), (["b"], ["a"]), (["c"], []), (["a"], ["b"])]
    assert "line 5: its group has max-per-group pins already" in result.err


def test_a_row_that_is_refused_after_the_whole_file_was_read_is_named(summarize):
    rows = "op,x\npin,1\npin,2\n" + ",3\n" * 40_000
    assert (
        "data row 2: all 1 places"
        in summarize(rows, "--objective=log-det", "--bandwidth=auto", "-k1", "--vector-field=x").err
    )


@pytest.mark.parametrize("other", ["CAFÉ", " café", "cafe\u0301"])
def test_keys_that_look_alike_stay_apart_with_a_hint(summarize, other):
    rows = "".join(json.dumps({"key": key, "vector": [1]}) + "\n" for key in ("café", other, "tea", "TEA"))
    result = summarize(rows, *LOG_DET)
    assert len(json_lines(result.out)) == 4
    (line,) = result.err.splitlines()
    assert "differ only in case, padding or Unicode spelling" in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_settings_file_in_any_unicode_and_choices_in_any_case(summarize, tmp_path, encoding):
    (tmp_path / "settings.toml").write_text('objective = "K-Medoid"\r\nmetric = "GEO"\r\nk = 2\r\n', encoding)
    result = summarize(table(""), "--config=settings.toml", "--reference=SAMPLE", "--log-level=INFO")
    assert result.out == summarize(table(""), *GEO, "--reference=sample").out != ""
