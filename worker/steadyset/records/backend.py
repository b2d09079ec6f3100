"""Where a partition's encoded state lies."""

from collections.abc import Iterator

import msgspec

from steadyset.records.checkpoints import KEY, decode_key


class DamagedCopyError(Exception):
    """A backend has lost what it was given, and has discarded itself. Kafka still has it all."""


class Entry(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What a restore must know of a record, without keeping its body at hand. All but the first two are for keys."""

    size: int
    checksum: int
    seen: int = 0
    oldest: int | None = None
    closed_at: int | None = None
    doubted_at: int | None = None
    settles_at: int | None = None
    offset: int = -1


def entry_of(name: bytes, body: bytes, checksum: int) -> Entry:
    if name[:1] != KEY:
        return Entry(len(body), checksum)
    stored = decode_key(body)
    closed_at = stored.offset if stored.state is None else None
    return Entry(
        len(body), checksum, stored.seen, stored.oldest, closed_at, stored.doubted_at, stored.settles_at, stored.offset
    )


class Backend:
    """The bodies of checkpoint records, by their record keys. This one has them in memory, and saves nothing."""

    def __init__(self, *, keeps: bool = False) -> None:
        self.keeps = keeps
        """Whether it also has what is decoded, so that the cache can drop that at any time."""
        self.position = 0
        """The offset in the checkpoint topic below which it has saved all records."""
        self.unsaved = 0
        """In bytes."""
        self.discarded = False
        self._bodies: dict[bytes, bytes] = {}

    def entries(self) -> Iterator[tuple[bytes, Entry]]:
        """Of what an earlier process has saved."""
        return iter(())

    def save(self, position: int) -> None:
        """All that it was given has been committed. `position` is that of the last record, or negative if unknown."""

    def scrub(self, erasure: int) -> bool:
        """Leaves no trace of what was deleted up to the erasure at this offset. Returns whether that is done."""
        return True

    def discard(self) -> None:
        """No later process is to find what it has saved."""
        self.discarded = True

    def close(self) -> None:
        self._bodies = {}

    def get(self, name: bytes, checksum: int | None = None) -> bytes:
        """With the checksum that it must have, where that is known."""
        return self._bodies[name]

    def get_all(self, names: list[bytes]) -> list[bytes]:
        return [self.get(name) for name in names]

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
