"""A length of time: seconds, or a number with a unit, such as 90s, 15m, 36h or 7d."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from steadyset.terminal import quoted

_UNITS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}
_WRITTEN = r"^ *(\d+\.?\d*|\.\d+) *([smhdSHD]?) *$"  # M could mean months
_LONGEST = 1e12


def _seconds(given: Any) -> float:
    seconds = given.total_seconds() if isinstance(given, timedelta) else 0.0
    if isinstance(given, str) and (written := re.match(_WRITTEN, given)):
        seconds = float(written[1]) * _UNITS.get(written[2].lower(), 1)
    elif not isinstance(given, bool):
        with suppress(TypeError, ValueError, OverflowError):
            seconds = float(given)
    if not 0 < seconds <= _LONGEST:
        raise ValueError(f"should be seconds above 0, or like 90s, 15m, 36h or 7d, not {quoted(given)}")
    return seconds


Duration = Annotated[
    float,
    BeforeValidator(_seconds),
    WithJsonSchema({"type": ["number", "string"], "exclusiveMinimum": 0, "maximum": _LONGEST, "pattern": _WRITTEN}),
]
