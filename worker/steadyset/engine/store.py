"""A partition's keys, and which of them the checkpoint topic is behind on."""

from collections import defaultdict
from collections.abc import Collection
from itertools import repeat

import msgspec

from steadyset.engine.ageing import state_of
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe
from steadyset.records.checkpoints import Restored, StoredKey, digest_of, write_key
from steadyset.settings.summary import SAMPLE

Records = dict[bytes, bytes | None]

_BYTES_PER_RECORD = 1_000
"""What a record costs to write, however small it is."""


class KeyStore:
    def __init__(self, recipe: Recipe, restored: Restored | None) -> None:
        stored, sizes, checksums = (restored.keys, restored.sizes, restored.checksums) if restored else ({}, {}, {})
        self._recipe = recipe
        self.live: dict[bytes, KeyState] = {}
        self._cold = {key: entry for key, entry in stored.items() if entry.state is not None}
        """Restored, and not needed since."""
        self._stubs = {key: entry.offset for key, entry in stored.items() if entry.state is None}
        self._sizes = sizes
        self.stored_bytes = sum(sizes.values())
        self._checksums = checksums
        self.digest = digest_of(checksums)
        # Dicts, as sets whose order does not depend on the process.
        self.urgent: dict[bytes, None] = {}
        """To be written by the next commit."""
        self.dirty: dict[bytes, None] = {}
        """To be written by the next periodic checkpoint."""
        self.growth: defaultdict[bytes, int] = defaultdict(int)
        """The size of the events that have changed a key since it was written."""
        self.owed: dict[bytes, None] = {}
        """To be written by the periodic checkpoint that is under way."""

    def __len__(self) -> int:
        return len(self.live) + len(self._cold)

    @property
    def stored_keys(self) -> int:
        return len(self._sizes)

    def open_keys(self) -> list[bytes]:
        return sorted([*self.live, *self._cold])

    def may_hold(self, id: str) -> list[bytes]:
        """Keys, by name. It decodes none, unless each has a sample, which knows its elements only by their hashes."""
        if self._recipe.settings.get("reference") == SAMPLE:
            return self.open_keys()
        packed = msgspec.msgpack.encode(id)
        cold = [key for key, entry in self._cold.items() if packed in (entry.state or b"")]
        return sorted(cold + [key for key, state in self.live.items() if state.solver.knows(id)])

    def find(self, key: bytes) -> KeyState | None:
        if entry := self._cold.get(key):
            self.live[key] = state = state_of(self._recipe, key, entry.state)
            state.offset, state.seen = entry.offset, entry.seen
            del self._cold[key]
        return self.live.get(key)

    def applied(self, key: bytes) -> int:
        """The offset up to which a key's events are in its state already."""
        entry = self.live.get(key) or self._cold.get(key)
        return entry.offset if entry else self._stubs.get(key, -1)

    def largest_size(self, keys: Collection[bytes]) -> int:
        """About the most that their checkpoints could take now."""
        return sum(map(self._sizes.get, keys, repeat(0))) + sum(map(self.growth.get, keys, repeat(0)))

    def size(self, state: KeyState) -> int:
        """About what its checkpoint would take now. A key can have grown many times over since it was written."""
        key = state.key
        return len(state.dump()) if key in self.dirty or key in self.owed else self._sizes.get(key, 0)

    def open(self, state: KeyState) -> None:
        self.live[state.key] = state
        self._stubs.pop(state.key, None)

    def close(self, key: bytes, offset: int) -> None:
        del self.live[key]
        self._stubs[key] = offset
        self.urgent[key] = None

    def drop_stubs(self, below: int) -> None:
        """No replay reaches below this offset any more, so keys closed before it can go altogether."""
        for key in [key for key, offset in self._stubs.items() if offset < below]:
            del self._stubs[key]
            self.owed[key] = None

    def write_urgent(self, records: Records) -> None:
        for key in self.urgent:
            self._write(records, key)
        self.urgent = {}

    def write_owed(self, records: Records, budget: int) -> int:
        """Returns what is left of the budget, in bytes."""
        while self.owed and budget > 0:
            budget -= self._write(records, self.owed.popitem()[0]) + _BYTES_PER_RECORD
        return budget

    def _write(self, records: Records, key: bytes) -> int:
        stored = None
        if state := self.live.get(key):
            stored = StoredKey(state.offset, state.seen, state.dump(), state.oldest_date())
        elif key in self._stubs:
            stored = StoredKey(self._stubs[key], 0, None)
        before = self._sizes.pop(key, 0)
        self.digest ^= self._checksums.pop(key, 0)
        size, checksum = write_key(records, key, stored, before)
        if size:
            self._sizes[key], self._checksums[key] = size, checksum
            self.digest ^= checksum
        self.stored_bytes += size - before
        self.dirty.pop(key, None)
        self.owed.pop(key, None)
        self.growth.pop(key, None)
        return size
