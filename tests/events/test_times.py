"""Times as users have them."""

from datetime import UTC, date, datetime, timedelta, timezone

import msgpack
import numpy as np
import pytest

from steadyset.events.fields import Fields
from steadyset.events.reader import Demands, EventReader
from steadyset.settings.model import Settings
from tests.support.engine import record

NOON = 1_772_366_400_000  # 2026-03-01T12:00:00Z
DAY = NOON - 12 * 3_600_000


def reader(times="required", **settings):
    return EventReader(Demands(times=times), Fields.of(Settings(**settings)))


def time_of(given, **settings):
    batch = reader(**settings).read_rows([{"id": "a", "time": given}])
    return batch.contents[0] if batch.ops == ["refused"] else batch.times[0]


@pytest.mark.parametrize(
    "given",
    [
        *("2026-03-01T12:00:00Z", "2026-03-01t12:00:00z", "2026-03-01 12:00", "20260301T120000", " 2026-03-01T12:00 "),
        *("2026-03-01T13:00:00+01:00", "2026-03-01 07:00:00-05", "2026-03-01 13:00:00 +0100", "2026/3/1 12:00:00"),
        *("2026-03-01 12:00:00.000000123", "2026-03-01 12:00:00 UTC", "2026-03-01T13:00+01:00[Europe/Rome]"),
        *(NOON // 1000, NOON / 1000, NOON, NOON * 10**3, NOON * 10**6, str(NOON), "1772366400.0", "1.7723664e9"),
        datetime(2026, 3, 1, 12),
        datetime(2026, 3, 1, 14, tzinfo=timezone(timedelta(hours=2))),
        np.datetime64("2026-03-01T12:00:00.000000000"),
    ],
)
def test_one_time_in_many_forms(given):
    assert time_of(given) == NOON


def test_days_and_formats():
    assert time_of("2026-03-01") == time_of(date(2026, 3, 1)) == time_of(20260301, time_format="%Y%m%d") == DAY
    assert time_of("1/3/2026 12:00", time_format="%d/%m/%Y %H:%M") == NOON
    assert time_of("3/1/2026 7:00 AM -0500", time_format="%m/%d/%Y %I:%M %p %z") == NOON
    assert time_of("2026-03-01T12:00:00Z", time_format="%d/%m/%Y") == NOON
    joined = reader(time_field="day,hour").read_rows([{"id": "a", "day": "2026-03-01", "hour": "12:00"}])
    assert joined.times == [NOON]
    assert time_of("2026-03-01 7") == NOON - 5 * 3_600_000


@pytest.mark.parametrize("given", ["1/3/2026", "25/03/2026 12:00", "03-25-26", "1.3.2026", "March 1, 2026", "12:00"])
def test_day_and_month_are_never_guessed(given):
    error = time_of(given)
    assert (error.reason, "time-format" in error.detail) == ("bad-time", True)


@pytest.mark.parametrize(
    "given", [True, -1, float("nan"), float("inf"), 10**30, "1969-12-31", "2026-02-30", [1], {"s": 1}, b"x", "\ud800"]
)
def test_a_bad_time_is_refused(given):
    assert time_of(given).reason == "bad-time"


@pytest.mark.parametrize("given", [None, "", " ", np.datetime64("NaT")])
def test_a_missing_time_is_refused(given):
    assert time_of(given).reason == "missing-field"


def test_where_a_record_has_its_time():
    own = msgpack.packb({"id": "a", "time": datetime(2026, 3, 1, 12, tzinfo=UTC)}, datetime=True)
    published = {"id": "a", "steadyset.time": DAY}
    values = [own, published, {"op": "tick"}, {"op": "remove", "id": "a"}, None, {"op": "withdraw", "id": "a"}]
    records = [record(at, value, timestamp=7) for at, value in enumerate(values)]
    assert reader().read_records(records).times == [7, DAY, 7, 7, 7, None]
    assert reader(time_field="time").read_records(records).times == [NOON, DAY, 7, None, None, None]
    untimed = [
        record(0, {"op": op, "id": "a", "steadyset.time": None}, timestamp=7) for op in ("remove", "close", "add")
    ]
    batch = reader().read_records(untimed)
    assert (batch.times, batch.ops) == ([None] * 3, ["remove", "close", "refused"])
    assert reader("timestamps").read_records(records).times == [7, 7, 7, 7, 7, None]


@pytest.mark.parametrize(
    ("given", "seconds"), [("90s", 90), ("15m", 900), ("36h", 129_600), ("7d", 604_800), ("1e2", 100)]
)
def test_durations(given, seconds):
    settings = Settings(max_age=given, key_ttl=given, tick=given)
    assert settings.max_age == settings.key_ttl == settings.tick == seconds
