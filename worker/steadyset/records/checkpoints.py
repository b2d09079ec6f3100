"""The records of the checkpoint topic.

    key                      holds
    m                        the partition's marker
    k + key                  a key's checkpoint, or the first chunk of it
    c + 4-byte index + key   a further chunk

A value is the msgpack array [version, CRC-32, bytes in all, chunk]. The checksum covers the record's key and
all the chunks, so a checkpoint under the wrong key, or put together from two writes, is noticed too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import xor
from typing import Any, TypeVar
from zlib import crc32

import msgspec

from steadyset.errors import ConsistencyError
from steadyset.records.codec import ENCODERS, UNDECODABLE
from steadyset.terminal import quoted

VERSION = 1
CHUNK_BYTES = 900_000
MARKER_KEY = b"m"
_HEAD, _CHUNK = b"k", b"c"
SIGNATURE = "steadyset "
"""With the checkpoint topic's id, the metadata of the offsets that we commit. An operator's offsets lack it."""
REBUILD = "rebuild the pipeline under a new name with `steadyset backfill`"

_encode = ENCODERS["msgpack"]


class Origin(msgspec.Struct, frozen=True):
    """What a partition's state was built from. It is of no use with anything else."""

    input_topic: str
    input_id: str
    checkpoints_id: str
    partitions: int
    settings: dict[str, Any]


class Backfill(msgspec.Struct, frozen=True):
    """One run of `steadyset backfill`. Each marker has it whole, so that any one lets the run resume."""

    run: int
    """Counts the runs under this name, each of which goes on from where the last one ended."""
    request: str
    """The flags that chose the range."""
    starts: list[int]
    ends: list[int]
    """By partition."""
    net: bool


class Marker(msgspec.Struct, frozen=True):
    origin: Origin
    resume: int
    """Every key's checkpoint covers the input below this offset."""
    processed: int
    """Everything that the input below this offset caused has been published, but for an unfinished sweep.

    A replay from `resume` finishes it, as the keys that are left have checkpoints from before its event.
    """
    clock: list[int] = []
    """The clock, as it stood at `resume`."""
    keys: int = 0
    """How many keys have a checkpoint, so that a lost one is noticed."""
    checkpointed_at: float = 0.0
    """When `resume` last moved, in seconds since the epoch."""
    backfill: Backfill | None = None
    until: int | None = None
    """Where the backfill ends in this partition. None once it has."""
    digest: int | None = None
    """The XOR of all keys' checksums, so that a stale checkpoint is noticed. The first release leaves it out."""

    @property
    def withholding(self) -> bool:
        return self.until is not None and self.backfill is not None and self.backfill.net


class StoredKey(msgspec.Struct, array_like=True, frozen=True, gc=False, omit_defaults=True):
    offset: int
    """Of the last event that changed the key's state."""
    seen: int
    """The timestamp from which its expiry counts."""
    state: bytes | None
    """None for a closed key, whose stub stays until no replay can reach back to its events."""
    oldest: int | None = None
    """With `max-age`, the date of its oldest element, so that a restore need not decode the state to know."""


@dataclass(frozen=True)
class Restored:
    marker: Marker
    keys: dict[bytes, StoredKey]
    sizes: dict[bytes, int]
    checksums: dict[bytes, int] = field(default_factory=dict)


class _Envelope(msgspec.Struct, array_like=True, gc=False):
    version: int
    checksum: int
    size: int
    chunk: bytes


class _Versioned(msgspec.Struct, array_like=True):
    """All that a later format is sure to share with this one."""

    version: int


_Content = TypeVar("_Content")
_envelopes = msgspec.msgpack.Decoder(_Envelope)
_markers = msgspec.msgpack.Decoder(Marker)
_stored_keys = msgspec.msgpack.Decoder(StoredKey)


def encode_marker(marker: Marker) -> bytes:
    body = _encode(marker)
    return _encode((VERSION, crc32(body, crc32(MARKER_KEY)), len(body), body))


def decode_marker(value: bytes) -> Marker:
    return _open({MARKER_KEY: value}, MARKER_KEY, _markers)[0]


def write_key(
    records: dict[bytes, bytes | None], key: bytes, stored: StoredKey | None, size_before: int
) -> tuple[int, int]:
    """Adds a key's checkpoint, or its deletion, and deletes leftover chunks. Returns its size and its checksum."""
    head, body = _HEAD + key, b"" if stored is None else _encode(stored)
    checksum, size = crc32(body, crc32(head)), len(body)
    for name, start in _chunks(head, max(size, size_before)):
        records[name] = _encode((VERSION, checksum, size, body[start : start + CHUNK_BYTES])) if start < size else None
    return size, checksum


def read_partition(records: Mapping[bytes, bytes]) -> Restored | None:
    """From the latest value under each record key. States stay encoded until their keys are needed."""
    if not records:
        return None
    if MARKER_KEY not in records:
        raise ConsistencyError(f"the checkpoints have lost their marker; {REBUILD}")
    marker, keys, sizes, checksums = decode_marker(records[MARKER_KEY]), {}, {}, {}
    for name in records:
        if name.startswith(_HEAD):
            key = name[1:]
            keys[key], sizes[key], checksums[key] = _open(records, name, _stored_keys)
    if len(keys) != marker.keys:
        raise ConsistencyError(f"there are checkpoints of {len(keys)} keys, but {marker.keys} were written; {REBUILD}")
    if marker.digest not in (None, digest_of(checksums)):
        raise ConsistencyError(
            f"the keys' checkpoints are not those that were last written, so Kafka has lost records; {REBUILD}"
        )
    return Restored(marker, keys, sizes, checksums)


def digest_of(checksums: Mapping[bytes, int]) -> int:
    return reduce(xor, checksums.values(), 0)


def _chunks(head: bytes, size: int) -> Iterator[tuple[bytes, int]]:
    yield head, 0
    for start in range(CHUNK_BYTES, size, CHUNK_BYTES):
        yield _CHUNK + (start // CHUNK_BYTES).to_bytes(4) + head[1:], start


def _open(
    records: Mapping[bytes, bytes], head: bytes, decoder: msgspec.msgpack.Decoder[_Content]
) -> tuple[_Content, int, int]:
    try:
        first = _envelopes.decode(records[head])
        body = first.chunk
        if first.size > len(body):
            body = b"".join(_envelopes.decode(records[name]).chunk for name, _ in _chunks(head, first.size))
        if first.version == VERSION and first.size == len(body) and first.checksum == crc32(body, crc32(head)):
            return decoder.decode(body), first.size, first.checksum
    except (*UNDECODABLE, KeyError, RecursionError):
        pass
    what = "the marker" if head == MARKER_KEY else f"the checkpoint of key {quoted(head[1:])}"
    if (version := _version(records[head])) > VERSION:
        raise ConsistencyError(
            f"{what} has format version {version}, newer than this Steadyset reads; run the release that wrote it"
        )
    raise ConsistencyError(f"{what} is damaged; {REBUILD}")


def _version(value: bytes) -> int:
    try:
        return msgspec.msgpack.decode(value, type=_Versioned).version
    except (*UNDECODABLE, RecursionError):
        return 0
