"""Decimals, dates and times, which all three formats keep in integers and bytes."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

from steadyset.errors import InvalidEventError
from steadyset.events.registry.model import Convert

CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
DEBEZIUM_DECIMAL = "io.debezium.data.VariableScaleDecimal"
"""A record of a scale and a value."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_INFINITE_DAYS = {2_146_033_979: "infinity", -2_147_472_692: "infinity", -2_147_472_691: "-infinity"}
"""As Debezium writes those of Postgres. Its older releases give infinity a negative number too."""
_INFINITE_NANOS = {2**63 - 1: "infinity", -(2**63): "-infinity"}
"""They would otherwise pass for times in 2262 and 1677."""
_MAX_DECIMAL_BYTES = 512
"""Over 1,200 digits. The work grows with the square of their number."""


def decimal(unscaled: bytes, scale: int) -> int | float:
    if len(unscaled) > _MAX_DECIMAL_BYTES:
        raise InvalidEventError("too-large", f"a decimal has {len(unscaled):,} bytes, over {_MAX_DECIMAL_BYTES}")
    number = int.from_bytes(unscaled, signed=True)
    return float(f"{number}e{-scale}") if scale else number  # Rounds once, and is quick for any scale.


def connect_scale(schema: Mapping[str, Any]) -> int:
    return int(schema.get("connect.parameters", {}).get("scale", 0))


# Databases write "infinity" as a time beyond the year 9999. As text it harms no record that has no use for the
# field, and unlike a number it cannot be mistaken for a time in another unit.
def day(days: int) -> date | str:
    try:
        return _EPOCH.date() + timedelta(days)
    except OverflowError:
        return _INFINITE_DAYS.get(days) or f"{days} days from 1970"


def instant(per_second: int, count: int) -> datetime | str:
    try:
        return _EPOCH + timedelta(0, 0, count * 10**6 // per_second)
    except OverflowError:
        return f"{count // per_second} seconds from 1970"


from_millis, from_micros, from_nanos = (partial(instant, 10**digits) for digits in (3, 6, 9))

CONNECT_TIMES: dict[str, Convert] = {
    "org.apache.kafka.connect.data.Date": day,
    "org.apache.kafka.connect.data.Timestamp": from_millis,
    "io.debezium.time.Date": day,
    "io.debezium.time.Timestamp": from_millis,
    "io.debezium.time.MicroTimestamp": from_micros,
    "io.debezium.time.NanoTimestamp": lambda count: _INFINITE_NANOS.get(count) or from_nanos(count),
}
