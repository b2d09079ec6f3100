"""What a yardstick may choose from: a key's live elements after each prefix, under the objective of that time."""

from collections.abc import Iterator

from steadyset.engine.clock import Clock
from steadyset.engine.recipe import Recipe
from steadyset.engine.window import Moment
from steadyset.errors import InvalidEventError
from steadyset.events.batch import CLOSE, ELEMENT_OPS, PIN, PROFILE, REMOVE, UNPIN, WITHDRAW, Op
from steadyset.objectives.dated import DATE, INNER
from steadyset.objectives.protocol import Features, Selection
from steadyset.solvers.protocol import Held
from steadyset.study.replay import Tick, prefix_lengths
from steadyset.study.stream import Stream


class Live:
    """All that a key has been sent and has not had removed. It refuses the pins that the engine refuses."""

    def __init__(self, recipe: Recipe, key: bytes) -> None:
        self._objective = recipe.objective.for_key(key)
        self._k: int = recipe.settings["k"]
        self._dated = recipe.window is not None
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
        if op in (REMOVE, WITHDRAW):
            self._objective.forget(id)
            self.pins.pop(id, None)
            self.others.pop(id, None)
        elif op == PROFILE:
            self._objective.set_profile(content)
        elif op == UNPIN and id in self.pins:
            self.others[id] = self.pins.pop(id)
        elif op in ELEMENT_OPS and self._accepts(content):
            if self._dated and (held := self.others.get(id) or self.pins.get(id)):
                content = [*max(held[:INNER], content[:INNER]), content[INNER]]
            if op != PIN and id not in self.pins:
                self.others[id] = content
            elif self._may_pin(id, content):
                self.others.pop(id, None)
                self.pins[id] = content
            else:
                return
            self._objective.observe(id, content)

    def expire(self, moment: Moment) -> None:
        """Also fills the sample up from the window, which is more than a key can do."""
        for id in [id for id, features in (self.pins | self.others).items() if features[DATE] <= moment.cutoff]:
            if id in self.others and (features := moment.redated(self.others[id])):
                self.others[id] = features
            else:
                self._objective.forget(id)
                self.others.pop(id, None)
        for id, features in self.others.items():
            self._objective.observe(id, features)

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
    if window := recipe.window:
        clock = Clock([], window.leap, batch.times, batch.ops)
        batch = window.dated(batch, clock)
    for length in prefix_lengths(len(stream.events), prefixes):
        for at in range(done, length):
            if batch.ops[at] == CLOSE:
                live = Live(recipe, stream.key)
            else:
                live.apply(batch.ops[at], batch.ids[at], batch.contents[at])
        if window:
            live.expire(window.moment(clock, length - 1))
        yield live
        tick(length - done)
        done = length
