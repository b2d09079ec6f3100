"""Parsed Protobuf messages to plain values."""

from datetime import date
from operator import attrgetter
from typing import Any

from steadyset.events.registry import logical
from steadyset.events.registry.allowance import Allowance
from steadyset.events.registry.model import Convert

_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")


def _date(message: Any) -> date | dict[str, int]:
    try:
        return date(message.year, message.month, message.day)
    except ValueError:  # A birthday may have no year.
        return {"year": message.year, "month": message.month, "day": message.day}


def _decimal(message: Any) -> int | float:
    return logical.decimal(message.value, message.scale)


def _decimal_text(message: Any) -> int | float:
    text: str = message.value or "0"
    return int(text) if text.lstrip("+-").isdigit() else float(text)


_SCALARS: dict[str, Convert] = {
    "google.protobuf.Timestamp": lambda time: logical.from_nanos(time.seconds * 10**9 + time.nanos),
    "google.type.Date": _date,
    "google.type.Decimal": _decimal_text,
    "confluent.type.Decimal": _decimal,
} | {f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED}


class Conversions:
    """Works out once for each type what to do with its fields."""

    def __init__(self, allowance: Allowance) -> None:
        self.most_fields = 3
        """The number of fields of the widest message so far. Those in _SCALARS have at most 3."""
        self._allowance = allowance
        self._known = _SCALARS | {
            "google.protobuf.Struct": self._struct,
            "google.protobuf.ListValue": self._list,
            "google.protobuf.Value": self._value,
        }

    def of_message(self, descriptor: Any) -> Convert:
        if descriptor.full_name in self._known:
            return self._known[descriptor.full_name]
        if descriptor.name == "VariableScaleDecimal" and set(descriptor.fields_by_name) == {"scale", "value"}:
            return _decimal  # Debezium's, which Confluent's converter moves to another package
        allowance = self._allowance
        fields: list[tuple[str, bool, Convert | None]] = []

        def convert(message: Any) -> dict[str, Any]:
            allowance.spend(len(fields) + 1)
            allowance.descend()
            row = {}
            for name, may_be_unset, convert_field in fields:
                if not may_be_unset or message.HasField(name):
                    value = getattr(message, name)
                    row[name] = convert_field(value) if convert_field else value
            allowance.ascend()
            return row

        self._known[descriptor.full_name] = convert  # before its fields, which may be of this type
        fields.extend((field.name, field.has_presence, self._of_field(field)) for field in descriptor.fields)
        self.most_fields = max(self.most_fields, len(fields))
        return convert

    def _of_field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_value = self._of_one(field.message_type.fields_by_name["value"]) or (lambda value: value)
            # Sorted, as the parser's order differs between processes.
            return lambda entries: {_key_text(key): of_value(entries[key]) for key in sorted(entries)}
        convert = self._of_one(field)
        if not field.is_repeated:
            return convert
        return (lambda values: list(map(convert, values))) if convert else (lambda values: values[:])

    def _of_one(self, field: Any) -> Convert | None:
        if field.message_type:
            return self.of_message(field.message_type)
        if field.enum_type is None:
            return None
        if field.enum_type.full_name == "google.protobuf.NullValue":
            return lambda _: None
        names = {value.number: value.name for value in reversed(field.enum_type.values)}  # The first alias counts.
        return lambda number: names.get(number) or str(number)

    def _struct(self, message: Any) -> dict[str, Any]:
        return {name: self._value(message.fields[name]) for name in sorted(message.fields)}

    def _list(self, message: Any) -> list[Any]:
        return list(map(self._value, message.values))

    def _value(self, message: Any) -> Any:
        self._allowance.spend(1)
        kind = message.WhichOneof("kind")
        if kind == "struct_value":
            return self._struct(message.struct_value)
        if kind == "list_value":
            return self._list(message.list_value)
        return None if kind in (None, "null_value") else getattr(message, kind)


def _key_text(key: str | int) -> str:
    """As in Protobuf's JSON."""
    return str(key).lower() if isinstance(key, bool) else str(key)
