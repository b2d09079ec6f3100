"""Reads a worker's partitions back from their checkpoints."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import LostRecordsError, Scan, last_records
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.restore import Job, Restorer
from steadyset.kafka.worker.resumption import Resumption
from steadyset.kafka.worker.traces import Traces
from steadyset.records.backend import Backend
from steadyset.records.restoring import Collector, MismatchError, Restored

log = logging.getLogger(__name__)


class _InconclusiveError(Exception):
    """What was read is not sound, but the topic may be."""


class CheckpointRestorer(Restorer[Restored]):
    def __init__(
        self, cluster: Cluster, topics: Topics, resumption: Resumption, open_backend: Callable[[int], Backend]
    ) -> None:
        super().__init__(cluster, topics.input)
        self._topics = topics
        self._resumption = resumption
        self._open_backend = open_backend

    def _restore(self, job: Job[Restored], partitions: list[int]) -> None:
        failed_with: dict[int, int] = {}
        while partitions:
            try:
                with Reader(self._cluster, self._topics.checkpoints) as reader:
                    self._read(job, partitions, reader, failed_with)
            except (LostRecordsError, _InconclusiveError) as error:  # the checks will tell whether that can do
                log.warning("%s; restoring from what is there now", error)

    def _read(self, job: Job[Restored], partitions: list[int], reader: Reader, failed_with: dict[int, int]) -> None:
        """Takes each partition off the list as it is done with. `failed_with` counts the records of failed reads."""
        started, cluster = time.monotonic(), self._cluster
        # 1. Wait out the last owner's transaction, if it has got past the group's fencing.
        committed = self._committed(job, reader)
        summaries = last_records(cluster, self._topics.summaries, partitions, stable=False)
        # 2. Take the true end. The last stable offset could lie before a commit, held back by an older open one.
        ends = cluster.ends(reader.topic, partitions)
        # 3. Read up to it.
        job.unread = dict(ends)
        collectors = {partition: Collector(self._open_backend(partition)) for partition in partitions}
        scan = Scan(reader, ends)

        def hand_over() -> None:
            for partition in [number for number in collectors if number not in scan.unfinished]:
                collector = collectors.pop(partition)
                if partition in job.wanted:
                    traces = Traces(committed[partition], summaries.get(partition))
                    restored = self._open(partition, collector, ends[partition], traces, failed_with)
                    seconds, resume = time.monotonic() - started, restored.marker.resume
                    log.info(
                        "partition %d: restored %d keys in %.1f s; reading from offset %d",
                        partition,
                        len(restored.keys),
                        seconds,
                        resume,
                    )
                    job.results.put((partition, restored))
                partitions.remove(partition)

        for batch in scan.batches():
            for message in batch:
                collectors[message.partition()].add(message.key() or b"", message.value())
            if batch:
                job.unread[batch[-1].partition()] = ends[batch[-1].partition()] - batch[-1].offset()
            for revoked in collectors.keys() - job.wanted.copy():
                scan.drop(revoked)
            hand_over()
        hand_over()

    def _open(
        self, partition: int, collector: Collector, end: int, traces: Traces, failed_with: dict[int, int]
    ) -> Restored:
        place = f"{self._topics.checkpoints}, partition {partition}"
        try:
            return replace(self._resumption.decide(partition, collector.finish(), traces), backend=collector.backend)
        except ConsistencyError as error:
            if self._cluster.ends(self._topics.checkpoints, [partition])[partition] > end:
                # Another worker has the partition. Compaction may have taken records from under us.
                raise _InconclusiveError(f"{place}, was written while it was read") from None
            if isinstance(error, MismatchError) and failed_with.get(partition) != collector.records:
                # A slow reader can see a record and miss its tombstone. Only the same records again prove damage.
                failed_with[partition] = collector.records
                raise _InconclusiveError(f"{place}, does not match its marker") from None
            raise ConsistencyError(f"{place}: {error}") from None
