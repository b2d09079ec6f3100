"""A shared vector's id, and its record, which gives back the same bits.

A vector is the bytes of its float64s. With a score and the cosine metric an element also holds its direction, and one
record then stands for both. It has the length to divide by, as division gives the same bits on any machine, and a
norm may not.
"""

import zlib
from hashlib import sha256
from math import hypot

import msgspec
import numpy as np

ID_BYTES = 12

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[float | None, bytes, bytes | None]).decode
_NO_HEADER = -9


def id_of(vector: bytes, direction: bytes = b"") -> bytes:
    return sha256(vector + direction).digest()[:ID_BYTES]


def split_ids(ids: bytes) -> list[bytes]:
    return [ids[start : start + ID_BYTES] for start in range(0, len(ids), ID_BYTES)]


def weight_of(id: bytes, holders: int) -> int:
    """Its share of the marker's digest."""
    return holders * int.from_bytes(id[:4])


def length_of(vector: bytes, direction: bytes) -> float | None:
    """None unless dividing the vector by it gives just that direction."""
    length = hypot(*memoryview(vector).cast("d"))
    with np.errstate(all="ignore"):
        return length if (np.frombuffer(vector, "<f8") / length).tobytes() == direction else None


def pack(vector: bytes, length: float | None) -> bytes:
    """As float32 where that loses nothing. Else it deflates the numbers' top bytes, which pays for the id."""
    with np.errstate(all="ignore"):
        narrow = np.frombuffer(vector, "<f8").astype("<f4")
        if narrow.astype("<f8").tobytes() == vector:
            return _encode((length, narrow.tobytes(), None))
    rest, deflater = bytearray(vector), zlib.compressobj(wbits=_NO_HEADER, memLevel=4, strategy=zlib.Z_HUFFMAN_ONLY)
    del rest[7::8]
    return _encode((length, rest, deflater.compress(vector[7::8]) + deflater.flush()))


def unpack(body: bytes) -> tuple[bytes, bytes]:
    """The vector, and its direction, which is empty if the record has none."""
    length, numbers, tops = _decode(body)
    if tops is None:
        vector = np.frombuffer(numbers, "<f4").astype("<f8")
    else:
        columns = np.frombuffer(numbers, np.uint8).reshape(-1, 7), np.frombuffer(zlib.decompress(tops, _NO_HEADER), "B")
        vector = np.column_stack(columns).view("<f8")
    return vector.tobytes(), b"" if length is None else (vector / length).tobytes()
