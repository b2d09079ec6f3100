"""Applies one partition's records to its keys."""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from steadyset.element import Element
from steadyset.engine.expiry import Expiry
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe, Step
from steadyset.engine.store import KeyStore
from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_EVENT_BYTES
from steadyset.records.checkpoints import Restored
from steadyset.records.codec import UNDECODABLE
from steadyset.records.dead_letters import DeadLetter, Record
from steadyset.records.outputs import Change
from steadyset.records.validation import Remove, check_key
from steadyset.solvers.protocol import CHANGED, QUIET, Effect

_SHORTEST_RUN, _LONGEST_RUN = 10, 256
_Decode = Callable[[Any], Element]


class Partition:
    """Its results pile up in `changes` and `dead_letters` until the caller takes them.

    After a restore it is fed from the marker's `resume` on. It skips what a key has applied already, and
    sends no dead letter twice.
    """

    def __init__(self, recipe: Recipe, restored: Restored | None = None) -> None:
        self.store = KeyStore(recipe, restored.keys if restored else {}, restored.sizes if restored else {})
        self.position = restored.marker.resume if restored else 0
        """The offset of the next record."""
        self.changes: list[Change] = []
        self.dead_letters: list[DeadLetter] = []
        self.net = bool(restored and restored.marker.withholding)
        self.until = sys.maxsize
        """A backfill takes no record from this offset on."""
        if restored and restored.marker.backfill:
            self.until = restored.marker.processed if restored.marker.until is None else restored.marker.until
        self._unreleased: list[bytes] | None = None
        self._recipe = recipe
        self._replay_until = restored.marker.processed if restored else 0
        self._expiry = None
        if recipe.key_ttl is not None:
            self._expiry = Expiry(recipe.key_ttl, restored.marker.clock if restored else [])
            for key, stored in restored.keys.items() if restored else ():
                if stored.state is not None:
                    self._expiry.touch(key, stored.seen)

    @property
    def processed(self) -> int:
        return max(self.position, self._replay_until)

    def clock(self) -> list[int]:
        return self._expiry.clock() if self._expiry else []

    def skip_to(self, offset: int) -> None:
        """There is no record to apply below this offset."""
        self.position = max(self.position, min(offset, self.until))

    def apply(self, record: Record) -> None:
        offset, value, recipe = record.offset(), record.value(), self._recipe
        if offset >= self.until:
            self.skip_to(offset)
            return
        self.position = offset + 1
        try:
            key = check_key(record.key())
            step = None if value is None else recipe.prepare(recipe.decoder.decode(value))
        except InvalidEventError as error:
            self._refuse(record, error)
            return
        seen = self._expiry.tick(record.timestamp()[1]) if self._expiry else 0
        if offset >= self._replay_until or offset > self.store.applied(key):
            try:
                if step is None:
                    self._close(key, offset)
                else:
                    self._take(key, step, offset, seen)
            except InvalidEventError as error:
                self._refuse(record, error)
        if self._expiry:
            for idle in self._expiry.idle_keys():
                self._close(idle, offset)

    def apply_all(self, records: Sequence[Record]) -> None:
        """The same as `apply` on each, but quicker."""
        decode = self._recipe.decoder.quick_way(records[0].value() or b"")
        if not decode or self._expiry or self.position < self._replay_until or records[-1].offset() >= self.until:
            for record in records:
                self.apply(record)
            return
        if self._recipe.in_bulk and len(records) >= _SHORTEST_RUN:
            self._apply_by_key(records, decode)
        else:
            self._apply_each(records, decode)
        self.position = records[-1].offset() + 1

    def _apply_by_key(self, records: Sequence[Record], decode: _Decode) -> None:
        """Keys do not affect each other, so only the results need to be put back in order."""
        changes, dead_letters = len(self.changes), len(self.dead_letters)
        runs: defaultdict[bytes | None, list[Record]] = defaultdict(list)
        for record in records:
            runs[record.key()].append(record)
        rest: list[Record] = []
        for key, run in runs.items():
            if len(run) < _SHORTEST_RUN:
                rest += run
            else:
                self._apply_run(key or b"", run, decode)
        self._apply_each(rest, decode)
        self.changes[changes:] = sorted(self.changes[changes:], key=attrgetter("offset"))
        self.dead_letters[dead_letters:] = sorted(self.dead_letters[dead_letters:], key=lambda it: it.record.offset())

    def _apply_each(self, records: Sequence[Record], decode: _Decode) -> None:
        """Most are plain vectors for live keys, and those skip every other case of `apply`."""
        live, features_of = self.store.live, self._recipe.objective.features
        for record in records:
            value: Any = record.value()
            try:
                state, element = live[record.key() or b""], decode(value if len(value) <= MAX_EVENT_BYTES else b"")
                features = features_of(element)
            except (KeyError, *UNDECODABLE):  # InvalidEventError among them
                self.apply(record)
                continue
            if effect := state.add(element.id, features, None):
                self._note(state, effect, record.offset())

    def _apply_run(self, key: bytes, run: list[Record], decode: _Decode) -> None:
        start = 0
        while start < len(run):
            state = self.store.live.get(key)
            records = run[start : start + (_LONGEST_RUN if state else 1)]
            if not (state and self._add_plain_vectors(state, records, decode)):
                self._apply_each(records, decode)
            start += len(records)

    def _add_plain_vectors(self, state: KeyState, records: list[Record], decode: _Decode) -> bool:
        """Does nothing, and says so, if any record is something else."""
        values: list[Any] = [record.value() for record in records]
        try:
            if max(map(len, values)) > MAX_EVENT_BYTES:
                return False
            elements = list(map(decode, values))
            arrivals = self._recipe.objective.features_of_all(elements)
        except UNDECODABLE:  # InvalidEventError among them
            return False
        ids = [element.id for element in elements]
        for at, taken in state.skim(ids, arrivals):
            if effect := QUIET if taken else state.add(ids[at], arrivals[at], None):
                self._note(state, effect, records[at].offset())
        return True

    def release(self, count: int) -> None:
        """Ends a net backfill for so many more keys: one change for each whose summary it has changed."""
        if self._unreleased is None:
            self._unreleased = self.store.open_keys()
        for key in self._unreleased[:count]:
            state = self.store.find(key)
            if state and state.withheld is not None:
                if change := state.take_change(state.withheld, net=True):
                    self.changes.append(change)
                state.withheld = None
                self.store.urgent[key] = None
        del self._unreleased[:count]
        self.net = bool(self._unreleased)

    def _take(self, key: bytes, step: Step, offset: int, seen: int) -> None:
        store = self.store
        state = store.live.get(key) or store.find(key)
        if state is not None:
            effect = state.apply(step)
        elif isinstance(step, Remove):
            return
        else:
            state = KeyState(self._recipe, key)
            if not (effect := state.apply(step)):
                return
            store.open(state)
        if self._expiry:
            state.seen = seen
            self._expiry.touch(key, seen)
            effect |= QUIET
        if effect:
            self._note(state, effect, offset)
        if effect == CHANGED and isinstance(step, Remove):
            store.urgent[key] = None  # what must be forgotten does not wait for the periodic checkpoint

    def _note(self, state: KeyState, effect: Effect, offset: int) -> None:
        state.offset = offset
        self.store.dirty[state.key] = None
        if effect != CHANGED:
            return
        if self.net:
            state.withhold(offset)
        elif change := state.take_change(offset):
            self.changes.append(change)
            self.store.urgent[state.key] = None

    def _close(self, key: bytes, offset: int) -> None:
        if state := self.store.find(key):
            if state.seq:
                self.changes.append(state.last_change(offset))
            self.store.close(key, offset)
            if self._expiry:
                self._expiry.forget(key)

    def _refuse(self, record: Record, error: InvalidEventError) -> None:
        if record.offset() >= self._replay_until:
            # A fresh error, as the raised one keeps the decoded record alive through its traceback.
            self.dead_letters.append(DeadLetter(record, InvalidEventError(error.reason, error.detail)))
