"""Applies batches of one partition's events to its keys."""

import math
import sys
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from time import monotonic

from steadyset.engine.ageing import state_of
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe
from steadyset.engine.slices import Slicer
from steadyset.engine.store import KeyStore
from steadyset.engine.timeline import Timeline
from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, CLOSE, KEYLESS_OPS, LATE, REFUSED, REMOVE, UNPIN, WITHDRAW, EventBatch
from steadyset.limits import RECORD_COST
from steadyset.records.checkpoints import Restored
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change
from steadyset.solvers.protocol import CHANGED, NOTHING, QUIET, Effect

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
        self.late = 0
        """Elements that were too old when they arrived."""
        self.load = 0
        """About how many bytes it takes to write those results, with their summaries and checkpoints."""
        self.net = bool(restored and restored.marker.withholding)
        self.until = sys.maxsize
        """A backfill takes no record from this offset on."""
        if restored and restored.marker.backfill:
            self.until = restored.marker.processed if restored.marker.until is None else restored.marker.until
        self._unreleased: list[bytes] | None = None
        self._sweeping = False
        """Whether the last record may have more to do to other keys."""
        self.out_of_order = False
        """Whether some keys are ahead of others, so that nothing may be committed."""
        self._work: Iterator[None] | None = None
        self._max_load = math.inf
        self._slicer = Slicer(self.store, recipe.longest_slice)
        self._applied = 0
        """How many of the batch's events."""
        self._recipe = recipe
        self._replay_until = restored.marker.processed if restored else 0
        self._timeline = Timeline(recipe, restored) if recipe.timed else None

    @property
    def processed(self) -> int:
        return max(self.position, self._replay_until)

    @property
    def finished(self) -> int:
        """All that the records below this offset set off has been done."""
        return self.position - self._sweeping

    @property
    def group_offset(self) -> int:
        """It stays before a record that may have keys left to visit, so that the group's lag shows the work."""
        return self.processed - (self.finished < self.processed)

    @property
    def unfinished(self) -> bool:
        """Whether `go_on` has work left, which must be done before the next batch."""
        return self._work is not None

    def clock(self) -> list[int]:
        """As it stood at `finished`."""
        return self._timeline.clock.state(self._applied - self._sweeping) if self._timeline else []

    def skip_to(self, offset: int) -> None:
        """There is no record to apply below this offset."""
        self.position = max(self.position, min(offset, self.until))

    def apply(self, batch: EventBatch, max_load: float = math.inf, deadline: float = math.inf) -> None:
        assert not self.unfinished
        if self._timeline:
            batch = self._timeline.begin(batch, self.clock())
        self._work, self._applied = self._steps(batch), 0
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
        """Takes the batch slice by slice, and yields wherever it can pause.

        An event that reaches beyond its own key is a slice by itself, and a sweep of the other keys follows it.
        """
        start, last = 0, bisect_left(batch.offsets, self.until)
        reaching = (WITHDRAW, UNPIN) if self._recipe.window else (WITHDRAW,)  # a pin may be about to grow too old
        stops = [at for at, op in enumerate(batch.ops) if op in reaching] if batch.ops.count(ADD) < len(batch) else []
        stops.append(len(batch))
        while start < last:
            if start:
                yield
            began, calm = monotonic(), min(stops[bisect_left(stops, start)], last)
            if self._timeline:
                calm = self._timeline.calm_until(start, calm)
            end = self._slicer.end(batch, start, calm, self._max_load - self.load) if calm > start else start + 1
            yield from self._apply_slice(batch, start, end)
            self._slicer.took(end - start, monotonic() - began)
            self.position, self._applied, self._sweeping = batch.offsets[end - 1] + 1, end, calm == start
            if self._sweeping:
                yield from self._sweep(batch, start)
            self._sweeping, start = False, end
        if last < len(batch):
            self.skip_to(self.until)

    def _sweep(self, batch: EventBatch, at: int) -> Iterator[None]:
        """A key whose checkpoint is from this event or later has been visited before a restart."""
        offset, store, timeline = batch.offsets[at], self.store, self._timeline
        for key in store.may_hold(batch.ids[at]) if batch.ops[at] == WITHDRAW else ():
            if store.applied(key) < offset and (state := store.find(key)):
                if effect := state.apply(batch, at):
                    self._hasten(state)
                    self._note(state, effect, offset)
                yield
        if timeline is None:
            return
        for key in timeline.idle_keys(at):
            self._close(key, offset)
            yield
        for key in timeline.ageing_keys(at):
            if state := store.find(key):
                if effect := timeline.expire(state, at):
                    self._note(state, effect, offset)
                timeline.follow(state)
                yield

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
                        self._note_own(state, effect, batch, at)
                    else:
                        yield at
                self._note_own(state, NOTHING, batch, some[-1])
            yield from run

    def _apply_event(self, key: bytes, batch: EventBatch, at: int) -> None:
        op, store = batch.ops[at], self.store
        if op == REFUSED:
            self._refuse(batch, at, batch.contents[at])
            return
        if op == LATE or op in KEYLESS_OPS:
            self.late += op == LATE and batch.offsets[at] >= self._replay_until
            return
        if op == CLOSE:
            self._close(key, batch.offsets[at])
            return
        apply = self._timeline.apply if self._timeline else KeyState.apply
        if state := store.live.get(key) or store.find(key):
            effect = apply(state, batch, at)
        elif op in (REMOVE, UNPIN):
            return
        else:
            state = state_of(self._recipe, key)
            if not (effect := apply(state, batch, at)):
                return
            store.open(state)
        if effect == CHANGED and op == REMOVE:
            self._hasten(state)  # what must be forgotten does not wait for the periodic checkpoint
        self._note_own(state, effect, batch, at)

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

    def _note_own(self, state: KeyState, effect: Effect, batch: EventBatch, at: int) -> None:
        if self._timeline and self._timeline.touch(state, at):
            effect |= QUIET
        if effect:
            if batch.sizes:
                self.load += batch.sizes[at]  # by about this much its checkpoint, or its change, has grown
                self.store.growth[state.key] += batch.sizes[at]
            self._note(state, effect, batch.offsets[at])

    def _note(self, state: KeyState, effect: Effect, offset: int) -> None:
        state.offset = offset
        if self._timeline:
            self._timeline.follow(state)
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
            if self._timeline:
                self._timeline.forget(key)

    def _refuse(self, batch: EventBatch, at: int, error: InvalidEventError) -> None:
        if batch.offsets[at] >= self._replay_until:
            self.dead_letters.append(letter := batch.dead_letter(at, error))
            self.load += letter.size + 2 * RECORD_COST  # with our headers
