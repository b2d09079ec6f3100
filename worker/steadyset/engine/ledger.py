"""Decides what each transaction writes for one partition, and when its marker may advance."""

from msgspec import UNSET
from msgspec.structs import replace

from steadyset.core.recipe import Recipe
from steadyset.engine.partition import Partition
from steadyset.records.batch import Batch
from steadyset.records.checkpoints import MARKER_KEY, USUAL_VERSION, Marker, encode_marker
from steadyset.records.history import Erasure, History
from steadyset.records.restoring import Restored
from steadyset.state.store import SummaryLookup

_MOST_REFUSALS = 5_000
"""A marker lists the refusals since `resume`. Beyond this many, the partition waits for a periodic checkpoint."""
_FULL = 2**40


class Ledger:
    """A batch is kept until it is confirmed. If its transaction aborts, it is sent again as it is."""

    def __init__(self, recipe: Recipe, restored: Restored, last_summary: SummaryLookup | None = None) -> None:
        self.partition = Partition(recipe, restored, last_summary)
        self.committed: Marker | None = None
        """None until the first commit, which sets the group's offset even if nothing else has happened."""
        self._marker = restored.marker
        self.committed_offset = -1
        self._marker_position = -1
        self.unconfirmed: Batch | None = None
        self._target: tuple[int, list[int]] | None = None
        """Where the partition and its clock stood when the periodic checkpoint began."""
        self.partition.store.drop_stubs(below=self._marker.resume)

    @property
    def checkpointing(self) -> bool:
        return self._target is not None or bool(self.partition.store.in_checkpoint)

    @property
    def load(self) -> int:
        """About how many bytes the next batch will have, beside the periodic checkpoint.

        What the cache holds too much counts in full, so that a commit comes and evicts it before it grows large.
        """
        return _FULL if self._has_too_many_refusals else self.partition.load + self.partition.store.excess

    @property
    def _has_too_many_refusals(self) -> bool:
        partition = self.partition
        return len(partition.refused) > _MOST_REFUSALS and partition.position == partition.processed

    @property
    def settled(self) -> bool:
        """Whether Kafka holds all that has been applied, so that the next owner has nothing to do again."""
        partition, marker = self.partition, self._marker
        written = self.committed == marker and not self.unconfirmed and not partition.load and not self.checkpointing
        return written and marker.resume == partition.finished and marker.processed == partition.processed

    @property
    def can_settle(self) -> bool:
        return not self.settled and not self.partition.mid_event

    @property
    def outdated(self) -> bool:
        return self.partition.store.version < USUAL_VERSION

    def upgrade(self) -> None:
        """From the next batch on, keys are written in the usual format."""
        self._marker = replace(self._marker, version=USUAL_VERSION, writer=None)
        self.partition.store.version = USUAL_VERSION

    def begin_checkpoint(self) -> None:
        partition = self.partition
        if self._target is None and partition.finished > self._marker.resume and not partition.mid_event:
            self._target = partition.finished, partition.clock()
            partition.store.begin_checkpoint()

    def prepare(self, now: float, budget: int) -> Batch | None:
        """What to commit, with about `budget` bytes of the periodic checkpoint. None if there is nothing."""
        partition, store = self.partition, self.partition.store
        if self.unconfirmed or partition.mid_event:
            return self.unconfirmed
        partition.finish_lost_sweep(budget)
        ending = self._marker.until == partition.finished
        if ending or self._has_too_many_refusals or self._marker.resume <= partition.milestone < partition.finished:
            self.begin_checkpoint()
        if ending and partition.net:
            partition.release(budget)
        batch = Batch(self._marker, partition.group_offset, partition.changes, dead_letters=partition.dead_letters)
        for key, change in {change.key: change for change in partition.changes}.items():
            closed = change.closed
            batch.summaries[key] = change.offset if closed else store.live[key].summary(change.offset, change.value)
        if partition.late:
            batch.late, batch.clock = partition.late, partition.clock()[0]
        partition.changes, partition.dead_letters, partition.load, partition.late = [], [], 0, 0

        store.write_urgent(batch.checkpoints)
        store.evict(batch.checkpoints, budget)
        budget = store.write_checkpoint(batch.checkpoints, budget)
        if self._target and not store.in_checkpoint:
            (resume, clock), self._target = self._target, None
            self._marker = replace(self._marker, resume=resume, clock=clock, checkpointed_at=now)
            partition.refused = {offset for offset in partition.refused if offset >= resume}
            store.drop_stubs(below=resume)
            store.write_checkpoint(batch.checkpoints, budget)
        if ending and not partition.net and not self.checkpointing and self._marker.resume == partition.finished:
            self._marker = replace(self._marker, until=None)
        store.pool.write(batch.checkpoints)
        history, erasure = replace(partition.history, keys_to_revise=partition.keys_to_revise), self._marker.erasure
        if not erasure or erasure.offset != partition.erased_at:
            erasure = Erasure(partition.erased_at)
        batch.marker = self._marker = replace(
            self._marker,
            processed=partition.processed,
            keys=store.stored_keys,
            vectors=len(store.pool),
            digest=store.digest,
            refused=sorted(partition.refused) or UNSET,
            version=store.version,
            history=UNSET if history == History() else history,
            erasure=erasure if erasure.offset >= 0 else UNSET,
        )
        if (batch.marker, batch.offset) == (self.committed, self.committed_offset) and not batch.checkpoints:
            return None
        batch.checkpoints[MARKER_KEY] = encode_marker(self._marker)  # last, so that `status` finds it at the log's end
        self.unconfirmed = batch
        return batch

    def confirm(self) -> None:
        assert self.unconfirmed is not None
        self.committed, self.committed_offset = self.unconfirmed.marker, self.unconfirmed.offset
        self._marker_position, self.unconfirmed = self.unconfirmed.marker_position, None

    def save(self) -> None:
        """Has the backend save what was written, unless that may yet be aborted."""
        if self.unconfirmed:
            return
        marker, store = self._marker, self.partition.store
        store.backend.save(self._marker_position)
        is_deleted = marker.erasure and marker.resume > marker.erasure.offset and not store.undeleted
        if marker.erasure and is_deleted and self.committed and store.backend.scrub(marker.erasure.offset):
            self._marker = replace(marker, erasure=Erasure(marker.erasure.offset, done=True))
