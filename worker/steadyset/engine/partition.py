"""Applies batches of one partition's events to its keys."""

import math
import sys
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from time import monotonic

from steadyset.engine.expiry import Expiry
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe
from steadyset.engine.slices import Slicer
from steadyset.engine.store import KeyStore
from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, CLOSE, REFUSED, REMOVE, UNPIN, EventBatch
from steadyset.limits import RECORD_COST
from steadyset.records.checkpoints import Restored
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change
from steadyset.solvers.protocol import CHANGED, QUIET, Effect

_SHORTEST_SKIM, _LONGEST_SKIM = 8, 256
_OVERTIME_SECONDS = 1.0
"""How long work may go on that should not stop at a commit's deadline, such as a slice that is half done."""
_by_offset = attrgetter("offset")


class Partition:
    """Its results pile up in `changes` and `dead_letters` until the caller takes them.

    After a restore it is fed from the offset of its last periodic checkpoint on. It skips what a key has applied
    already, and sends no dead letter twice.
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
        self.out_of_order = False
        """Whether some keys are ahead of others, so that nothing may be committed."""
        self._work: Iterator[None] | None = None
        self._max_load = math.inf
        self._slicer = Slicer(self.store, recipe.longest_slice)
        self._seen: dict[int, int] = {}
        """With a key-ttl: when the key of each of the slice's events counts as seen."""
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
        """Whether `go_on` has work left, which must be done before the next batch."""
        return self._work is not None

    def clock(self) -> list[int]:
        """As it stood at `finished`."""
        if self._expiry is None:
            return []
        return self._expiry.clock_before_the_last_tick() if self._closing else self._expiry.clock()

    def skip_to(self, offset: int) -> None:
        """There is no record to apply below this offset."""
        self.position = max(self.position, min(offset, self.until))

    def apply(self, batch: EventBatch, max_load: float = math.inf, deadline: float = math.inf) -> None:
        assert not self.unfinished
        self._work = self._steps(batch)
        self.go_on(max_load, deadline)

    def go_on(self, max_load: float = math.inf, deadline: float = math.inf) -> None:
        """Works on the batch until the load or the time is reached. It always gets something done."""
        self._max_load, overtime = max_load, max(deadline, monotonic()) + _OVERTIME_SECONDS
        for _ in self._work or ():
            if monotonic() > overtime if self.out_of_order else self.load >= max_load or monotonic() > deadline:
                return
        self._work = None

    def abandon(self) -> None:
        """Unfinished work refers back to the partition, and would keep all its keys in memory."""
        self._work = None

    def _steps(self, batch: EventBatch) -> Iterator[None]:
        """Takes the batch slice by slice, and closes idle keys in between. It yields wherever it can pause."""
        start, last = 0, bisect_left(batch.offsets, self.until)
        while start < last:
            if start:
                yield
            began, idle = monotonic(), False
            end = self._slicer.end(batch, start, last, self._max_load - self.load)
            if self._expiry:
                seen, idle = self._expiry.advance(batch, start, end)
                self._seen, end = dict(enumerate(seen, start)), start + len(seen)
            yield from self._apply_slice(batch, start, end)
            self._slicer.took(end - start, monotonic() - began)
            self.position, self._closing, start = batch.offsets[end - 1] + 1, idle, end
            for key in self._expiry.idle_keys() if self._expiry and idle else ():
                self._close(key, self.position - 1)
                yield
            self._closing = False
        if last < len(batch):
            self.skip_to(self.until)

    def _apply_slice(self, batch: EventBatch, start: int, end: int) -> Iterator[None]:
        """Key by key, which keeps a key's state at hand. Keys are independent, so only the results need sorting."""
        by_key = defaultdict(list)
        for at, key in enumerate(batch.keys[start:end], start):
            by_key[key].append(at)
        changes, dead_letters = len(self.changes), len(self.dead_letters)
        only_adds = batch.ops[start:end].count(ADD) == end - start
        for key, places in by_key.items():
            if batch.offsets[places[0]] < self._replay_until:
                applied = min(self.store.applied(key), self._replay_until - 1)
                places = [at for at in places if batch.offsets[at] > applied]
            for at in self._after_skimming(key, batch, places, only_adds) if len(places) >= _SHORTEST_SKIM else places:
                if self.out_of_order:
                    yield
                self.out_of_order = True
                try:
                    self._apply_event(key, batch, at)
                except InvalidEventError as error:
                    self._refuse(batch, at, error)
        self.changes[changes:] = sorted(self.changes[changes:], key=_by_offset)
        self.dead_letters[dead_letters:] = sorted(self.dead_letters[dead_letters:], key=_by_offset)
        self.out_of_order = False

    def _after_skimming(self, key: bytes, batch: EventBatch, places: list[int], only_adds: bool) -> Iterator[int]:
        """Has the solver take many elements at once where it can, and yields the other events."""
        for op, group in [(ADD, places)] if only_adds else groupby(places, batch.ops.__getitem__):
            run = list(group)
            while op == ADD and len(run) >= _SHORTEST_SKIM and self._recipe.objective.cheap_in_bulk:
                if (state := self.store.find(key)) is None:
                    yield run.pop(0)
                    continue
                some, run = run[:_LONGEST_SKIM], run[_LONGEST_SKIM:]
                for at, effect in state.skim(batch, some):
                    if effect:
                        self._note(state, effect, batch, at)
                    else:
                        yield at
                if self._expiry:
                    self._note(state, QUIET, batch, some[-1])
            yield from run

    def _apply_event(self, key: bytes, batch: EventBatch, at: int) -> None:
        op, store = batch.ops[at], self.store
        if op == REFUSED:
            self._refuse(batch, at, batch.contents[at])
            return
        if op == CLOSE:
            self._close(key, batch.offsets[at])
            return
        if state := store.live.get(key) or store.find(key):
            effect = state.apply(batch, at)
        elif op in (REMOVE, UNPIN):
            return
        else:
            state = KeyState(self._recipe, key)
            if not (effect := state.apply(batch, at)):
                return
            store.open(state)
        if effect == CHANGED and op == REMOVE:
            self._hasten(state)  # what must be forgotten does not wait for the periodic checkpoint
        if effect or self._expiry:
            self._note(state, effect, batch, at)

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

    def _note(self, state: KeyState, effect: Effect, batch: EventBatch, at: int) -> None:
        state.offset = offset = batch.offsets[at]
        if batch.sizes:
            self.load += batch.sizes[at]  # by about this much its checkpoint, or its change, has grown
            self.store.growth[state.key] += batch.sizes[at]
        if self._expiry:
            state.seen = self._seen[at]
            self._expiry.touch(state.key, state.seen)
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

    def _refuse(self, batch: EventBatch, at: int, error: InvalidEventError) -> None:
        if batch.offsets[at] >= self._replay_until:
            self.dead_letters.append(letter := batch.dead_letter(at, error))
            self.load += letter.size + 2 * RECORD_COST  # with our headers
