"""Takes a partition through its batches, in steps between which it can commit."""

import math
import sys
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter
from time import monotonic

from steadyset.engine.keys import Keys
from steadyset.engine.recipe import Recipe
from steadyset.engine.slices import Slicer
from steadyset.events.batch import ADD, UNPIN, WITHDRAW, EventBatch
from steadyset.limits import RECORD_COST
from steadyset.records.outputs import Change
from steadyset.records.restoring import Restored

_OVERTIME_SECONDS = 1.0
"""How long work may go on that should not stop at a commit's deadline, such as a slice that is half done."""
_by_offset = attrgetter("offset")


class Partition(Keys):
    """Its results pile up in `changes` and `dead_letters` until the caller takes them.

    After a restore it is fed from the offset of its last periodic checkpoint on. It skips what a key has applied
    already, and sends no dead letter twice.
    """

    def __init__(self, recipe: Recipe, restored: Restored | None = None) -> None:
        super().__init__(recipe, restored)
        self.position = restored.marker.resume if restored else 0
        """The offset of the next record."""
        self.until = sys.maxsize
        """A backfill takes no record from this offset on."""
        if restored and restored.marker.backfill:
            self.until = restored.marker.processed if restored.marker.until is None else restored.marker.until
        self._unreleased: list[bytes] | None = None
        self._sweeping = False
        """Whether the last record may have more to do to other keys."""
        self._work: Iterator[None] | None = None
        self._max_load = math.inf
        self._slicer = Slicer(self.store, recipe.longest_slice)
        self._applied = 0
        """How many of the batch's events."""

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

        An event that may reach any number of keys is a slice by itself, and a sweep of those keys follows it.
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
            end, ageing = self._next_slice(batch, start, calm)
            sweeping, end = end == start, max(end, start + 1)
            yield from self._apply_slice(batch, range(start, end), [] if sweeping else ageing)
            self._slicer.took(end - start, monotonic() - began)
            self.position, self._applied, self._sweeping = batch.offsets[end - 1] + 1, end, sweeping
            if sweeping:
                yield from self._sweep(batch, start, ageing)
            self._sweeping, start = False, end
        if last < len(batch):
            self.skip_to(self.until)

    def _next_slice(self, batch: EventBatch, start: int, calm: int) -> tuple[int, list[bytes]]:
        """Its end, which is its start if a sweep is needed, and the keys in which something may expire meanwhile."""
        room = self._max_load - self.load
        if calm == start:
            return start, []
        if not (self._timeline and self._recipe.window):
            return self._slicer.end(batch, start, calm, room), []
        end = self._slicer.end(batch, start, calm, room / 2)
        return self._timeline.take_ageing(start, end, room / 2, self._expiry_cost)

    def _expiry_cost(self, key: bytes) -> int:
        """At worst each member leaves in a change of its own."""
        return 2 * self.store.largest_size([key]) + RECORD_COST * (self._recipe.demands.k + 2)

    def _apply_slice(self, batch: EventBatch, span: range, ageing: list[bytes]) -> Iterator[None]:
        """Key by key, which keeps a key's state at hand. Keys are independent, so only the results need sorting."""
        by_key = defaultdict(list)
        for at, key in enumerate(batch.keys[span.start : span.stop], span.start):
            by_key[key].append(at)
        changes, dead_letters = len(self.changes), len(self.dead_letters)
        only_adds = batch.ops[span.start : span.stop].count(ADD) == len(span)
        aged: set[tuple[bytes, int]] = set()
        for key in ageing:
            yield from self._apply_while_ageing(key, batch, by_key.pop(key, []), span, aged)
        for key, places in by_key.items():
            yield from self._apply_events(key, batch, places, only_adds)
        self.store.note_use(by_key)

        def as_in_a_sweep(change: Change) -> tuple[int, bytes]:
            return change.offset, change.key if (change.key, change.offset) in aged else b""

        self.changes[changes:] = sorted(self.changes[changes:], key=as_in_a_sweep if aged else _by_offset)
        self.dead_letters[dead_letters:] = sorted(self.dead_letters[dead_letters:], key=_by_offset)
        self.out_of_order = False

    def _sweep(self, batch: EventBatch, at: int, ageing: list[bytes]) -> Iterator[None]:
        for key in self.store.may_hold(batch.ids[at]) if batch.ops[at] == WITHDRAW else ():
            if key is not None:
                self._withdraw(key, batch, at)
            yield
        if self._timeline:
            for key in self._timeline.idle_keys(at):
                self._close(key, batch.offsets[at])
                yield
            # By name, as a key can be due for an element that it no longer holds, and a restore would change that.
            for key in sorted([*ageing, *self._timeline.ageing_keys(at)]):
                self._expire(key, batch, at)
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
