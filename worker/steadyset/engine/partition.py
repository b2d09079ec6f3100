"""Applies one partition's records to its keys."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from time import monotonic
from typing import Any

from steadyset.engine.expiry import Expiry
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe, Step
from steadyset.engine.store import KeyStore
from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_EVENT_BYTES, RECORD_COST
from steadyset.objectives.element import Element
from steadyset.objectives.protocol import Features
from steadyset.records.checkpoints import Restored
from steadyset.records.codec import UNDECODABLE
from steadyset.records.dead_letters import DeadLetter, Record, size_of
from steadyset.records.outputs import Change
from steadyset.records.validation import Remove, check_key
from steadyset.solvers.protocol import CHANGED, QUIET, Effect

_SHORTEST_RUN, _LONGEST_RUN = 10, 256
_OVERTIME_SECONDS = 1.0
"""How long work may go on that should not stop at a commit's deadline, such as records that are taken key by key."""
_Decode = Callable[[Any], Element]


class Partition:
    """Its results pile up in `changes` and `dead_letters` until the caller takes them.

    After a restore it is fed from the marker's `resume` on. It skips what a key has applied already, and
    sends no dead letter twice.
    """

    def __init__(self, recipe: Recipe, restored: Restored | None = None) -> None:
        self.store = KeyStore(recipe, restored)
        self.position = restored.marker.resume if restored else 0
        """The offset of the next record."""
        self.changes: list[Change] = []
        self.dead_letters: list[DeadLetter] = []
        self.load = 0
        """About how many bytes it takes to write those results, with their summaries and checkpoints."""
        self.net = bool(restored and restored.marker.withholding)
        self.until = sys.maxsize
        """A backfill takes no record from this offset on."""
        if restored and restored.marker.backfill:
            self.until = restored.marker.processed if restored.marker.until is None else restored.marker.until
        self._unreleased: list[bytes] | None = None
        self._closing = False
        """Whether the last record may have more idle keys to close."""
        self._by_key: Iterator[None] | None = None
        """What is left to do of records that are taken key by key."""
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

    @property
    def finished(self) -> int:
        """All that the records below this offset set off has been done."""
        return self.position - self._closing

    @property
    def group_offset(self) -> int:
        """It stays before a record that may have keys left to close, so that the group's lag shows the work."""
        return self.processed - (self._expiry is not None and self.finished < self.processed)

    @property
    def unfinished(self) -> bool:
        """Whether `apply_all` has work left, which it does before it takes another record."""
        return self._closing or self.out_of_order

    @property
    def out_of_order(self) -> bool:
        """Whether some keys are ahead of others, so that nothing may be committed."""
        return self._by_key is not None

    def clock(self) -> list[int]:
        """As it stood at `finished`."""
        if self._expiry is None:
            return []
        return self._expiry.clock_before_the_last_tick() if self._closing else self._expiry.clock()

    def skip_to(self, offset: int) -> None:
        """There is no record to apply below this offset."""
        self.position = max(self.position, min(offset, self.until))

    def apply(self, record: Record) -> None:
        self._begin(record)
        self._go_on(math.inf, math.inf)

    def apply_all(self, records: Sequence[Record], max_load: float = math.inf, deadline: float = math.inf) -> int:
        """The same as `apply` on each, until the load or the time is reached. Returns how many records it took.

        It always gets something done, and may stop in the middle of what the last record set off.
        """
        if self.unfinished:
            self._go_on(max_load, deadline)
            return 0
        decode = self._recipe.decoder.quick_way(records[0].value() or b"")
        if self._expiry or self.position < self._replay_until or records[-1].offset() >= self.until:
            decode = None
        if decode and self._recipe.in_bulk and (runs := self._runs_that_fit(records, max_load - self.load)):
            taken = sum(map(len, runs.values()))
            self._by_key = self._apply_by_key(runs, decode, records[taken - 1].offset() + 1)
            self._go_on(max_load, deadline)
            return taken
        for taken, record in enumerate(records, 1):
            if decode:
                self._apply_plain(record, decode)
                self.position = record.offset() + 1
            else:
                self._begin(record)
                self._go_on(max_load, deadline)
            if self._closing or self.load >= max_load or monotonic() > deadline:
                return taken
        return len(records)

    def _go_on(self, max_load: float, deadline: float) -> None:
        if self._by_key:
            overtime = max(deadline, monotonic()) + _OVERTIME_SECONDS
            if not any(monotonic() > overtime for _ in self._by_key):
                self._by_key = None
        elif self._closing and self._expiry:
            for idle in self._expiry.idle_keys():
                self._close(idle, self.position - 1)
                if self.load >= max_load or monotonic() > deadline:
                    return
            self._closing = False

    def _begin(self, record: Record) -> None:
        """All but the closing of idle keys."""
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
                    self._take(key, step, record, seen)
            except InvalidEventError as error:
                self._refuse(record, error)
        self._closing = self._expiry is not None

    def _runs_that_fit(self, records: Sequence[Record], room: float) -> dict[bytes, list[Record]]:
        """The first records by key: as many as would fit the room if each made a change. Empty if that is few."""
        if len(records) < _SHORTEST_RUN:
            return {}
        each = sum(map(len, records)) / len(records) + RECORD_COST
        count = int(min(len(records), 0.85 * room / each))
        runs: defaultdict[bytes, list[Record]] = defaultdict(list)
        for record in records[: max(count, 0)]:
            runs[record.key() or b""].append(record)
        checkpoints = sum(map(self.store.stored_size, runs)) + 2 * RECORD_COST * len(runs)
        return runs if count >= _SHORTEST_RUN and count * each + checkpoints <= room else {}

    def _apply_by_key(self, runs: dict[bytes, list[Record]], decode: _Decode, end: int) -> Iterator[None]:
        """Keys do not affect each other, so only the results need to be put back in order. It yields between steps."""
        changes, dead_letters, position = len(self.changes), len(self.dead_letters), self.position
        for key, run in runs.items():
            start = 0
            while start < len(run):
                state = self.store.live.get(key) if len(run) >= _SHORTEST_RUN else None
                records = run[start : start + (_LONGEST_RUN if state else 1)]
                start += len(records)
                if state and (plain := self._plain_vectors(records, decode)):
                    yield from self._skim(state, records, *plain)
                    continue
                for record in records:
                    self._apply_plain(record, decode)
                    self.position = position
                    yield
        self.changes[changes:] = sorted(self.changes[changes:], key=attrgetter("offset"))
        self.dead_letters[dead_letters:] = sorted(self.dead_letters[dead_letters:], key=lambda it: it.record.offset())
        self.position = end

    def _apply_plain(self, record: Record, decode: _Decode) -> None:
        """Most are plain vectors for live keys, and those skip every other case of `_begin`."""
        value: Any = record.value()
        try:
            state = self.store.live[record.key() or b""]
            element = decode(value if len(value) <= MAX_EVENT_BYTES else b"")
            features = self._recipe.objective.features(element)
        except (KeyError, *UNDECODABLE):  # InvalidEventError among them
            self._begin(record)
        else:
            if effect := state.add(element.id, features, None):
                self._note(state, effect, record)

    def _plain_vectors(self, records: list[Record], decode: _Decode) -> tuple[list[str], list[Features]] | None:
        """Their ids and features. None if any record is something else."""
        values: list[Any] = [record.value() for record in records]
        try:
            if max(map(len, values)) > MAX_EVENT_BYTES:
                return None
            elements = list(map(decode, values))
            return [element.id for element in elements], self._recipe.objective.features_of_all(elements)
        except UNDECODABLE:  # InvalidEventError among them
            return None

    def _skim(self, state: KeyState, records: list[Record], ids: list[str], arrivals: list[Features]) -> Iterator[None]:
        for at, taken in state.skim(ids, arrivals):
            if effect := QUIET if taken else state.add(ids[at], arrivals[at], None):
                self._note(state, effect, records[at])
            if not taken:
                yield

    def release(self, budget: int) -> None:
        """Ends a net backfill for about so many bytes of keys: one change for each whose summary it has changed."""
        if self._unreleased is None:
            self._unreleased = self.store.open_keys()[::-1]
        max_load, deadline = self.load + budget, monotonic() + _OVERTIME_SECONDS  # decoding a key runs the objective
        while self._unreleased and self.load < max_load and monotonic() < deadline:
            state = self.store.find(self._unreleased.pop())
            self.load += RECORD_COST
            if state and state.withheld is not None:
                if change := state.take_change(state.withheld, net=True):
                    self.changes.append(change)
                state.withheld = None
                self._hasten(state)
        self.net = bool(self._unreleased)

    def _take(self, key: bytes, step: Step, record: Record, seen: int) -> None:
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
        if effect == CHANGED and isinstance(step, Remove):
            self._hasten(state)  # what must be forgotten does not wait for the periodic checkpoint
        if effect:
            self._note(state, effect, record)

    def _note(self, state: KeyState, effect: Effect, record: Record) -> None:
        state.offset = offset = record.offset()
        self.load += len(record)  # by about this much its checkpoint, or its change, has grown
        if effect == CHANGED:
            if self.net:
                state.withhold(offset)
            elif change := state.take_change(offset):
                self.changes.append(change)
                self.load += RECORD_COST
                self._hasten(state)
        self.store.dirty[state.key] = None

    def _hasten(self, state: KeyState) -> None:
        """Its summary and its checkpoint go into the next transaction."""
        if state.key not in self.store.urgent:
            self.load += self.store.size(state) + 2 * RECORD_COST
            self.store.urgent[state.key] = None

    def _close(self, key: bytes, offset: int) -> None:
        if state := self.store.find(key):
            if state.seq:
                self.changes.append(state.last_change(offset))
            self.store.close(key, offset)
            self.load += 3 * (len(key) + RECORD_COST) + sum(map(len, state.published))
            if self._expiry:
                self._expiry.forget(key)

    def _refuse(self, record: Record, error: InvalidEventError) -> None:
        if record.offset() >= self._replay_until:
            # A fresh error, as the raised one keeps the decoded record alive through its traceback.
            self.dead_letters.append(DeadLetter(record, InvalidEventError(error.reason, error.detail)))
            self.load += size_of(record) + 2 * RECORD_COST  # with our headers
