"""Reads a worker's partitions back from their checkpoints."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from operator import methodcaller

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import LostRecordsError, Scan, last_records
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.restore import Job, Restorer
from steadyset.kafka.worker.resumption import Resumption
from steadyset.kafka.worker.traces import Traces
from steadyset.records.backend import Backend, DamagedCopyError
from steadyset.records.restoring import Collector, MismatchError, Restored

_UNSAVED_BYTES = 8 * 2**20
_READING_AGAIN = "%s; restoring from what is there now"

log = logging.getLogger(__name__)


class CheckpointRestorer(Restorer[Restored]):
    def __init__(
        self, cluster: Cluster, topics: Topics, resumption: Resumption, open_backend: Callable[[int], Backend]
    ) -> None:
        super().__init__(cluster, topics.input)
        self._topics = topics
        self._resumption = resumption
        self._open_backend = open_backend

    def _restore(self, job: Job[Restored], partitions: list[int]) -> None:
        # Each partition that is yet to be restored, with how many records it had if they did not match its marker.
        pending: dict[int, int | None] = dict.fromkeys(partitions)
        while pending:
            try:
                with Reader(self._cluster, self._topics.checkpoints) as reader, ExitStack() as cleanup:
                    self._read(job, pending, reader, cleanup)
            except LostRecordsError as error:  # the next read checks whether what is left is enough
                log.warning(_READING_AGAIN, error)
            except DamagedCopyError as error:
                log.warning("%s; restoring from Kafka", error)

    def _read(self, job: Job[Restored], pending: dict[int, int | None], reader: Reader, cleanup: ExitStack) -> None:
        """Reads all `pending` partitions once, and removes those that it has restored or that are no longer wanted."""
        started, cluster, partitions = time.monotonic(), self._cluster, list(pending)
        # 1. Wait out the last owner's transaction, if it has got past the group's fencing.
        committed = self._committed(job, reader)
        summaries = last_records(cluster, self._topics.summaries, partitions, stable=False)
        # 2. Take the true end. The last stable offset could lie before a commit, held back by an older open one.
        ends = cluster.ends(reader.topic, partitions)
        # 3. Read up to it, from the last record that a saved copy has. So the marker always comes from Kafka.
        backends = {partition: self._open_backend(partition) for partition in partitions}
        cleanup.callback(_close_all, backends)  # those that have not been handed over by then
        collectors = {partition: Collector(backend) for partition, backend in backends.items()}
        positions = {partition: backend.position for partition, backend in backends.items() if backend.position}
        job.unread = {partition: max(end - positions.get(partition, 0), 0) for partition, end in ends.items()}
        scan = Scan(reader, ends, dict(positions))

        def hand_over() -> None:
            for partition in [number for number in collectors if number not in scan.unfinished]:
                collector = collectors.pop(partition)
                if partition in job.wanted:
                    traces = Traces(committed[partition], summaries.get(partition))
                    if not (restored := self._open(partition, collector, ends[partition], traces, pending)):
                        continue  # it is read again once the others have finished
                    backends[partition].save(positions.get(partition, 0))
                    log.info(
                        "partition %d: restored %d keys in %.1f s%s; reading from offset %d",
                        partition,
                        len(restored.keys),
                        time.monotonic() - started,
                        f" from state-dir and {collector.records} records" if collector.resumed else "",
                        restored.marker.resume,
                    )
                    del backends[partition]
                    job.results.put((partition, restored))
                else:
                    backends.pop(partition).close()
                del pending[partition]

        for batch in scan.batches():
            for partition, messages in groupby(batch, methodcaller("partition")):
                for message in messages:
                    collectors[partition].add(message.key() or b"", message.value())
                positions[partition], job.unread[partition] = message.offset(), ends[partition] - message.offset()
                if backends[partition].unsaved > _UNSAVED_BYTES:
                    backends[partition].save(positions[partition])
            for revoked in collectors.keys() - job.wanted.copy():
                scan.drop(revoked)
            hand_over()
        hand_over()

    def _open(
        self, partition: int, collector: Collector, end: int, traces: Traces, pending: dict[int, int | None]
    ) -> Restored | None:
        """None if it must be read again, because the fault may lie in this read and not in the topic."""
        place = f"{self._topics.checkpoints}, partition {partition}"
        try:
            return replace(self._resumption.decide(partition, collector.finish(), traces), backend=collector.backend)
        except ConsistencyError as error:
            collector.backend.discard()
            if collector.resumed:
                doubt = "does not match the copy in state-dir"
            elif self._cluster.ends(self._topics.checkpoints, [partition])[partition] > end:
                # Another worker has the partition, so compaction may have removed records before we read them.
                doubt = "was written while it was read"
            elif isinstance(error, MismatchError) and pending[partition] != collector.records:
                # A slow reader can see a record and miss its tombstone. Only the same records again prove damage.
                pending[partition], doubt = collector.records, "does not match its marker"
            else:
                raise ConsistencyError(f"{place}: {error}") from None
        log.warning(_READING_AGAIN, f"{place}, {doubt}")
        return None


def _close_all(backends: dict[int, Backend]) -> None:
    for backend in backends.values():
        backend.close()
