"""Compiles .proto text, in a process of its own: the compiler writes to stderr, and may abort."""

import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet

from steadyset.events.registry.model import UnavailableError

_FILE = "steadyset-schema.proto"
"""No name from the registry ever becomes a path."""
_MAIN = "import sys; from grpc_tools.protoc import main; sys.exit(main(sys.argv))"
_ARGUMENTS = ("--proto_path=.", "--descriptor_set_in=imports", "--descriptor_set_out=out", _FILE)
_SECONDS = 60
# The registry may spell out a map's entry, which protoc forbids. An option that nothing reads stands in for it.
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\s*=\s*true\b")
_STAND_IN = "option no_standard_descriptor_accessor = true"


def compiled(text: str, imports: Iterable[FileDescriptorProto]) -> FileDescriptorProto:
    text, entries = _MAP_ENTRY.subn(_STAND_IN, text)
    try:
        with _scratch() as folder:
            Path(folder, _FILE).write_text(text, encoding="utf-8")
            Path(folder, "imports").write_bytes(FileDescriptorSet(file=imports).SerializeToString())
            _run(folder)
            file = FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
    except OSError as error:
        raise UnavailableError(f"it cannot be compiled ({error.strerror}); set TMPDIR to a writable folder") from None
    if entries:
        _restore_map_entries(file.message_type)
    return file


def _scratch() -> TemporaryDirectory[str]:
    try:
        return TemporaryDirectory()
    except OSError:  # a container with a read-only root
        return TemporaryDirectory(dir="/dev/shm")


def _run(folder: str) -> None:
    command = (sys.executable, "-P", "-c", _MAIN, *_ARGUMENTS)
    try:
        result = subprocess.run(command, cwd=folder, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise UnavailableError(f"compiling it took over {_SECONDS} s; check the machine's load") from None
    if result.returncode == 0:
        return
    for line in result.stderr.decode(errors="replace").splitlines():
        if line.startswith(f"{_FILE}:") and "warning:" not in line:
            raise ValueError(line.removeprefix(f"{_FILE}:").strip())
    remedy = "check the memory, and that grpcio-tools works"
    raise UnavailableError(f"the Protobuf compiler ended with status {result.returncode}; {remedy}")


def _restore_map_entries(messages: Iterable[DescriptorProto]) -> None:
    for message in messages:
        if message.options.no_standard_descriptor_accessor and message.name.endswith("Entry"):
            message.options.map_entry = True
        _restore_map_entries(message.nested_type)
