"""The public records: changes and summaries."""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from steadyset.errors import ConsistencyError
from steadyset.records import codec

VERSION = 1

CLOSED_AT_HEADER = "steadyset.offset"
"""On a summary's tombstone: the offset of the event that closed the key."""


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """What one event did to one key's summary."""

    key: bytes = b""
    seq: int
    """Counts the key's changes from 1, and anew once the key has been closed."""
    offset: int
    """The event's place in its partition. After an adoption, it may have a constant added."""
    add: list[str]
    remove: list[str]
    value: float
    data: dict[str, Any] = {}
    """By id: for added elements that have some, and for members whose data changed. None means it is gone."""
    closed: bool = False
    net: bool = False
    """The limit on additions does not apply, as it comes from a backfill, an adoption, new settings or `settle` 0."""
    expired: list[str] = []
    """Those of `remove` that left by age."""


class Snapshot(msgspec.Struct, frozen=True, kw_only=True):
    """One key's summary, as of the change with this `seq`."""

    key: bytes = b""
    seq: int
    offset: int
    members: list[str]
    value: float
    data: dict[str, Any] = {}


_Output = TypeVar("_Output", Change, Snapshot)


def change_fields(change: Change) -> dict[str, Any]:
    fields = {
        "v": VERSION,
        "seq": change.seq,
        "offset": change.offset,
        "add": change.add,
        "remove": change.remove,
        "value": change.value,
    }
    if change.data:
        fields["data"] = change.data
    if change.expired:
        fields["expired"] = change.expired
    if change.closed:
        fields["closed"] = True
    if change.net:
        fields["net"] = True
    return fields


def snapshot_fields(snapshot: Snapshot) -> dict[str, Any]:
    fields = {
        "v": VERSION,
        "seq": snapshot.seq,
        "offset": snapshot.offset,
        "members": snapshot.members,
        "value": snapshot.value,
    }
    if snapshot.data:
        fields["data"] = snapshot.data
    return fields


def closing(key: bytes, last_seq: int, members: list[str], offset: int, net: bool = False) -> Change:
    return Change(key=key, seq=last_seq + 1, offset=offset, add=[], remove=members, value=0.0, closed=True, net=net)


def key_text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def decode_output(kind: type[_Output], key: bytes | None, value: bytes | None) -> _Output:
    try:
        fields = codec.decode(value or b"")
        version = fields["v"]
        if version == VERSION and key:
            return msgspec.convert(fields | {"key": key}, kind)
    except (*codec.UNDECODABLE, LookupError, RecursionError):
        version = None
    if isinstance(version, int) and version > VERSION:
        raise ConsistencyError(f"a record has format version {version}, newer than this Steadyset; upgrade it")
    raise ConsistencyError("a record is not one that Steadyset writes; let nothing else write to its topics")


def closed_at(headers: Iterable[tuple[str, bytes | None]] | None) -> int:
    """From a tombstone's headers; -1 if they do not say."""
    text = dict(headers or ()).get(CLOSED_AT_HEADER) or b""
    return int(text) if text.isdigit() else -1


def fold(snapshot: Snapshot | None, change: Change) -> Snapshot | None:
    """The summary after a change."""
    if change.closed:
        return None
    members, data = ([], {}) if snapshot is None else (snapshot.members, snapshot.data)
    leaving = set(change.remove)
    return Snapshot(
        key=change.key,
        seq=change.seq,
        offset=change.offset,
        members=[id for id in members if id not in leaving] + change.add,
        value=change.value,
        data={id: item for id, item in (data | change.data).items() if item is not None and id not in leaving},
    )


def fold_all(changes: Iterable[Change]) -> dict[bytes, Snapshot]:
    summaries: dict[bytes, Snapshot] = {}
    for change in changes:
        if summary := fold(summaries.pop(change.key, None), change):
            summaries[change.key] = summary
    return summaries
