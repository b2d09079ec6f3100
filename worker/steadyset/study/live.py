"""What a yardstick may choose from: a key's live elements after each prefix, under the objective of that time."""

from collections.abc import Iterator

from steadyset.engine.recipe import Recipe
from steadyset.errors import InvalidEventError
from steadyset.events.batch import CLOSE, ELEMENT_OPS, PIN, PROFILE, REMOVE, UNPIN, Op
from steadyset.objectives.protocol import Features, Selection
from steadyset.solvers.protocol import Held
from steadyset.study.replay import Tick, prefix_lengths
from steadyset.study.stream import Stream


class Live:
    """All that a key has been sent and has not had removed. It refuses the pins that the engine refuses."""

    def __init__(self, recipe: Recipe, key: bytes) -> None:
        self._objective = recipe.objective.for_key(key)
        self._k: int = recipe.settings["k"]
        self.pins: Held = {}
        self.others: Held = {}

    @property
    def places(self) -> int:
        """Those that the pins leave."""
        return self._k - len(self.pins)

    def pinned(self) -> Selection:
        """Every choice starts from here, so the pins count in its value and in its quotas."""
        return self._objective.empty().extended(self.pins.values())

    def apply(self, op: Op, id: str, content: Features) -> None:
        if op == REMOVE:
            self._objective.forget(id)
            self.pins.pop(id, None)
            self.others.pop(id, None)
        elif op == PROFILE:
            self._objective.set_profile(content)
        elif op == UNPIN and id in self.pins:
            self.others[id] = self.pins.pop(id)
        elif op in ELEMENT_OPS and self._accepts(content):
            if op != PIN and id not in self.pins:
                self.others[id] = content
            elif self._may_pin(id, content):
                self.others.pop(id, None)
                self.pins[id] = content
            else:
                return
            self._objective.observe(id, content)

    def _accepts(self, features: Features) -> bool:
        try:
            if self._objective.fallible:
                self._objective.empty().gain(features)
        except InvalidEventError:
            return False
        return True

    def _may_pin(self, id: str, features: Features) -> bool:
        rest = [pin for other, pin in self.pins.items() if other != id]
        try:
            return len(rest) < self._k and self._objective.empty().extended(rest).admits(features)
        except InvalidEventError:
            return False


def live_along(stream: Stream, tick: Tick, prefixes: int) -> Iterator[Live]:
    """Each is valid only until the next is asked for."""
    recipe = stream.recipe()
    live, batch, done = Live(recipe, stream.key), stream.batch(recipe), 0
    for length in prefix_lengths(len(stream.events), prefixes):
        for at in range(done, length):
            if batch.ops[at] == CLOSE:
                live = Live(recipe, stream.key)
            else:
                live.apply(batch.ops[at], batch.ids[at], batch.contents[at])
        yield live
        tick(length - done)
        done = length
