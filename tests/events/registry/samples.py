"""Values with every kind of field, as they are written and as they must be read."""

from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

NOON, DAY = datetime(2024, 5, 6, 12, 0, 0, 123000, tzinfo=UTC), date(2024, 5, 6)
ID = UUID(int=7)


def record(name, /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": type} for key, type in fields.items()]}


def logical(type, name, /, **more):
    return {"type": type, "logicalType": name, **more}


def connect(type, name, **more):
    return {"type": type, "connect.name": name, **more}


POINT = record("geo.Point", lat="double", lon="double")
SITE = record("geo.Site", at="geo.Point")
VISIT = record("shop.Visit", site="geo.Site", next=["null", "geo.Point"])
A_VISIT = {"site": {"at": {"lat": 0.0, "lon": 2.5}}, "next": {"lat": 1.0, "lon": 3.0}}

_SCALE = {"connect.parameters": {"scale": "2"}}
_VARIABLE = record("Variable", scale="int", value="bytes") | {"connect.name": "io.debezium.data.VariableScaleDecimal"}
_AVRO_FIELDS = {
    "nothing": (["null", "string"], None, None),
    "either": (["null", "string", record("Inner", n="long")], {"n": 2**62}, {"n": 2**62}),
    "kind": ({"type": "enum", "name": "Kind", "symbols": ["WALK", "RIDE"]}, "RIDE", "RIDE"),
    "vector": ({"type": "array", "items": "float"}, [0.5, 1.5], [0.5, 1.5]),
    "nulls": ({"type": "array", "items": "null"}, [None] * 3, [None] * 3),
    "days": ({"type": "map", "values": logical("int", "date")}, {"a": DAY}, {"a": DAY}),
    "raw": ("bytes", b"\0\xff", b"\0\xff"),
    "price": (["null", logical("bytes", "decimal", precision=9, scale=2)], Decimal("-12.34"), -12.34),
    "whole": (logical("fixed", "decimal", name="Whole", size=9, precision=20), Decimal(2**60 + 1), 2**60 + 1),
    "whole_again": ("Whole", Decimal(5), 5),
    "millis": (["null", logical("long", "timestamp-millis")], NOON, NOON),
    "micros": (logical("long", "timestamp-micros"), NOON, NOON),
    "nanos": (logical("long", "timestamp-nanos"), 1714996800123000000, NOON),
    "local": (logical("long", "local-timestamp-millis"), NOON.replace(tzinfo=None), NOON),
    "never": (logical("long", "timestamp-millis"), 2**63 - 1, "9223372036854775 seconds from 1970"),
    "time_of_day": (logical("int", "time-millis"), 1500, 1500),
    "uuid": (logical("string", "uuid"), ID, str(ID)),
    "packed_uuid": (logical("fixed", "uuid", name="Uuid", size=16), ID.bytes, str(ID)),
    "unheard_of": (logical("int", "colour"), 3, 3),
    "connect_price": (connect("bytes", "org.apache.kafka.connect.data.Decimal", **_SCALE), b"\x04\xd2", 12.34),
    "debezium_day": (["null", connect("int", "io.debezium.time.Date")], 19849, DAY),
    "debezium_time": (connect("long", "io.debezium.time.MicroTimestamp"), 1714996800123000, NOON),
    "debezium_price": (_VARIABLE, {"scale": 1, "value": b"\x0f"}, 1.5),
    "debezium_price_again": ("Variable", {"scale": 0, "value": b"\x0f"}, 15),
}
AVRO_SCHEMA = record("Everything", **{name: case[0] for name, case in _AVRO_FIELDS.items()})
AVRO_WRITTEN, AVRO_READ = ({name: case[at] for name, case in _AVRO_FIELDS.items()} for at in (1, 2))


def proto_visit(message_class):
    visit = message_class(visit_id="a", count=2**62, kind=1, vector=[0.5], weights={2: 1.0, 1: 0.5}, till=0)
    visit.site.at.lon, visit.place.longitude, visit.rating.value = 2.5, 12.5, 0.0
    visit.at.seconds, visit.at.nanos = 1714996800, 123_000_000
    visit.day.year, visit.day.month, visit.day.day = 2024, 5, 6
    visit.price.value, visit.price.scale = b"\xfb\x2e", 2
    visit.extra.fields["none"].null_value = 0
    visit.extra.fields["list"].list_value.values.add().struct_value.fields["x"].bool_value = True
    return visit


PROTO_READ = {
    "visit_id": "a",
    "site": {"at": {"lat": 0.0, "lon": 2.5}},
    "count": 2**62,
    "kind": "RIDE",
    "vector": [0.5],
    "weights": {"1": 0.5, "2": 1.0},
    "raw": b"",
    "at": NOON,
    "rating": 0.0,
    "extra": {"list": [{"x": True}], "none": None},
    "place": {"latitude": 0.0, "longitude": 12.5},
    "day": DAY,
    "price": -12.34,
    "till": 0,
}


def exactly(value):
    """Tells 5 from 5.0, and a list from something that only equals one."""
    return repr(value)
