"""A partition's time. It comes from the input, so that a replay sees the same."""

from collections.abc import Sequence
from itertools import islice

from steadyset.events.batch import TICK, Op

_RECENT = 5
_QUORUM = 3


class Clock:
    """Over one batch, in milliseconds. It never turns back.

    A tick moves it at once, and so does an event that is at most a `leap` ahead. To go further, three of five events
    in a row must agree, so one or two wild times move nothing.
    """

    def __init__(
        self, state: Sequence[int], leap: int = 0, times: Sequence[int | None] = (), ops: Sequence[Op] = ()
    ) -> None:
        self._state, self._times = state or [0], times
        self.nows: list[int] = []
        """Its reading after each event."""
        now, *seen = self._state
        for time, op in zip(times, ops, strict=True):
            if time is not None:
                seen.append(time)
                if time <= now:
                    pass
                elif time <= now + leap or op == TICK:
                    now = time
                elif len(recent := sorted(seen[-_RECENT:])) >= _QUORUM and (agreed := recent[-_QUORUM]) > now:
                    now = agreed
                    for later in recent[-_QUORUM:]:
                        now = later if later <= now + leap else now
            self.nows.append(now)

    def state(self, events: int) -> list[int]:
        """After so many of the batch's events: the reading, and the last few times."""
        backwards = map(self._times.__getitem__, reversed(range(events)))
        latest = list(islice((time for time in backwards if time is not None), _RECENT))
        recent = [*self._state[1:], *reversed(latest)][-_RECENT:]
        return [self.nows[events - 1] if events else self._state[0], *recent]
