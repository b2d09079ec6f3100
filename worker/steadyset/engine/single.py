"""One key with a clock of its own, for the library and for comparisons."""

from steadyset.engine.ageing import AgeingKey, state_of
from steadyset.engine.clock import Clock
from steadyset.engine.key_state import LONGEST_SKIM
from steadyset.engine.recipe import Recipe
from steadyset.errors import InvalidEventError
from steadyset.events.batch import CLOSE, LATE, REFUSED, TICK, EventBatch
from steadyset.records.outputs import Change
from steadyset.solvers.protocol import CHANGED, NOTHING
from steadyset.solvers.skimming import one_by_one


class SingleKey:
    def __init__(self, recipe: Recipe, key: bytes = b"") -> None:
        self.state = state_of(recipe, key)
        self._recipe = recipe
        self._clock = Clock([])
        self._taken = 0
        """The events of the batch that count for the clock."""

    def begin(self, batch: EventBatch) -> EventBatch:
        """Returns the batch to apply."""
        if (window := self._recipe.window) is None:
            return batch
        self._clock, self._taken = Clock(self._clock.state(self._taken), window.leap, batch.times, batch.ops), 0
        return window.dated(batch, self._clock)

    def add_all(self, batch: EventBatch, offset: int) -> list[Change]:
        """Of a batch of elements that has been begun. If the objective refuses one, the state is as it was."""
        state, changes = self.state, []
        saved = state.dump() if self._recipe.objective.fallible else None
        skims = self._recipe.objective.cheap_in_bulk and not self._recipe.window
        try:
            for start in range(0, len(batch), LONGEST_SKIM):
                some = range(start, min(start + LONGEST_SKIM, len(batch)))
                for at, effect, _ in state.skim(batch, some) if skims and len(some) > 1 else one_by_one(some):
                    if not effect:
                        changes.append(self.apply(batch, at, offset + at))
                    elif effect == CHANGED:
                        changes.append(state.take_change(offset + at))
        except InvalidEventError:
            self.state, self._taken = state_of(self._recipe, state.key, saved), 0
            raise
        return list(filter(None, changes))

    def apply(self, batch: EventBatch, at: int, offset: int) -> Change | None:
        """Raises InvalidEventError for an event that is refused."""
        op = batch.ops[at]
        if op == REFUSED:
            raise batch.contents[at]
        if op == CLOSE:
            self.state = state_of(self._recipe, self.state.key)
        state, passive = self.state, op in (CLOSE, TICK, LATE)
        if isinstance(state, AgeingKey):
            effect = state.expire(self._clock, at) if passive else state.apply_in_time(batch, at, self._clock)
        else:
            effect = NOTHING if passive else state.apply(batch, at)
        self._taken = at + 1
        return state.take_change(offset) if effect == CHANGED else None
