import io
import tempfile
from contextlib import suppress
from datetime import datetime
from itertools import chain

import numpy as np
import pytest

from steadyset.errors import SettingsError
from steadyset.files.npy import npy_pieces, recognises

MATRIX = np.arange(12).reshape(4, 3)
RECORDS = np.array(
    [("é", b"k", [1, 2], (3,), "2020-01-02T03:04", "2020-01-02")],
    [("id", ">U2"), ("key", "S2"), ("vector", ">f4", 2), ("at", [("x", "i2")]), ("time", "M8[ns]"), ("day", "M8[D]")],
)


def saved(array, version=None):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    return file.getvalue()


def pieces(data, chunk=1 << 16, **options):
    return list(npy_pieces((data[at : at + chunk] for at in range(0, len(data), chunk)), **options))


def read(data, chunk=1 << 16):
    return list(chain.from_iterable(pieces(data, chunk)))


def test_recognises():
    assert recognises(saved(MATRIX)[:4])
    assert not any(map(recognises, [b"", b"PK\3\4", "“NUMBER”".encode("cp1252")]))


@pytest.mark.parametrize("chunk", [1, 1 << 16])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", ">f2", "g", ">i4", "u1", "?"])
def test_a_matrix_gives_vectors(kind, order, chunk):
    matrix = MATRIX.astype(kind, order=order)
    rows = read(saved(matrix), chunk)
    assert [(number, row["vector"].tolist()) for number, row in rows] == list(enumerate(matrix.tolist(), 1))
    assert all(row["vector"].dtype.isnative and row["vector"].flags.c_contiguous for _, row in rows)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("shape", "sizes"), [((4500, 2), [2000, 2000, 500]), ((600, 1024), [512, 88]), ((0, 3), [])])
def test_pieces_are_bounded(shape, sizes, order):
    matrix = np.random.default_rng(0).random(shape).copy(order)
    found = pieces(saved(matrix), live=False)
    assert [len(piece) for piece in found] == sizes
    assert all(np.array_equal(row["vector"], matrix[number - 1]) for piece in found for number, row in piece)


def test_rows_are_handed_on_as_they_come():
    chunks = iter([saved(MATRIX)[:-1], b"later"])
    assert len(next(npy_pieces(chunks))) == 3
    assert next(chunks) == b"later"


def test_a_structured_array_gives_its_fields():
    [(_, row)] = read(saved(RECORDS))
    assert row.pop("vector").tolist() == [1, 2]
    assert row == {"id": "é", "key": "k", "at": {"x": 3}, "time": datetime(2020, 1, 2, 3, 4), "day": "2020-01-02"}


@pytest.mark.parametrize(("name", "version"), [("é", (1, 0)), ("é", (2, 0)), ("имя", (3, 0))])
def test_every_version(name, version):
    assert read(saved(np.ones(1, [(name, "i4")]), version)) == [(1, {name: 1})]


@pytest.mark.parametrize(
    "array", [np.ones(()), np.ones(3), np.ones((2, 2, 2)), np.ones((2, 0)), MATRIX.astype(str), MATRIX * 1j]
)
def test_other_shapes_and_types(array):
    with pytest.raises(SettingsError, match=r"has shape .*; save a 2-D array"):
        read(saved(array))


@pytest.mark.parametrize("kind", [object, [("a", object)]])
def test_a_pickle_is_never_loaded(kind):
    with pytest.raises(SettingsError, match="never loaded"):
        read(saved(np.zeros((2, 2), kind)))


@pytest.mark.parametrize("order", "CF")
def test_a_second_array_is_not_passed_over(order):
    with pytest.raises(SettingsError, match="more data follows"):
        read(saved(MATRIX.copy(order)) * 2)


def test_no_room_for_a_copy(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(SettingsError, match="TMPDIR"):
        read(saved(MATRIX.T))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("array", [MATRIX, MATRIX.T, RECORDS], ids=["C", "Fortran", "structured"])
def test_cut_or_damaged_anywhere(array):
    data = saved(array)
    for at in range(len(data)):
        with pytest.raises(SettingsError, match="cut short"):
            read(data[:at])
        for bit in range(8):
            with suppress(SettingsError):
                read(data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :])
