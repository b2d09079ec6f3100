"""What `max-age` means for an element: when it counts as having arrived, and when it is too old."""

from typing import NamedTuple

from msgspec.structs import replace

from steadyset.engine.clock import Clock
from steadyset.events.batch import ADD, LATE, PIN, EventBatch
from steadyset.objectives.dated import DATE, INNER, LEAD
from steadyset.objectives.protocol import Features

_LEAPS_PER_WINDOW = 4


class Moment(NamedTuple):
    cutoff: int
    """An element of this date or before is too old."""
    limit: int
    """No element gets a later date."""
    horizon: int
    """A later time than this is one that no recent event bears out."""

    def redated(self, features: Features) -> Features | None:
        """For an element whose date is too old. It stays if its own time is later, and has turned out to be true."""
        time = features[DATE] + features[LEAD]
        date = min(time, self.limit)
        return [date, time - date, features[INNER]] if self.cutoff < time <= self.horizon else None


class Window:
    """An element that is far ahead of the clock gets a date near the clock, so that a wild time cannot keep it."""

    def __init__(self, max_age: int) -> None:
        self.max_age = max_age
        self.leap = max_age // _LEAPS_PER_WINDOW

    def dated(self, batch: EventBatch, clock: Clock) -> EventBatch:
        """With a date in each element's features, and with LATE for those that come too late."""
        ops, contents, max_age, leap = list(batch.ops), list(batch.contents), self.max_age, self.leap
        for at, (op, given, now) in enumerate(zip(batch.ops, batch.times, clock.nows, strict=True)):
            if op == ADD or op == PIN:  # noqa: SIM109
                time = now if given is None else given
                date = time if time <= now + leap else now + leap
                contents[at] = [date, time - date, contents[at]]
                if time + max_age <= now and op == ADD:
                    ops[at] = LATE
        return replace(batch, ops=ops, contents=contents)

    def moment(self, clock: Clock, at: int) -> Moment:
        now, *recent = clock.state(at + 1)
        return Moment(now - self.max_age, now + self.leap, max(now + self.leap, *recent))
