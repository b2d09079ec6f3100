"""Applies events to one key at a time, and gathers what comes of them."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import groupby

from steadyset.engine.ageing import state_of
from steadyset.engine.key_state import LONGEST_SKIM, KeyState
from steadyset.engine.recipe import Recipe
from steadyset.engine.store import KeyStore
from steadyset.engine.timeline import Timeline
from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, CLOSE, KEYLESS_OPS, LATE, REFUSED, REMOVE, SKIPPED, UNPIN, EventBatch
from steadyset.limits import RECORD_COST
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change
from steadyset.records.restoring import Restored
from steadyset.solvers.protocol import CHANGED, NOTHING, QUIET, Effect

_SHORTEST_SKIM = 8


class Keys:
    """`Partition` completes it, with the order of the work and its pauses. A generator yields where it may pause."""

    def __init__(self, recipe: Recipe, restored: Restored | None) -> None:
        self.store = KeyStore(recipe, restored)
        self.changes: list[Change] = []
        self.dead_letters: list[DeadLetter] = []
        self.late = 0
        """Elements that were too old when they arrived."""
        self.load = 0
        """About how many bytes it takes to write those results, with their summaries and checkpoints."""
        self.net = bool(restored and restored.marker.withholding)
        self.out_of_order = False
        """Whether some keys are ahead of others, so that nothing may be committed."""
        self._recipe = recipe
        self._replay_until = restored.marker.processed if restored else 0
        self._timeline = Timeline(recipe, restored) if recipe.timed else None

    def _apply_events(self, key: bytes, batch: EventBatch, places: list[int], only_adds: bool) -> Iterator[None]:
        if places and batch.offsets[places[0]] < self._replay_until:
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

    def _apply_while_ageing(
        self, key: bytes, batch: EventBatch, places: list[int], span: range, aged: set[tuple[bytes, int]]
    ) -> Iterator[None]:
        """Its events, and between them each expiry at the event that causes it. `aged` gets those of other keys."""
        assert self._timeline is not None
        start = span.start
        while (state := self.store.find(key)) and (due := self._timeline.due_at(state, start, span.stop)) < span.stop:
            before, until = bisect_left(places, due), bisect_left(places, due + 1)
            yield from self._apply_events(key, batch, places[:before], only_adds=False)
            yield from self._apply_events(key, batch, places[before:until], only_adds=False)
            self.out_of_order, changes = True, len(self.changes)
            self._expire(key, batch, due)
            if len(self.changes) > changes:
                aged.add((key, batch.offsets[due]))
            places, start = places[until:], due + 1
            yield
        yield from self._apply_events(key, batch, places, only_adds=False)
        if state := self.store.live.get(key):
            self._timeline.follow(state)

    def _expire(self, key: bytes, batch: EventBatch, at: int) -> None:
        if self._timeline and (state := self.store.find(key)):
            if effect := self._timeline.expire(state, at):
                self._note(state, effect, batch.offsets[at])
            self._timeline.follow(state)

    def _withdraw(self, key: bytes, batch: EventBatch, at: int) -> None:
        """A key whose checkpoint is from this event or later has had its turn before a restart."""
        state = self.store.find(key) if self.store.applied(key) < batch.offsets[at] else None
        if state and (effect := state.apply(batch, at)):
            self._hasten(state)
            self._note(state, effect, batch.offsets[at])

    def _after_skimming(self, key: bytes, batch: EventBatch, places: list[int], only_adds: bool) -> Iterator[int]:
        """Has the solver take many elements at once where it can, and yields the other events."""
        for op, group in [(ADD, places)] if only_adds else groupby(places, batch.ops.__getitem__):
            run = list(group)
            while op == ADD and len(run) >= _SHORTEST_SKIM and self._recipe.objective.cheap_in_bulk:
                if (state := self.store.find(key)) is None:
                    yield run.pop(0)
                    continue
                some, run = run[:LONGEST_SKIM], run[LONGEST_SKIM:]
                for at, effect, kept in state.skim(batch, some):
                    if effect:
                        self._note_own(state, effect, batch, at, kept or 1)
                    else:
                        yield at
                self._note_own(state, NOTHING, batch, some[-1])
            yield from run

    def _apply_event(self, key: bytes, batch: EventBatch, at: int) -> None:
        op, store = batch.ops[at], self.store
        if op == REFUSED:
            self._refuse(batch, at, batch.contents[at])
            return
        if op in (LATE, SKIPPED, *KEYLESS_OPS):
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

    def _note_own(self, state: KeyState, effect: Effect, batch: EventBatch, at: int, count: int = 1) -> None:
        """`count` elements of about this one's size have entered the state."""
        if self._timeline and self._timeline.touch(state, at):
            effect |= QUIET
        if effect:
            if batch.sizes:
                growth = count * batch.sizes[at]  # of its checkpoint, or of its change
                self.load += growth
                self.store.growth[state.key] += growth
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
            self.load += self.store.pool.release_cost(key)
            if self._timeline:
                self._timeline.forget(key)

    def _refuse(self, batch: EventBatch, at: int, error: InvalidEventError) -> None:
        if batch.offsets[at] >= self._replay_until:
            self.dead_letters.append(letter := batch.dead_letter(at, error))
            self.load += letter.size + 2 * RECORD_COST  # with our headers
