"""How two pipelines' summaries differ."""

from collections.abc import Mapping
from dataclasses import dataclass

from steadyset.records.outputs import Snapshot


@dataclass(frozen=True)
class KeyDifference:
    """What a subscriber of one key would see on a switch from pipeline A to pipeline B."""

    key: bytes
    add: list[str]
    remove: list[str]
    value_a: float | None
    value_b: float | None
    """None where a pipeline has no such key."""


def differences(a: Mapping[bytes, Snapshot], b: Mapping[bytes, Snapshot]) -> list[KeyDifference]:
    """Of the keys whose members differ, or that only one pipeline has. The most different come first."""
    found = []
    for key in sorted(a.keys() | b.keys()):
        old, new = a.get(key), b.get(key)
        before, after = old.members if old else [], new.members if new else []
        both = set(before) & set(after)
        if not (old and new and len(before) == len(after) == len(both)):
            add, remove = [id for id in after if id not in both], [id for id in before if id not in both]
            found.append(KeyDifference(key, add, remove, old.value if old else None, new.value if new else None))
    return sorted(found, key=lambda row: len(row.add) + len(row.remove), reverse=True)


def totals(a: Mapping[bytes, Snapshot], b: Mapping[bytes, Snapshot], differing: list[KeyDifference]) -> dict[str, int]:
    shared = a.keys() & b.keys()
    different = sum(row.key in shared for row in differing)
    return {
        "keys_same": len(shared) - different,
        "keys_different": different,
        "keys_only_in_a": len(a) - len(shared),
        "keys_only_in_b": len(b) - len(shared),
        "members_kept": sum(len(set(a[key].members) & set(b[key].members)) for key in shared),
        "members_added": sum(len(row.add) for row in differing),
        "members_removed": sum(len(row.remove) for row in differing),
    }
