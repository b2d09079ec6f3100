"""How two pipelines' summaries differ."""

from collections.abc import Mapping
from dataclasses import dataclass

from steadyset.records.outputs import Snapshot


@dataclass(frozen=True)
class KeyDifference:
    """What a subscriber of one key would see on a switch from the first pipeline to the second."""

    key: bytes
    add: list[str]
    remove: list[str]
    values: tuple[float | None, float | None]
    """None where a pipeline has no such key."""


@dataclass(frozen=True)
class Difference:
    same_keys: int
    shared_members: int
    keys: list[KeyDifference]
    """The most different first."""


def difference(first: Mapping[bytes, Snapshot], second: Mapping[bytes, Snapshot]) -> Difference:
    same, shared, keys = 0, 0, []
    for key in sorted(first.keys() | second.keys()):
        old, new = first.get(key), second.get(key)
        before, after = old.members if old else [], new.members if new else []
        both = set(before) & set(after)
        shared += len(both)
        if old and new and len(before) == len(after) == len(both):
            same += 1
            continue
        add, remove = [id for id in after if id not in both], [id for id in before if id not in both]
        keys.append(KeyDifference(key, add, remove, (old.value if old else None, new.value if new else None)))
    return Difference(same, shared, sorted(keys, key=lambda differing: -len(differing.add) - len(differing.remove)))
