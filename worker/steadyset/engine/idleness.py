"""Tells which keys have had no event for `key-ttl`."""

import math

from steadyset.core.clock import Clock
from steadyset.core.key import Key
from steadyset.core.recipe import Recipe
from steadyset.engine.timers import Timers
from steadyset.records.backend import Entry


class Idleness:
    """A key is idle from its last event's time. A time more than `key-ttl` ahead of the clock is doubted.

    Such a key is idle from the clock's reading at that event, unless the time has proved true when it falls due.
    """

    def __init__(self, clock: Clock, doubted_at: dict[bytes, int]) -> None:
        """It keeps those readings in `doubted_at`, for the checkpoints."""
        self._clock, self._doubted_at = clock, doubted_at
        self._doubts: dict[bytes, tuple[int, int]] = {}
        """The time that is doubted, and the key's `key-ttl`. In a replay, keys differ in their settings."""
        self.timers = Timers()

    def restore(self, name: bytes, entry: Entry, recipe: Recipe) -> None:
        self._watch(name, entry.seen, self._clock.now if entry.doubted_at is None else entry.doubted_at, _ttl(recipe))

    def touch(self, key: Key, time: int | None) -> None:
        now = self._clock.now
        key.seen = now if time is None else max(now, time)
        self._watch(key.name, key.seen, now, _ttl(key.recipe))

    def stays_open(self, key: Key, recipe: Recipe) -> bool:
        """Under new settings, by which it is watched from now on."""
        now, ttl = self._clock.now, _ttl(recipe)
        # A replay also doubts keys that are only ahead of it, so a doubt counts only if the time is still far ahead.
        reading = self._doubted_at.get(key.name, now) if key.seen > now + _ttl(key.recipe) else now
        self._watch(key.name, key.seen, reading, ttl)
        if key.name in self._doubts and reading + ttl <= now:
            return self.review_doubt(key.name, replaying=False)
        return key.seen + ttl > now

    def forget(self, name: bytes) -> None:
        self._end_doubt(name)
        self.timers.forget(name)

    def review_doubt(self, name: bytes, replaying: bool) -> bool:
        """For a key that is due. Returns whether it stays open.

        A replay closes no doubted key: any that had to close has done so, and the others may be ahead of the replay.
        """
        if name not in self._doubts:
            return False
        now, (time, ttl) = self._clock.now, self._doubts[name]
        if time <= now + ttl or self._clock.may_yet_reach(time, ttl):
            self._watch(name, time, now, ttl)
            return True
        if replaying:
            self.timers.set(name, now + 1)
        return replaying

    def _watch(self, name: bytes, seen: int, reading: int, ttl: int) -> None:
        if seen > reading + ttl:
            self._doubts[name], self._doubted_at[name] = (seen, ttl), reading
            self.timers.set(name, max(reading + ttl, self._clock.now + 1))
            return
        if self._doubts:
            self._end_doubt(name)
        self.timers.set(name, seen + ttl)

    def _end_doubt(self, name: bytes) -> None:
        if self._doubts.pop(name, None) is not None:
            del self._doubted_at[name]


def _ttl(recipe: Recipe) -> int:
    """The first millisecond after it."""
    assert recipe.key_ttl
    return math.floor(recipe.key_ttl * 1000) + 1
