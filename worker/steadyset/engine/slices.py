"""Decides how many of a batch's events are applied between two points at which the partition can commit."""

from steadyset.engine.store import KeyStore
from steadyset.events.batch import EventBatch
from steadyset.limits import RECORD_COST

_AIM_SECONDS = 1.0
_GROWTH = 4


class Slicer:
    def __init__(self, store: KeyStore, longest: int) -> None:
        self._store = store
        self._longest = longest
        self._length = 1

    def end(self, batch: EventBatch, start: int, last: int, room: float) -> int:
        """The slice would fit the room, in bytes, even if each event made a change. It has at least one event."""
        count = min(self._length, last - start)
        while count > 1 and batch.sizes:
            keys = set(batch.keys[start : start + count])
            worst = sum(batch.sizes[start : start + count]) + self._store.largest_size(keys)
            worst += RECORD_COST * (count + 2 * len(keys))
            if worst <= room:
                break
            self._length = count = max(int(0.85 * count * room / worst), 1)
        return start + count

    def took(self, count: int, seconds: float) -> None:
        if count == self._length or seconds > _AIM_SECONDS:
            in_time = int(count * _AIM_SECONDS / max(seconds, 1e-6))
            self._length = max(min(in_time, _GROWTH * count, self._longest), 1)
