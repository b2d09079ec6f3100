"""Where an event has its time, and which events must have one."""

from collections.abc import Sequence
from typing import Any, Literal

from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, TICK, WITHDRAW, Op
from steadyset.events.fields import Fields
from steadyset.events.hints import Hints
from steadyset.events.numbers import Numbers
from steadyset.events.paths import Rows, either
from steadyset.events.times import STAMP, milliseconds, stamped

Times = Literal["required", "timestamps", "if readable"]
"""For `max-age`, for `key-ttl` alone, and to hand them on. With a `time-field` they are always required."""

_LIKE_A_DATE = range(19_700_101_000, 21_000_101_000)
"""20240131, read as seconds."""


class TimeReader:
    def __init__(self, times: Times, fields: Fields, numbers: Numbers, hints: Hints | None) -> None:
        self._named = "time" in fields.named
        self._times = "required" if self._named else times
        self._fields, self._numbers = fields, numbers
        self._warn = hints.once if hints else lambda topic, warning: None

    def read(self, rows: Rows, op: Op, timestamps: Sequence[Any] | None) -> Sequence[int | None]:
        """`timestamps` are the records' own. Rows have none."""
        nothing: list[Any] = [None] * len(rows.maps)
        if op == WITHDRAW:  # it may be sent from anywhere, at any time
            return nothing
        if timestamps and self._times == "timestamps":
            return timestamps
        stamps = rows.at(STAMP)
        times = stamps and list(map(stamped, stamps))
        if self._named or not timestamps:
            times = either(self._of_fields(rows), times)
        elif rows.at("time"):
            self._warn("time", "max-age goes by the records' timestamps; to use their field, give --time-field time")
        if timestamps and (op == TICK or not self._named):
            own = list(timestamps) if min(timestamps) >= 0 else [time if time >= 0 else None for time in timestamps]
            times = either(times, own)
        if op in (ADD, TICK) and self._times == "required" and (times is None or None in times):
            if timestamps and not self._named:
                raise InvalidEventError("missing-field", "the record has no timestamp; set one, or give --time-field")
            raise InvalidEventError("missing-field", "the event has no time")
        return times or nothing

    def _of_fields(self, rows: Rows) -> list[int | None] | None:
        column = self._fields.column(rows, "time")
        times = column and list(map(self._one, column))
        if times and (times[0] or 0) in _LIKE_A_DATE:
            self._warn("date", "times like 20240131 count as seconds; if they are dates, give --time-format %Y%m%d")
        return times

    def _one(self, given: Any) -> int | None:
        try:
            return milliseconds(given, self._fields.time_format, self._numbers)
        except InvalidEventError as error:
            if self._times == "required":
                raise
            self._warn("time", f"rows whose time cannot be read count from when they are published: {error.detail}")
            return None
