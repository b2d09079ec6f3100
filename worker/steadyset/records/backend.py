"""Where a partition's encoded state lies."""

import msgspec


class Entry(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What a restore must know of a record, without keeping its body at hand. The last three are for keys."""

    size: int
    checksum: int
    seen: int = 0
    oldest: int | None = None
    closed_at: int | None = None


class Backend:
    """The bodies of checkpoint records, by their record keys, in memory."""

    def __init__(self) -> None:
        self._bodies: dict[bytes, bytes] = {}

    def get(self, name: bytes) -> bytes:
        return self._bodies[name]

    def put(self, name: bytes, body: bytes) -> None:
        self._bodies[name] = body

    def delete(self, name: bytes) -> None:
        self._bodies.pop(name, None)
