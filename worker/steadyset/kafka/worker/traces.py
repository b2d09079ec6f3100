"""Notices checkpoints that are older than what a partition's last owner has published."""

import logging
from dataclasses import dataclass

from confluent_kafka import TopicPartition

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.reader import Message
from steadyset.kafka.client.summaries import offset_of, summary_in
from steadyset.kafka.client.topics import NO_ID
from steadyset.records.checkpoints import READS_HISTORY, REBUILD, SIGNATURE
from steadyset.records.outputs import Snapshot
from steadyset.records.restoring import Restored
from steadyset.state.codec import seq_in

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Traces:
    """What a partition's transactions have left outside the checkpoint topic."""

    committed: TopicPartition
    last_summary: Message | None

    def require_not_ahead_of(self, restored: Restored | None, checkpoints_id: str) -> None:
        if restored is None and self.last_summary is not None:
            raise ConsistencyError(f"there are summaries but no checkpoints, so those were deleted; {REBUILD}")
        processed = restored.marker.processed if restored else 0
        group_is_ahead = self.committed.offset > processed
        if group_is_ahead and self._committed_by_us(restored, checkpoints_id):
            raise _behind(processed, f"the group has committed offset {self.committed.offset}")
        if restored and (offset := self._unknown_change(restored)) is not None:
            raise _behind(processed, f"the summaries show a change at offset {offset} that they lack")
        if restored and group_is_ahead:
            log.warning(
                "partition %d: the group's offset is %d, but the checkpoints and the summaries end at %d; "
                "going on from there",
                *(self.committed.partition, self.committed.offset, processed),
            )

    def _committed_by_us(self, restored: Restored | None, checkpoints_id: str) -> bool:
        """Workers sign their commits. An offset that was set with one of Kafka's tools proves nothing."""
        metadata = self.committed.metadata or ""
        if restored:
            return metadata.startswith(SIGNATURE)
        # A group outlives its topics, and a pipeline that is made again under its name starts afresh.
        return checkpoints_id != NO_ID and metadata.removesuffix(READS_HISTORY) == SIGNATURE + checkpoints_id

    def _unknown_change(self, restored: Restored) -> int | None:
        """A summary and its key's checkpoint are written together, so the last summary stands for all."""
        if self.last_summary is None:
            return None
        summary, stored = summary_in(self.last_summary), restored.stored_key(self.last_summary.key())
        if (adoption := restored.marker.past.adoption) and offset_of(summary) <= adoption.offset:
            return None  # the adoption has written it, or has found it right
        offset = offset_of(summary) - restored.marker.past.base
        if isinstance(summary, Snapshot) and stored and stored.state is not None:
            seq = seq_in(stored.state)
            known = stored.offset >= offset if seq is None else seq >= summary.seq
        elif isinstance(summary, Snapshot):
            known = stored is not None and stored.offset > offset
        else:
            known = stored is None or stored.state is None or stored.offset > offset
        return None if known and offset < restored.marker.processed else offset


def _behind(processed: int, evidence: str) -> ConsistencyError:
    return ConsistencyError(
        f"the checkpoints are behind: they have reached offset {processed} of the input, and {evidence}. "
        f"Kafka has lost records, and going on would publish changes twice; {REBUILD}"
    )
