"""A partition's keys, and which of them the checkpoint topic is behind on."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import repeat

import msgspec

from steadyset.engine.ageing import state_of
from steadyset.engine.cache import KEY_BYTES, Scales
from steadyset.engine.key_state import KeyState
from steadyset.engine.pool import VectorPool
from steadyset.engine.recipe import Recipe
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import KEY, Records, StoredKey, decode_key, encode_key, write_record
from steadyset.records.restoring import Restored
from steadyset.settings.summary import SAMPLE

_BYTES_PER_RECORD = 1_000
"""What a record costs to write, however small it is."""
_SEARCHED_AT_ONCE = 1_000
_WITH_VECTOR_RECORDS = 11
"""A reference takes 20 bytes or more of a checkpoint, and letting it go takes a record, which counts as 200."""


class KeyStore:
    def __init__(self, recipe: Recipe, restored: Restored | None) -> None:
        stored = restored.keys if restored else {}
        self._recipe = recipe
        self.backend = restored.backend if restored else Backend()
        self.version = restored.marker.version if restored else 0
        """Of the format that it writes. Without a checkpoint topic there is none."""
        self.pool = VectorPool(recipe.settings, self.backend, restored)
        self.live: dict[bytes, KeyState] = {}
        """Decoded keys. With a limit, the one that was used longest ago comes first."""
        self.limit = math.inf
        """On their weight. It needs a backend that keeps them encoded as well."""
        self._live_bytes = 0
        """The size of their checkpoints."""
        self._scales = Scales(recipe)
        self._stubs = {key: entry.closed_at for key, entry in stored.items() if entry.closed_at is not None}
        self._cold = stored.keys() - self._stubs
        """Open keys that are encoded, in the backend."""
        self._sizes = {key: entry.size for key, entry in stored.items()}
        self._stored_bytes = sum(self._sizes.values())
        self._checksums = {key: entry.checksum for key, entry in stored.items()}
        self._digest = sum(self._checksums.values())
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

    @property
    def stored_bytes(self) -> int:
        return self._stored_bytes + self.pool.stored_bytes

    @property
    def digest(self) -> int:
        return self._digest + self.pool.digest

    @property
    def weight(self) -> int:
        """About how many bytes of memory the decoded keys take."""
        return int(self._scales.ratio * (self._live_bytes + KEY_BYTES * len(self.live))) + self.pool.decoded_bytes

    @property
    def excess(self) -> int:
        return int(max(self.weight - self.limit, 0))

    @property
    def _shares(self) -> bool:
        return self.version > 1 and self.pool.in_use

    def open_keys(self) -> list[bytes]:
        return sorted([*self.live, *self._cold])

    def may_hold(self, id: str) -> Iterator[bytes | None]:
        """Keys, by name. It decodes none, unless each has a sample, which knows its elements only by their hashes.

        While it searches, it yields None now and then, so that the caller can pause.
        """
        if self._recipe.settings.get("reference") == SAMPLE:
            yield from self.open_keys()
            return
        packed, cold = msgspec.msgpack.encode(id), list(self._cold)
        found = [key for key, state in self.live.items() if state.solver.knows(id)]
        for start in range(0, len(cold), _SEARCHED_AT_ONCE):
            found += [key for key in cold[start : start + _SEARCHED_AT_ONCE] if packed in self._body(key)]
            yield None
        yield from sorted(found)

    def find(self, key: bytes) -> KeyState | None:
        if key in self._cold:
            stored = decode_key(self._body(key))
            self.live[key] = state = state_of(self._recipe, key, self.pool.resolve(key, stored))
            state.offset, state.seen = stored.offset, stored.seen
            self._cold.remove(key)
            self._live_bytes += self._sizes[key]
            self.backend.note_decoded(KEY + key)
        return self.live.get(key)

    def note_use(self, keys: Iterable[bytes]) -> None:
        live = self.live
        for key in keys if self.limit < math.inf else ():
            if state := live.pop(key, None):
                live[key] = state

    def applied(self, key: bytes) -> int:
        """The offset up to which a key's events are in its state already."""
        entry = decode_key(self._body(key)) if key in self._cold else self.live.get(key)
        return entry.offset if entry else self._stubs.get(key, -1)

    def largest_size(self, keys: Collection[bytes]) -> int:
        """About the most that their checkpoints could take now."""
        sizes = sum(map(self._sizes.get, keys, repeat(0))) * (_WITH_VECTOR_RECORDS if self._shares else 1)
        return sizes + sum(map(self.growth.get, keys, repeat(0)))

    def size(self, state: KeyState) -> int:
        """About what its checkpoint would take now. A key can have grown many times over since it was written."""
        key = state.key
        if self._shares:
            return self.pool.size(key, state.parts())
        return len(state.dump()) if key in self.dirty or key in self.owed else self._sizes.get(key, 0)

    def open(self, state: KeyState) -> None:
        self.live[state.key] = state
        self._live_bytes += self._sizes.get(state.key, 0)
        self._stubs.pop(state.key, None)

    def close(self, key: bytes, offset: int) -> None:
        del self.live[key]
        self._live_bytes -= self._sizes.get(key, 0)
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
            budget -= self._write(records, self.owed.popitem()[0])
        return budget

    def evict(self, records: Records, budget: int) -> None:
        """Drops idle keys down to the limit. One that has changed is written first, as far as the budget goes."""
        if self.limit < math.inf:
            self._scales.weigh(self.live, self._sizes, self.pool.objects_of)
        for key in list(self.live) if self.excess else ():
            if key in self.dirty or key in self.owed:
                budget -= self._write(records, key)
            del self.live[key]
            self._live_bytes -= self._sizes[key]
            self._cold.add(key)
            self.pool.evict(key)
            if budget <= 0 or not self.excess:
                return

    def _body(self, key: bytes) -> bytes:
        return self.backend.get(KEY + key, self._checksums[key])

    def _write(self, records: Records, key: bytes) -> int:
        """Returns what it costs of a budget."""
        stored, name, load_before = None, KEY + key, self.pool.load
        if state := self.live.get(key):
            dumped, ids = self.pool.hold(key, state.parts()) if self._shares else (state.dump(), b"")
            stored = StoredKey(state.offset, state.seen, dumped, state.oldest_date(), ids)
        else:
            self.pool.hold(key, [])
            stored = StoredKey(self._stubs[key], 0, None) if key in self._stubs else None
        body, before = encode_key(stored) if stored else b"", self._sizes.pop(key, 0)
        self._digest -= self._checksums.pop(key, 0)
        checksum = write_record(records, name, body, self.version, before)
        if body:
            self._sizes[key], self._checksums[key] = len(body), checksum
            self._digest += checksum
        self.backend.note_written(name, body)
        self._stored_bytes += len(body) - before
        self._live_bytes += len(body) - before if state else 0
        self.dirty.pop(key, None)
        self.owed.pop(key, None)
        self.growth.pop(key, None)
        return len(body) + _BYTES_PER_RECORD + self.pool.load - load_before
