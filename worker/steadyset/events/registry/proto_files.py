"""A Protobuf schema and its imports as descriptors, whether they were registered as such or as text."""

import re
from base64 import b64decode
from collections.abc import Iterable

from google.protobuf.descriptor_pb2 import FileDescriptorProto

from steadyset.events.registry.model import Source
from steadyset.events.registry.proto_builtins import builtin
from steadyset.events.registry.protoc import compiled

_ROOT = "steadyset/registered.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/]+={0,2}")
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak|option)?\s*["']([^"'\n]+)["']""")
_META = "confluent/meta.proto"
_META_OPTION = re.compile(r"\(\s*\.?confluent\.\w+_meta\s*\)")


def proto_files(source: Source) -> list[FileDescriptorProto]:
    """Each after its imports, so the schema itself is last."""
    texts = source.references | {_ROOT: source.text}
    files: dict[str, FileDescriptorProto] = {}
    visited: set[str] = set()

    def load(names: Iterable[str]) -> None:
        """The compiler or the pool will name an import that is not found."""
        for name in names:
            if name in visited:
                continue
            visited.add(name)
            file = builtin(name) if name not in texts or name.startswith("google/protobuf/") else None
            if file is None and name in texts:
                file = parsed(texts[name])
            if file is not None:
                load(file.dependency)
                file.name, files[name] = name, file

    def parsed(text: str) -> FileDescriptorProto:
        if _BASE64.fullmatch(text.strip()):
            return FileDescriptorProto.FromString(b64decode(text))
        if _META_OPTION.search(text) and _META not in _IMPORT.findall(text):  # The registry does not insist on it.
            text += f'\nimport "{_META}";\n'
        load(_IMPORT.findall(text))
        return compiled(text, files.values())

    load([_ROOT])
    return list(files.values())
