import gzip
import io
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import chain
from uuid import UUID

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from steadyset.errors import SettingsError
from steadyset.files.parquet import parquet_pieces, recognises
from steadyset.files.source import read_chunks

ROWS = [{"id": f"e{n}", "vector": [n, 0.5], "at": {"x": n}} for n in range(3)]
NOON = datetime(2020, 1, 2, 12)
NANOS = int(NOON.replace(tzinfo=UTC).timestamp()) * 10**9 + 1
TYPES = [
    (pa.binary(), b"\xff", b"\xff"),
    (pa.float16(), np.float16(1.5), 1.5),
    (pa.decimal128(5, 2), Decimal("1.25"), 1.25),
    (pa.decimal128(38, 0), Decimal(2**60 + 1), 2**60 + 1),
    (pa.decimal128(38, 0), Decimal(10**30), str(10**30)),
    (pa.dictionary(pa.int32(), pa.string()), "a", "a"),
    (pa.timestamp("ns"), NANOS, NOON),
    (pa.timestamp("ns", "Europe/Rome"), NANOS, NOON.replace(tzinfo=UTC)),
    (pa.timestamp("ms"), 253402300800000, "10000-01-01T00:00:00.000"),
    (pa.duration("ns"), 10**9 + 1, timedelta(seconds=1)),
    (pa.date32(), date(2020, 1, 2), "2020-01-02"),
    (pa.time64("ns"), 1, "00:00:00.000000001"),
    (pa.uuid(), UUID(int=0).bytes, str(UUID(int=0))),
    (pa.list_(pa.int64()), [2**60 + 1, None] * 20, [2**60 + 1, None] * 20),
    (pa.list_(pa.string()), [], []),
    (pa.list_(pa.list_(pa.int8())), [[1], None, []], [[1], None, []]),
    (pa.map_(pa.string(), pa.date32()), [("a", date(2020, 1, 2)), ("b", None)], {"a": "2020-01-02", "b": None}),
    (pa.map_(pa.int8(), pa.int8()), [], {}),
    (pa.struct({"at": pa.timestamp("ns"), "n": pa.int8()}), {"at": NANOS}, {"at": NOON, "n": None}),
]


def saved(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


def pieces(data, is_used=lambda name: True):
    return parquet_pieces("-", iter([data]), is_used, None)


def read(data, **options):
    return [row for piece in pieces(data, **options) for _, row in piece]


def test_recognises():
    assert recognises(saved(pa.Table.from_pylist(ROWS)))
    assert not recognises(b"PAR1,PAR2\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_in_place_or_gzipped(save, pack):
    data = pack(saved(pa.Table.from_pylist(ROWS), row_group_size=2))
    path, reports = save(data), []

    def progress(done, total):
        reports.append((done, total))

    found = parquet_pieces(path, read_chunks(path, progress), lambda name: True, progress)
    assert list(chain.from_iterable(found)) == list(enumerate(ROWS, 1))
    assert reports[-1] == (len(data), len(data))


@pytest.mark.parametrize("used", [(), ("id",), ("at", "vector"), ("at.x",)])
def test_unused_columns_are_none(used):
    rows = [row | {"at.x": 9} for row in ROWS]
    expected = [{name: value if name in used else None for name, value in row.items()} for row in rows]
    assert read(saved(pa.Table.from_pylist(rows)), is_used=used.__contains__) == expected


@pytest.mark.parametrize(("kind", "stored", "expected"), TYPES, ids=[str(case[0]) for case in TYPES])
def test_values_are_plain(kind, stored, expected):
    values = [row["a"] for row in read(saved(pa.table({"a": pa.array([stored, None, stored], kind)})))]
    assert values == [expected, None, expected]
    assert type(values[0]) is type(expected)
    msgspec.json.encode(values)
    msgspec.msgpack.encode(values)


@pytest.mark.parametrize("number", ["float16", "float32", "float64", "int8", "uint64"])
@pytest.mark.parametrize("list_of", [pa.list_, pa.large_list, lambda kind: pa.list_(kind, 32)])
def test_long_lists_of_numbers_are_arrays(list_of, number):
    vector = np.arange(32, dtype=number)
    column = pa.array([vector, None, vector + 1], list_of(pa.from_numpy_dtype(vector.dtype)))
    first, null, last = (row["a"] for row in read(saved(pa.table({"a": column}))))
    assert (first.tolist(), null, last.tolist()) == (vector.tolist(), None, (vector + 1).tolist())
    assert first.base is last.base


def test_pieces_are_bounded():
    assert [len(piece) for piece in pieces(saved(pa.table({"a": range(4500)})))] == [2000, 2000, 500]
    repeated = pa.table({"a": ["x" * 100_000] * 100, "n": [{"m": [n]} for n in range(100)]})
    found = list(pieces(saved(repeated)))
    assert max(map(len, found)) <= 42
    assert [row["n"]["m"] for piece in found for _, row in piece] == [[n] for n in range(100)]


def test_one_huge_row_group_is_not_loaded_whole():
    numbers = np.random.default_rng(0).random(24_000 * 512, np.float32)
    data = saved(pa.table({"vector": pa.FixedSizeListArray.from_arrays(numbers, 512)}), compression="none")
    before = pa.total_allocated_bytes()
    assert max(pa.total_allocated_bytes() - before for _ in pieces(data)) < len(data) * 0.7


def test_no_rows():
    assert read(saved(pa.Table.from_pylist(ROWS).slice(0, 0))) == []


def test_without_pyarrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(SettingsError, match=r"steadyset\[parquet\]"):
        read(b"PAR1")


def test_a_checksum_is_checked():
    data = saved(pa.table({"a": ["needle"]}), compression="none", write_page_checksum=True)
    with pytest.raises(SettingsError, match="damaged"):
        read(data.replace(b"needle", b"noodle"))


def test_cut_or_damaged_anywhere():
    data = saved(pa.Table.from_pylist(ROWS))
    for at in range(len(data)):
        with pytest.raises(SettingsError, match="cut short"):
            read(data[:at])
        for mask in (1, 0xFF):
            with suppress(SettingsError):
                read(data[:at] + bytes([data[at] ^ mask]) + data[at + 1 :])
