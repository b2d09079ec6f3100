"""Times as people write them, turned into milliseconds since 1970. A time with no zone is UTC."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from steadyset.errors import InvalidEventError
from steadyset.events.numbers import AmbiguityError, Numbers, marks_of
from steadyset.terminal import quoted

STAMP = "steadyset.time"
"""The field in which `publish` hands a row's time on, in milliseconds. It stands in for the record's timestamp."""

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
_MOST_SECONDS = 10**11
"""The year 5138. Read as milliseconds it is 1973, so a number's size tells its unit."""
_END_OF_9999 = 253_402_300_800_000
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?)(:.*)?)?")
_YEAR_LAST = re.compile(
    r"\d\d?([-/.] ?)\d\d?\1(\d\d(?:\d\d)?)\b(?:(,? +|T)\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AP]M)?)?", re.I
)
_ZONED_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:Z|[-+]\d\d:\d\d)")
_ZONE_NAME = re.compile(r" ?(?:UTC|GMT)$|(?<=[\dZ])\[[\w/+-]+\]$")


def milliseconds(given: Any, format: str | None, numbers: Numbers) -> int | None:
    """None if the field is empty."""
    if type(given) in (int, float) and not format and 0 <= given < _MOST_SECONDS:
        return _since_1970(given)
    if type(given) is tuple:  # a date and a time of day, from two fields
        given = " ".join(str(part) for part in given if part is not None)
    if isinstance(given, np.datetime64):
        given = given.astype("datetime64[ms]").item()
    if type(given) is str:
        given = given.strip() or None
    if given is None:
        return None
    time = _read(given, format, numbers)
    if time is None or not 0 <= time < _END_OF_9999:
        raise InvalidEventError("bad-time", f"the time is {quoted(given)}, not one from 1970 to 9999")
    return time


def stamped(given: Any) -> int | None:
    if given is None or (type(given) is int and 0 <= given < _END_OF_9999):
        return given
    raise InvalidEventError("bad-time", f"{STAMP} is {quoted(given)}, not milliseconds since 1970")


def written(time: int) -> str:
    return f"{_EPOCH + min(time, _END_OF_9999 - 1) * _MILLISECOND:%Y-%m-%dT%H:%M:%SZ}"


def _read(given: Any, format: str | None, numbers: Numbers) -> int | None:
    if format and type(given) in (str, int) and (time := _formatted(str(given), format)) is not None:
        return time
    if type(given) in (int, float):
        return _since_1970(given)
    if isinstance(given, date):
        return _of_date(given) if given == given else None  # pandas' NaT is a date
    if type(given) is not str:
        return None
    if marks_of(given):
        return _since_1970(numbers.read_all([given], "the time")[0])
    if (time := _iso(given)) is not None:
        return time
    if format:
        raise InvalidEventError("bad-time", f"the time {quoted(given)} does not fit time-format {quoted(format)}")
    if shape := _YEAR_LAST.match(given):
        remedy = "give --time-format, such as '{}' or '{}'".format(*_formats_like(shape))
        raise AmbiguityError("bad-time", f"the time {quoted(given)} does not say whether the day comes first; {remedy}")
    remedy = "if it is a date in another form, give --time-format"
    raise InvalidEventError("bad-time", f"the time {quoted(given)} is no valid ISO 8601 and no number; {remedy}")


def _formats_like(shape: re.Match[str]) -> list[str]:
    between, year, before_hours, seconds, fraction, half_day = shape.groups()
    rest = "%Y" if len(year) == 4 else "%y"
    if before_hours:
        rest += f"{before_hours}{'%I' if half_day else '%H'}:%M" + ":%S" * bool(seconds) + ".%f" * bool(fraction)
        rest += f"{half_day[:-2]}%p" if half_day else ""
    return [between.join((*order, rest)) for order in (("%d", "%m"), ("%m", "%d"))]


def _since_1970(number: float) -> int | None:
    if 0 <= number < _MOST_SECONDS:
        return round(number * 1000)
    for per_millisecond in (1, 10**3, 10**6):
        if 0 <= number < _MOST_SECONDS * 1000 * per_millisecond:
            return int(number // per_millisecond)
    return None


def _of_date(given: date) -> int:
    time = given if isinstance(given, datetime) else datetime(given.year, given.month, given.day, tzinfo=UTC)
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def _iso(text: str) -> int | None:
    """ISO 8601, and the variants that databases and spreadsheets write, as long as the year comes first."""
    if len(text) < 17 and _ZONED_DATE.fullmatch(text):  # Python would take the zone for a time of day
        text = f"{text[:10]}T00:00{text[10:]}"
    with suppress(ValueError):
        return _of_date(datetime.fromisoformat(text))
    text = _ZONE_NAME.sub("", text.upper())
    if parts := _YEAR_FIRST.fullmatch(text):
        text = f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}" + (f"T{parts[4]:0>2}{parts[5] or ''}" if parts[4] else "")
    with suppress(ValueError):
        return _of_date(datetime.fromisoformat(re.sub(r" (?=[-+]\d\d:?\d\d$)", "", text)))
    return None


@lru_cache(maxsize=1_024)
def _formatted(text: str, format: str) -> int | None:
    try:
        return _of_date(datetime.strptime(text, format))
    except ValueError:
        return None
