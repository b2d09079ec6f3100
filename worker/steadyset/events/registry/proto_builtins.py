"""The .proto files that a schema may import without a reference, since the registry has them built in."""

import re
from importlib import import_module
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto

_GOOGLES = re.compile(r"google/(?:protobuf|type|api|rpc)/[a-z0-9_]+\.proto")


def _field(name: str, number: int, declared: str) -> dict[str, Any]:
    """`declared` is its type as in a .proto file, such as `repeated string`."""
    label, _, type = declared.rpartition(" ")
    kind = {"type": "TYPE_MESSAGE", "type_name": type} if "." in type else {"type": f"TYPE_{type.upper()}"}
    return {"name": name, "number": number, "label": "LABEL_REPEATED" if label else "LABEL_OPTIONAL", **kind}


def _message(name: str, /, **fields: str) -> dict[str, Any]:
    """Its fields are numbered from 1."""
    return {"name": name, "field": [_field(field, number, fields[field]) for number, field in enumerate(fields, 1)]}


_PARAMS = _message("ParamsEntry", key="string", value="string") | {"options": {"map_entry": True}}
_META = _message(
    "Meta",
    doc="string",
    params="repeated .confluent.Meta.ParamsEntry",
    tags="repeated string",
    rules="repeated .confluent.Rule",
)
_RULE = _message("Rule", name="string", doc="string", expr="string", sql="string")
_DECIMAL = _message("Decimal", value="bytes", precision="uint32", scale="int32")
_VARIANT = _message("Variant", metadata="bytes", value="bytes")
_OPTIONS = {"file": "File", "message": "Message", "field": "Field", "enum": "Enum", "enum_value": "EnumValue"}

# Confluent's Python package has these too, but importing them needs its whole registry client.
_CONFLUENTS: dict[str, dict[str, Any]] = {
    "confluent/meta.proto": {
        "package": "confluent",
        "dependency": ["google/protobuf/descriptor.proto"],
        "message_type": [_META | {"nested_type": [_PARAMS]}, _RULE],
        "extension": [
            _field(f"{name}_meta", 1088, ".confluent.Meta") | {"extendee": f".google.protobuf.{target}Options"}
            for name, target in _OPTIONS.items()
        ],
    },
    "confluent/type/decimal.proto": {"package": "confluent.type", "message_type": [_DECIMAL]},
    "confluent/type/variant.proto": {"package": "confluent.type", "message_type": [_VARIANT]},
    "confluent/types/decimal.proto": {"dependency": ["confluent/type/decimal.proto"], "public_dependency": [0]},
}


def builtin(name: str) -> FileDescriptorProto | None:
    if name in _CONFLUENTS:
        return FileDescriptorProto(name=name, syntax="proto3", **_CONFLUENTS[name])
    if not _GOOGLES.fullmatch(name):
        return None
    try:
        module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
    except ModuleNotFoundError:
        return None
    return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
