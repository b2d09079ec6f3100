"""One key with a clock of its own, for the library and for comparisons."""

from steadyset.core.key import Key
from steadyset.core.recipe import Recipe
from steadyset.errors import InvalidEventError
from steadyset.events.batch import CLOSE, REFUSED, TICK, EventBatch
from steadyset.records.outputs import Change
from steadyset.solvers.protocol import CHANGED


class SingleKey:
    def __init__(self, recipe: Recipe, name: bytes = b"") -> None:
        self.key, self._recipe, self._clock = Key(recipe, name), recipe, recipe.clock([])

    def apply_all(self, batch: EventBatch, offset: int) -> list[Change]:
        """If the objective refuses one event, the key is as it was before the first."""
        saved, clock = self.key.backup(), self._clock.state()
        try:
            return [change for at in range(len(batch)) if (change := self.apply(batch, at, offset + at)) is not None]
        except InvalidEventError:
            self.key, self._clock = Key(self._recipe, self.key.name, saved), self._recipe.clock(clock)
            raise

    def apply(self, batch: EventBatch, at: int, offset: int) -> Change | None:
        """Raises InvalidEventError for an event that is refused, which moves nothing."""
        op, content, clock, window = batch.ops[at], batch.contents[at], self._clock, self._recipe.window
        if op == REFUSED:
            raise content
        is_late = False
        if window:
            clock.begin_record()
            clock.advance(batch.times[at], op == TICK)
            is_late = not window.admits(op, content, batch.times[at], clock)
        if op == CLOSE:
            self.key = Key(self._recipe, self.key.name)
            return None
        try:
            if is_late or op == TICK:
                effect = self.key.expire(clock)
            else:
                effect = self.key.apply(op, batch.ids[at], content, batch.data[at], clock)
        except InvalidEventError:
            clock.undo_record()
            raise
        return self.key.take_change(offset) if effect == CHANGED else None
