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

    def __init__(self, *, keeps: bool = False) -> None:
        self.keeps = keeps
        """Whether it also has what is decoded, so that the cache can drop that at any time."""
        self._bodies: dict[bytes, bytes] = {}

    def get(self, name: bytes) -> bytes:
        return self._bodies[name]

    def put(self, name: bytes, body: bytes) -> None:
        self._bodies[name] = body

    def delete(self, name: bytes) -> None:
        self._bodies.pop(name, None)

    def note_decoded(self, name: bytes) -> None:
        if not self.keeps:
            self.delete(name)

    def note_written(self, name: bytes, body: bytes) -> None:
        """An empty body stands for a deletion."""
        if body and self.keeps:
            self.put(name, body)
        else:
            self.delete(name)
