"""What one partition has for a transaction to write."""

from dataclasses import dataclass, field

from steadyset.records.checkpoints import Marker
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change, Snapshot

Routed = tuple[bytes | None, bytes | None, int]
"""An event's value, key and timestamp. Without a key it is for every partition."""


@dataclass
class Batch:
    """One partition's share of a transaction."""

    marker: Marker | None
    """A router has none."""
    offset: int
    """For the group to commit."""
    changes: list[Change] = field(default_factory=list)
    summaries: dict[bytes, Snapshot | int] = field(default_factory=dict)
    """For a closed key, the offset at which it was closed."""
    checkpoints: dict[bytes, bytes | None] = field(default_factory=dict)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    late: int = 0
    clock: int = 0
    """The time by which those were late."""
    routed: list[Routed] = field(default_factory=list)
