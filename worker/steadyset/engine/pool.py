"""Holds each large vector once for all keys of a partition, for as long as a key's checkpoint refers to it.

Solvers and objectives know nothing of it. When a key is written, each vector among its parts is replaced by a
reference in the checkpoint, and by the pool's own copy in memory.
"""

import gc
from collections.abc import Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec.msgpack import Ext

from steadyset.limits import RECORD_COST
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import HOLDERS, VECTOR, VERSION, Records, StoredKey, write_record
from steadyset.records.restoring import Restored
from steadyset.records.vectors import ID_BYTES, id_of, length_of, pack, split_ids, unpack, weight_of

LEAST_DIMENSIONS = 64
"""A smaller vector stays in its key's checkpoint, where it costs little more than a record of its own would add."""

_ITSELF, _DIRECTION = range(2)
_encode = msgspec.msgpack.Encoder().encode


class _Vector(msgspec.Struct, gc=False, eq=False):
    id: bytes
    size: int
    """Of its record."""
    holders: int = 0
    users: int = 0
    """Those of the holders that are decoded."""
    numbers: bytes = b""
    """Empty while it is encoded, in the backend."""
    direction: bytes = b""


_Known = dict[bytes, _Vector]


@cache
def _reference(part: int, place: int) -> Ext:
    """`place` is among the ids in the key's checkpoint."""
    return Ext(part, place.to_bytes((place.bit_length() + 7) // 8 or 1))


class VectorPool:
    def __init__(self, settings: Mapping[str, Any], backend: Backend, restored: Restored | None) -> None:
        dimensions = settings.get("dimensions") or 0
        self.in_use = dimensions >= LEAST_DIMENSIONS
        self._vector_bytes = 8 * dimensions
        self._paired = settings.get("metric") == "cosine" and "score-weight" in settings
        self._backend = backend
        entries, holders = (restored.vectors, restored.holders) if restored else ({}, {})
        self._vectors = {id: _Vector(id, entry.size, holders.get(id, 1)) for id, entry in entries.items()}
        self.stored_bytes = sum(entry.size for entry in entries.values())
        self.digest = sum(weight_of(id, vector.holders) for id, vector in self._vectors.items())
        self._held: dict[bytes, tuple[_Vector, ...]] = {}
        """What the checkpoint of each decoded key refers to."""
        self._touched: dict[_Vector, int] = {}
        """With the holders that each had at the last `write`."""
        self._new: dict[_Vector, bytes] = {}
        """With the record of each."""
        self.decoded_bytes = 0
        """Of the vectors that have users."""
        self.load = 0
        """About how many bytes the next `write` will add."""

    def __len__(self) -> int:
        return len(self._vectors)

    def release_cost(self, key: bytes) -> int:
        """In a transaction's budget, if the key lets go of all its vectors. Each takes a record."""
        return RECORD_COST * len(self._held.get(key, ()))

    def size(self, key: bytes, parts: list[Any]) -> int:
        """About the most that writing the key takes. It counts in full the vectors that are not the pool's yet."""
        pooled, level, found = set(map(id, filter(None, self.objects_of(key)))), parts, 0
        while level:  # a quarter of the cost of finding the references
            found += sum(map(pooled.__contains__, map(id, level)))
            level = gc.get_referents(*level)
        return len(_encode(parts)) - found * (self._vector_bytes - ID_BYTES) + self.release_cost(key)

    def hold(self, key: bytes, parts: list[Any]) -> tuple[bytes, bytes]:
        """The key is being written. Returns its state with references, and the ids that those point to."""
        dumped, vectors = self._refer(key, parts)
        for vector in vectors.keys() ^ self._held.pop(key, ()):
            self._touched.setdefault(vector, vector.holders)
            self.load += RECORD_COST + (0 if vector.holders else vector.size)
            vector.holders += (step := 1 if vector in vectors else -1)
            self._count_user(vector, step)
        if vectors:
            self._held[key] = tuple(vectors)
        return dumped, b"".join([vector.id for vector in vectors])

    def resolve(self, key: bytes, stored: StoredKey) -> Any:
        """The key's state, with the vectors in their places."""
        if not stored.vectors or stored.state is None:
            return stored.state
        self._held[key] = held = tuple(map(self._decoded, split_ids(stored.vectors)))
        for vector in held:
            self._count_user(vector, 1)

        def follow(part: int, place: memoryview) -> bytes:
            vector = held[int.from_bytes(place)]
            return vector.direction if part == _DIRECTION else vector.numbers

        return msgspec.msgpack.decode(stored.state, ext_hook=follow)

    def evict(self, key: bytes) -> None:
        """The key is no longer decoded. Its checkpoint still holds the vectors."""
        for vector in self._held.pop(key, ()):
            self._count_user(vector, -1)

    def objects_of(self, key: bytes) -> list[bytes]:
        return [part for vector in self._held.get(key, ()) for part in (vector.numbers, vector.direction)]

    def write(self, records: Records) -> None:
        """Into the batch that has the keys, so that no commit parts a vector from its holders."""
        for vector in sorted(self._touched, key=lambda vector: vector.id):
            before, now = self._touched[vector], vector.holders
            if bool(before) != bool(now):
                self._write(records, VECTOR + vector.id, self._new[vector] if now else b"")
                self.stored_bytes += vector.size if now else -vector.size
            if before != now and max(before, now) > 1:
                self._write(records, HOLDERS + vector.id, now.to_bytes(4) if now > 1 else b"")
            self.digest += weight_of(vector.id, now - before)
            if not now:
                del self._vectors[vector.id]
            elif not vector.users and self._backend.keeps:
                vector.numbers = vector.direction = b""
        self._touched, self._new, self.load = {}, {}, 0

    def _write(self, records: Records, name: bytes, body: bytes) -> None:
        write_record(records, name, body, VERSION)
        self._backend.note_written(name, body)

    def _count_user(self, vector: _Vector, step: int) -> None:
        vector.users += step
        if vector.users == max(step, 0):  # its first has come, or its last has gone
            self.decoded_bytes += step * (len(vector.numbers) + len(vector.direction))
        if not vector.users:
            self._touched.setdefault(vector, vector.holders)

    def _decoded(self, id: bytes) -> _Vector:
        vector = self._vectors[id]
        if not vector.numbers:
            self._fill(vector, *unpack(self._backend.get(VECTOR + id)))
        return vector

    def _fill(self, vector: _Vector, numbers: bytes, direction: bytes) -> None:
        vector.numbers, vector.direction = numbers, direction
        self._backend.note_decoded(VECTOR + vector.id)

    def _refer(self, key: bytes, parts: list[Any]) -> tuple[bytes, dict[_Vector, int]]:
        """Also returns the vectors that it refers to, with their places."""
        held, places = self._held.get(key, ()), dict[_Vector, int]()
        known = {vector.numbers: vector for vector in held}
        if self._paired:
            known |= {vector.direction: vector for vector in held}
        return _encode(self._with_references(parts, known, places)), places

    def _with_references(self, node: Any, known: _Known, places: dict[_Vector, int]) -> Any:
        copy = node.copy()
        for at, item in copy.items() if type(node) is dict else enumerate(copy):
            kind = type(item)
            if kind is list or kind is dict:
                copy[at] = self._with_references(item, known, places)
            elif kind is bytes and len(item) == self._vector_bytes:
                vector = known.get(item) or self._meet(item, node[at + 1 : at + 2] if type(node) is list else [], known)
                part = _ITSELF if item == vector.numbers else _DIRECTION
                node[at] = vector.direction if part == _DIRECTION else vector.numbers
                copy[at] = _reference(part, places.setdefault(vector, len(places)))
        return copy

    def _meet(self, numbers: bytes, following: list[Any], known: _Known) -> _Vector:
        """A vector that is new to its key. Its direction, if the element has one, comes right after it."""
        vector = None
        if self._paired and following and type(direction := following[0]) is bytes and len(direction) == len(numbers):
            vector = self._intern(numbers, direction)
        vector = vector or self._intern(numbers, b"")
        assert vector is not None
        known[vector.numbers] = known[vector.direction] = vector
        return vector

    def _intern(self, numbers: bytes, direction: bytes) -> _Vector | None:
        """None if that is not the direction of these numbers."""
        id = id_of(numbers, direction)
        if (vector := self._vectors.get(id)) is None:
            length = length_of(numbers, direction) if direction else None
            if direction and length is None:
                return None
            body = pack(numbers, length)
            vector = self._vectors[id] = _Vector(id, len(body))
            self._new[vector] = body
        if not vector.numbers:
            self._fill(vector, numbers, direction)
        return vector
