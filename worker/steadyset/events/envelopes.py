"""Takes a row out of Kafka Connect's `schema` wrapper, or out of a CloudEvent."""

import binascii
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from steadyset.errors import InvalidEventError
from steadyset.events.formats import rows_of
from steadyset.records.codec import UNDECODABLE
from steadyset.records.dead_letters import Headers
from steadyset.terminal import quoted

Map = dict[Any, Any]

FLATTENED = frozenset(("__deleted", "__op"))
"""What Debezium adds to a row that it has flattened."""

_WRAPPER = {"schema", "payload"}
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_LONGEST_DECIMAL, _LARGEST_SCALE = 256, 1_000


def likely_envelope(row: Map) -> str | None:
    inner = row["payload"] if row.keys() == _WRAPPER else row
    if type(inner) is dict and (inner.keys() >= {"op", "after"} or inner.keys() & FLATTENED):
        return "debezium"
    return "connect" if inner is not row else "cloudevents" if "specversion" in row else None


def unwrapped(row: Any, envelope: str | None, headers: Headers) -> Any:
    """For a person to look at. What does not fit the envelope stays as it is."""
    with suppress(InvalidEventError):
        if envelope == "cloudevents" and type(row) is dict:
            return from_cloud_event(row, headers)
        row = from_connect(row) if envelope else row
    is_change = envelope == "debezium" and type(row) is dict and row.keys() >= {"op", "after"}
    return row["after"] or row.get("before") if is_change else row


def from_connect(value: Any) -> Any:
    """What has no wrapper stays as it is."""
    if type(value) is not dict or value.keys() != _WRAPPER:
        return value
    try:
        return _typed(value["payload"], value["schema"])
    except (*UNDECODABLE, LookupError, AttributeError) as error:
        raise InvalidEventError("malformed", f"the payload does not fit its schema: {quoted(str(error))}") from None


def _typed(value: Any, schema: Any) -> Any:
    """Only the schema tells that some text is a decimal, or that a number counts days."""
    if value is None or schema is None:
        return value
    name = schema.get("name")
    if name == "org.apache.kafka.connect.data.Decimal" and type(value) is str:
        return decimal(value, int(schema["parameters"]["scale"]))
    if name in _DATES:
        return date(1970, 1, 1) + timedelta(days=value)
    if schema["type"] == "struct":
        for field in schema["fields"]:
            if ("name" in field or "items" in field or "fields" in field) and field["field"] in value:
                value[field["field"]] = _typed(value[field["field"]], field)
    elif schema["type"] == "array" and (schema["items"].keys() & {"name", "items", "fields"}):
        return [_typed(item, schema["items"]) for item in value]
    return value


def decimal(unscaled: str | bytes, scale: int) -> int | float:
    """As Java writes one: in two's complement, and in JSON in base64."""
    packed = unscaled if isinstance(unscaled, bytes) else binascii.a2b_base64(unscaled, strict_mode=True)
    if len(packed) > _LONGEST_DECIMAL or abs(scale) > _LARGEST_SCALE:
        raise ValueError("a decimal has too many digits")
    number = int.from_bytes(packed, signed=True)
    return float(f"{number}e{-scale}") if scale else number


def from_cloud_event(row: Map, headers: Headers) -> Map:
    """Its data, and beneath that its attributes. In the binary mode those are headers."""
    attributes: Map = {
        name.removeprefix("ce_"): content.decode(errors="replace")
        for name, content in headers
        if name.startswith("ce_") and content is not None
    }
    if "specversion" in attributes:
        return attributes | row
    if "specversion" not in row:
        raise InvalidEventError("malformed", "the value is no CloudEvent, as it has no specversion; check --envelope")
    data, encoded = row.pop("data", None), row.pop("data_base64", None)
    if data is None and encoded is not None:
        try:
            (data,) = rows_of([binascii.a2b_base64(encoded, strict_mode=True)])
        except UNDECODABLE:
            raise InvalidEventError("malformed", "the CloudEvent's data_base64 is not base64") from None
    if isinstance(data, InvalidEventError):
        raise data
    if data is not None and type(data) is not dict:
        raise InvalidEventError("malformed", f"the CloudEvent's data is {quoted(data)}, not a map")
    return row | (data or {})
