from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, repeat

import msgpack
import pytest

from steadyset.errors import SettingsError
from steadyset.files.msgpack_rows import msgpack_pieces, recognises

ROWS = [{"id": "é", "vector": [1.5, 2]}, {"items": {7: 1.0}, "data": b"\xff"}, {"at": datetime(2020, 1, 2, tzinfo=UTC)}]
PACKED = [msgpack.packb(row, datetime=True) for row in ROWS]
STREAM = b"".join(PACKED)
ARRAY = msgpack.packb(ROWS, datetime=True)


def read(data, chunk=1 << 16, **options):
    chunks = (data[at : at + chunk] for at in range(0, len(data), chunk))
    return list(chain.from_iterable(msgpack_pieces(chunks, **options)))


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("chunk", [1, 7, 1 << 16])
@pytest.mark.parametrize(
    "data", [STREAM, ARRAY, b"\xdc\0\3" + STREAM, b"\x91" + PACKED[0] + b"\x92" + b"".join(PACKED[1:])]
)
def test_streams_and_arrays_read_the_same(data, chunk, live):
    assert recognises(data)
    assert read(data, chunk, live=live) == list(enumerate(ROWS, 1))


@pytest.mark.parametrize("bad", [b"\xc0", b"\x92\1\2", b"\x81\xa1a\xa1\xff", b"\x81\x90\1", b"\x81\1\xd4\xff\0"])
def test_a_bad_row_spoils_no_other(bad):
    first, second, third = read(PACKED[0] + bad + PACKED[1])
    assert (first, third) == ((1, ROWS[0]), (3, ROWS[1]))
    assert isinstance(second[1], str)


def test_pieces_are_bounded():
    assert [len(piece) for piece in msgpack_pieces(iter([PACKED[0] * 4500]))] == [2000, 2000, 500]
    large = msgpack.packb({"data": bytes(1 << 20)})
    assert [len(piece) for piece in msgpack_pieces(repeat(large, 6), live=False)] == [4, 2]


@pytest.mark.parametrize("start", [b"", b"\xdc\1\0"])
def test_rows_are_handed_on_as_they_come(start):
    chunks = iter([start + PACKED[0] + PACKED[1][:3], b"later"])
    assert next(msgpack_pieces(chunks)) == [(1, ROWS[0])]
    assert next(chunks) == b"later"


@pytest.mark.parametrize("start", [b"\x81\xa1a\xc6\xff\xff\xff\xff", b"\x81\xa1a\xdd\x7f\xff\xff\xff"])
def test_an_endless_row_stops_the_reading(start):
    with pytest.raises(SettingsError, match="row 2 runs past 16 MiB"):
        list(msgpack_pieces(chain([PACKED[0], start], repeat(bytes(1 << 16)))))


@pytest.mark.parametrize("data", [STREAM, ARRAY], ids=["stream", "array"])
def test_cut_or_damaged_anywhere(data):
    between_rows = (len(PACKED[0]), len(PACKED[0] + PACKED[1])) if data is STREAM else ()
    for at in range(len(data)):
        if at and at not in between_rows:
            with pytest.raises(SettingsError, match="cut short"):
                read(data[:at])
        for byte in range(256):
            damaged = data[:at] + bytes([byte]) + data[at + 1 :]
            recognises(damaged)
            with suppress(SettingsError):
                read(damaged)


@pytest.mark.parametrize(
    "row", [ROWS[0], {"größe": 1}, {1: "a", 2: [0.5] * 99}, {"k" * 40: 1}, {f"c{n}": n for n in range(300)}]
)
def test_rows_are_recognised(row):
    for data in (msgpack.packb(row), msgpack.packb(row) * 20, msgpack.packb([row] * 20)):
        assert recognises(data)
        assert recognises(data[:64])


@pytest.mark.parametrize(
    "word", ["Þorp", "Über", "ßa", "Šifra", "Œuvre", "“id”", "€", "Имя", "Город", "東京", "あい", "ހa"]
)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "cp866", "sjis", "gbk"]
)
def test_text_is_not_claimed(word, encoding):
    for rows in (1, 3, 500):
        with suppress(UnicodeEncodeError):
            data = (f"{word},id,vector\n" + "a,17,2.5\n" * rows).encode(encoding)
            assert not recognises(data)
            assert not recognises(data[:64])


@pytest.mark.parametrize("head", [b"", b"\x93NUM", b"\x93NUMPY\1\0", b"\x80\4\x95\0", b"\x89PNG\r\n\x1a\n\0\0\0\r"])
def test_other_formats_are_not_claimed(head):
    assert not recognises(head)
