"""Decides what each transaction writes for one partition, and when its marker may advance."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from steadyset.engine.partition import Partition
from steadyset.engine.recipe import Recipe
from steadyset.records.checkpoints import MARKER_KEY, Marker, Restored, encode_marker
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change, Snapshot

_BYTES_PER_RELEASE = 4_000
"""About what a key's change, summary and checkpoint come to."""


@dataclass
class Batch:
    """One partition's share of a transaction. The input offset to commit with it is `marker.processed`."""

    marker: Marker
    changes: list[Change] = field(default_factory=list)
    summaries: dict[bytes, Snapshot | int] = field(default_factory=dict)
    """For a closed key, the offset at which it was closed."""
    checkpoints: dict[bytes, bytes | None] = field(default_factory=dict)
    dead_letters: list[DeadLetter] = field(default_factory=list)


class Ledger:
    """A batch is kept until it is confirmed. If its transaction aborts, the next one holds it too."""

    def __init__(self, recipe: Recipe, restored: Restored) -> None:
        self.partition = Partition(recipe, restored)
        self.committed: Marker | None = None
        """None until the first commit, which sets the group's offset even if nothing else has happened."""
        self._marker = restored.marker
        self._unconfirmed: Batch | None = None
        self._target: tuple[int, list[int]] | None = None
        """Where the partition and its clock stood when the periodic checkpoint began."""
        self.partition.store.drop_stubs(below=self._marker.resume)

    @property
    def checkpointing(self) -> bool:
        return self._target is not None or bool(self.partition.store.owed)

    @property
    def settled(self) -> bool:
        """Whether Kafka holds everything, so that the next owner has nothing to replay."""
        return (
            self.committed == self._marker and self._marker.resume == self.partition.position and not self.checkpointing
        )

    def begin_checkpoint(self) -> None:
        partition = self.partition
        if self._target is None and partition.position > self._marker.resume:
            self._target = partition.position, partition.clock()
            partition.store.owed |= partition.store.dirty
            partition.store.dirty = {}

    def prepare(self, now: float, budget: int) -> Batch | None:
        """What to commit, with about `budget` bytes of the periodic checkpoint. None if there is nothing."""
        partition, store = self.partition, self.partition.store
        ending = self._marker.until == partition.position
        if ending:
            self.begin_checkpoint()
            if partition.net:
                partition.release(max(budget // _BYTES_PER_RELEASE, 1))
        batch = self._unconfirmed or Batch(self._marker)
        for key, change in {change.key: change for change in partition.changes}.items():
            closed = change.closed
            batch.summaries[key] = change.offset if closed else store.live[key].snapshot(change.offset, change.value)
        batch.changes += partition.changes
        batch.dead_letters += partition.dead_letters
        partition.changes, partition.dead_letters = [], []

        store.write_urgent(batch.checkpoints)
        budget = store.write_owed(batch.checkpoints, budget)
        if self._target and not store.owed:
            (resume, clock), self._target = self._target, None
            self._marker = replace(self._marker, resume=resume, clock=clock, checkpointed_at=now)
            store.drop_stubs(below=resume)
            store.write_owed(batch.checkpoints, budget)
        if ending and not partition.net and not self.checkpointing and self._marker.resume == partition.position:
            self._marker = replace(self._marker, until=None)
        batch.marker = self._marker = replace(self._marker, processed=partition.processed, keys=store.stored_keys)
        if batch.marker == self.committed and not batch.checkpoints:
            return None
        batch.checkpoints.pop(MARKER_KEY, None)  # last, so that `status` finds it at the end of the log
        batch.checkpoints[MARKER_KEY] = encode_marker(batch.marker)
        self._unconfirmed = batch
        return batch

    def confirm(self) -> None:
        assert self._unconfirmed is not None
        self.committed, self._unconfirmed = self._unconfirmed.marker, None
