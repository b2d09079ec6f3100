"""Tells a partition which of its keys are idle, and which hold an element that is too old."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable

from steadyset.engine.ageing import AgeingKey
from steadyset.engine.clock import Clock
from steadyset.engine.key_state import KeyState
from steadyset.engine.recipe import Recipe
from steadyset.engine.schedule import Schedule
from steadyset.events.batch import EventBatch
from steadyset.records.restoring import Restored
from steadyset.solvers.protocol import NOTHING, Effect


class Timeline:
    """For `key-ttl` and `max-age`. `at` is an event's place in the batch that was last begun."""

    def __init__(self, recipe: Recipe, restored: Restored | None) -> None:
        self._window = recipe.window
        self._ttl = None if recipe.key_ttl is None else math.floor(recipe.key_ttl * 1000) + 1
        self._idle, self._ageing = Schedule(), Schedule()
        self.clock = Clock(restored.marker.clock if restored else [])
        self._times: list[int | None] = []
        self._deadlines: list[float] = []
        """When each event's element will be too old. Empty if none will be within the batch."""
        for key, stored in restored.keys.items() if restored else ():
            if stored.closed_at is None and self._ttl:
                self._idle.set(key, stored.seen + self._ttl)
            self._schedule(key, stored.oldest)

    def begin(self, batch: EventBatch, state: list[int]) -> EventBatch:
        """`state` is the clock's. Returns the batch to apply."""
        window, self._times = self._window, batch.times
        self.clock = Clock(state, window.leap if window else 0, batch.times, batch.ops)
        if window is None:
            return batch
        age, nows, self._deadlines = window.max_age, self.clock.nows, []
        if nows and min((time for time in set(batch.times) if time is not None), default=math.inf) + age <= nows[-1]:
            pairs = zip(batch.times, nows, strict=True)
            self._deadlines = [math.inf if time is None or time + age <= now else time + age for time, now in pairs]
        return window.dated(batch, self.clock)

    def calm_until(self, start: int, end: int) -> int:
        """The first of these events at which a key may be idle, or one of them too old; or else their end."""
        nows = self.clock.nows
        shortest = min(self._ttl or math.inf, self._window.max_age if self._window else math.inf)
        end = bisect_left(nows, min(self._idle.first, nows[start] + shortest), start, end)
        return bisect_left(nows, min(self._deadlines[start:end], default=math.inf), start, end)

    def idle_keys(self, at: int) -> Iterable[bytes]:
        return self._idle.take(self.clock.nows[at])

    def ageing_keys(self, at: int) -> Iterable[bytes]:
        return self._ageing.take(self.clock.nows[at])

    def take_ageing(self, start: int, end: int, room: float, cost: Callable[[bytes], int]) -> tuple[int, list[bytes]]:
        """The first keys that are due during these events, as far as they fit, and the event at which the next is."""
        keys = []
        for key in self.ageing_keys(end - 1):
            keys.append(key)
            if (room := room - cost(key)) < 0 or len(keys) > end - start:
                break
        return bisect_left(self.clock.nows, self._ageing.first, start, end), keys

    def due_at(self, state: KeyState, start: int, end: int) -> int:
        """The first of these events at which the key may hold an element that is too old, or else their end."""
        if not isinstance(state, AgeingKey) or state.oldest is None or self._window is None:
            return end
        return bisect_left(self.clock.nows, state.oldest + self._window.max_age, start, end)

    def apply(self, state: KeyState, batch: EventBatch, at: int) -> Effect:
        return state.apply_in_time(batch, at, self.clock) if isinstance(state, AgeingKey) else state.apply(batch, at)

    def expire(self, state: KeyState, at: int) -> Effect:
        return state.expire(self.clock, at) if isinstance(state, AgeingKey) else NOTHING

    def touch(self, state: KeyState, at: int) -> bool:
        """The event is the key's own. Returns whether that has changed the state."""
        if self._ttl:
            state.seen = max(self.clock.nows[at], self._times[at] or 0)
            self._idle.set(state.key, state.seen + self._ttl)
        return bool(self._ttl)

    def follow(self, state: KeyState) -> None:
        if isinstance(state, AgeingKey):
            self._schedule(state.key, state.oldest)

    def forget(self, key: bytes) -> None:
        self._idle.forget(key)
        self._ageing.forget(key)

    def _schedule(self, key: bytes, oldest: int | None) -> None:
        if self._window and oldest is not None:
            self._ageing.set(key, oldest + self._window.max_age)
