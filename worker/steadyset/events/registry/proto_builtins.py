"""The .proto files that a schema may import without a reference, since the registry has them built in."""

import re
from importlib import import_module

from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

_GOOGLES = re.compile(r"google/(?:protobuf|type|api|rpc)/[a-z0-9_]+\.proto")


def _field(name: str, number: int, type: str, label: str = "OPTIONAL") -> str:
    kind = f'TYPE_MESSAGE type_name: "{type}"' if "." in type else f"TYPE_{type.upper()}"
    return f'name: "{name}" number: {number} label: LABEL_{label} type: {kind}'


def _message(name: str, *fields: str, rest: str = "") -> str:
    return f'{{ name: "{name}" ' + " ".join(f"field {{ {field} }}" for field in fields) + f" {rest} }}"


_META_FIELDS = (
    _field("doc", 1, "string"),
    _field("params", 2, ".confluent.Meta.ParamsEntry", "REPEATED"),
    _field("tags", 3, "string", "REPEATED"),
    _field("rules", 4, ".confluent.Rule", "REPEATED"),
)
_PARAMS = _message(
    "ParamsEntry", _field("key", 1, "string"), _field("value", 2, "string"), rest="options { map_entry: true }"
)
_RULE_FIELDS = [_field(name, number, "string") for number, name in enumerate(("name", "doc", "expr", "sql"), 1)]
_OPTIONS = {"file": "File", "message": "Message", "field": "Field", "enum": "Enum", "enum_value": "EnumValue"}

# Confluent's Python package has these too, but importing them needs its whole registry client.
_CONFLUENTS = {
    "confluent/meta.proto": 'package: "confluent" dependency: "google/protobuf/descriptor.proto"'
    + f" message_type {_message('Meta', *_META_FIELDS, rest=f'nested_type {_PARAMS}')}"
    + f" message_type {_message('Rule', *_RULE_FIELDS)}"
    + "".join(
        f' extension {{ {_field(f"{name}_meta", 1088, ".confluent.Meta")} extendee: ".google.protobuf.{of}Options" }}'
        for name, of in _OPTIONS.items()
    ),
    "confluent/type/decimal.proto": 'package: "confluent.type" message_type '
    + _message("Decimal", _field("value", 1, "bytes"), _field("precision", 2, "uint32"), _field("scale", 3, "int32")),
    "confluent/type/variant.proto": 'package: "confluent.type" message_type '
    + _message("Variant", _field("metadata", 1, "bytes"), _field("value", 2, "bytes")),
    "confluent/types/decimal.proto": 'dependency: "confluent/type/decimal.proto" public_dependency: 0',
}


def builtin(name: str) -> FileDescriptorProto | None:
    if name in _CONFLUENTS:
        return text_format.Parse(_CONFLUENTS[name], FileDescriptorProto(name=name, syntax="proto3"))
    if not _GOOGLES.fullmatch(name):
        return None
    try:
        module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
    except ModuleNotFoundError:
        return None
    return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
