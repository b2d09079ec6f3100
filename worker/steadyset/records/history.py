"""What a marker keeps of all that has been done to its partition, beside applying events."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

Fingerprint = dict[str, Any]
"""Every setting that shapes state, by its name with dashes. None means the same as no entry."""


class Revision(msgspec.Struct, frozen=True):
    """New settings. A key has them if its checkpoint's offset is at least this one."""

    id: int
    """The same in all partitions, and rising. It is the time of the command, in milliseconds."""
    offset: int
    changes: Fingerprint
    swaps: int


class Skip(msgspec.Struct, frozen=True):
    """A backfill has left out the records that are in both ranges. Each excludes its end."""

    offsets: tuple[int, int]
    timestamps: tuple[int, int] | None = None


class Limit(msgspec.Struct, frozen=True, array_like=True):
    """What the changes from a published offset on had to keep to."""

    offset: int
    k: int
    additions: int


class Adoption(msgspec.Struct, frozen=True):
    """The pipeline has taken over another's state, with its first settings, its revisions and its skips."""

    source: str
    time: int
    offset: int
    """That of the changes which it has published."""
    base: int
    """Added to an event's offset when it is published, so that the offsets go on rising."""
    last_id: int
    """Requests for new settings up to this one were meant for the state that is gone."""
    limits: list[Limit]
    """Those of the changes before it."""
    copying: tuple[int, int | None] | None = None
    """Until all partitions are done: the offset that the source had reached, and its digest."""


class History(msgspec.Struct, frozen=True, omit_defaults=True):
    revisions: list[Revision] = []
    """In their order. Those that a replay has yet to reach are listed too."""
    keys_to_revise: int = 0
    skips: list[Skip] = []
    skipped_keys: bool = False
    """Whether a backfill has left out keys. They are not listed, as they may have been erased."""
    adoption: Adoption | None = None

    @property
    def base(self) -> int:
        return self.adoption.base if self.adoption else 0

    @property
    def last_id(self) -> int:
        return max(self.revisions[-1].id if self.revisions else 0, self.adoption.last_id if self.adoption else 0)


class Erasure(msgspec.Struct, frozen=True):
    """The last record with which `erase` has closed a key."""

    offset: int
    done: bool = False
    """Whether the key's checkpoint has been deleted, and the owner's `state-dir` rewritten without it."""


def settings_along(first: Fingerprint, revisions: Iterable[Revision]) -> list[Fingerprint]:
    """The first settings, and those after each revision."""
    along = [first]
    for revision in revisions:
        along.append(along[-1] | revision.changes)
    return along


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Fingerprint:
    """With the new value of each."""
    return {name: new.get(name) for name in {**old, **new} if old.get(name) != new.get(name)}
