"""Protobuf: the message indexes that follow the schema id, and then the message."""

from io import BytesIO
from typing import Any

from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from steadyset.events.registry.allowance import Allowance
from steadyset.events.registry.model import Decode, Source
from steadyset.events.registry.proto_files import proto_files
from steadyset.events.registry.proto_values import Conversions

_Indexes = tuple[int, ...]

_DEEPEST_MESSAGE = 100
_UNCHECKED_SLOTS = 4_000_000
"""The parser gives each message a slot of up to 16 bytes for every field, whether it is set or not."""


def protobuf_decoder(source: Source) -> Decode:
    files = proto_files(source)
    pool = DescriptorPool()
    for file in files:
        pool.Add(file)
    allowance = Allowance()
    conversions = Conversions(allowance)
    readers = {}
    for indexes, name in _message_names(_file_of_messages(files)).items():
        descriptor = pool.FindMessageTypeByName(name)
        readers[indexes] = descriptor, GetMessageClass(descriptor).FromString, conversions.of_message(descriptor)
    unchecked_bytes = 2 * _UNCHECKED_SLOTS // conversions.most_fields  # An empty message takes two bytes.

    def decode(payload: bytes) -> Any:
        indexes, body = ((0,), payload[1:]) if payload[:1] == b"\0" else _split(payload)
        if indexes not in readers:
            raise ValueError(f"it has no message at {list(indexes)}")
        descriptor, parse, convert = readers[indexes]
        try:
            if len(body) > unchecked_bytes:
                allowance.renew(len(body))
                _count_messages(UnknownFieldSet(Empty.FromString(body)), descriptor, allowance)
            message = parse(body)
        except DecodeError:
            raise ValueError(f"they are no {descriptor.name}") from None
        allowance.renew(len(body) + len(descriptor.fields))
        return convert(message)

    return decode


def _file_of_messages(files: list[FileDescriptorProto]) -> FileDescriptorProto:
    """A schema that only has an `import public` stands for the file that it imports."""
    by_name, file = {file.name: file for file in files}, files[-1]
    while not file.message_type and file.public_dependency:
        file = by_name[file.dependency[file.public_dependency[0]]]
    return file


def _message_names(file: FileDescriptorProto) -> dict[_Indexes, str]:
    names: dict[_Indexes, str] = {}

    def visit(message: DescriptorProto, indexes: _Indexes, scope: str) -> None:
        names[indexes] = name = f"{scope}.{message.name}".lstrip(".")
        declared = [nested for nested in message.nested_type if not nested.options.map_entry]
        for at, nested in enumerate(message.nested_type):
            if not nested.options.map_entry:
                visit(nested, (*indexes, at), name)
            elif at < len(declared):  # Nobody sends a map's entry, so the writer's index must have skipped those.
                visit(declared[at], (*indexes, at), name)

    for at, message in enumerate(file.message_type):
        visit(message, (at,), file.package)
    return names


def _split(payload: bytes) -> tuple[_Indexes, bytes]:
    """The message indexes, and the message."""
    stream = BytesIO(payload)
    count = _read_zigzag(stream)
    if not 0 <= count <= _DEEPEST_MESSAGE:
        raise ValueError(f"they claim {count:,} message indexes")
    indexes = [_read_zigzag(stream) for _ in range(count)]
    return tuple(indexes) or (0,), stream.read()


def _read_zigzag(stream: BytesIO) -> int:
    number = shift = 0
    while shift < 35 and (byte := stream.read(1)):
        number |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return (number >> 1) ^ -(number & 1)
        shift += 7
    raise ValueError("the message indexes have no end")


def _count_messages(fields: Any, descriptor: Any, allowance: Allowance) -> None:
    """Charges the allowance for each nested message, before the parser takes memory for them."""
    allowance.spend(len(descriptor.fields) + 1)
    for field in fields:
        known = descriptor.fields_by_number.get(field.field_number)
        if known is None or known.message_type is None or isinstance(field.data, int):
            continue
        inner = UnknownFieldSet(Empty.FromString(field.data)) if isinstance(field.data, bytes) else field.data
        _count_messages(inner, known.message_type, allowance)
