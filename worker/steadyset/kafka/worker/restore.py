"""Reads partitions' checkpoints, on a thread and a consumer of their own, while the others go on."""

import logging
import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import KafkaException, TopicPartition

from steadyset.errors import ConsistencyError, TransientError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, AbandonedError, Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import LostRecordsError, Scan, last_records
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.resumption import Resumption
from steadyset.kafka.worker.traces import Traces
from steadyset.records.checkpoints import Restored, read_partition

_TRIES_PER_CLIENT = 5

log = logging.getLogger(__name__)


class _OvertakenError(Exception):
    """Another worker writes the partition, so this one has lost it and does not know yet."""


@dataclass
class _Job:
    wanted: set[int]
    """Shrinks as partitions are handed over or revoked."""
    results: queue.SimpleQueue[tuple[int, Restored] | Exception] = field(default_factory=queue.SimpleQueue)
    unread: dict[int, int] = field(default_factory=dict)
    unanswered: int = 0


class Restorer:
    def __init__(self, cluster: Cluster, topics: Topics, resumption: Resumption) -> None:
        self._cluster = cluster
        self._topics = topics
        self._resumption = resumption
        self._jobs: list[_Job] = []
        self._threads: list[threading.Thread] = []

    @property
    def partitions(self) -> set[int]:
        return {partition for job in self._jobs for partition in job.wanted}

    @property
    def unread_offsets(self) -> int:
        return sum(job.unread.get(partition, 0) for job in self._jobs for partition in job.wanted)

    def start(self, partitions: set[int]) -> None:
        if partitions:
            job = _Job(set(partitions))
            thread = threading.Thread(target=self._run, args=(job, sorted(partitions)), name="restore", daemon=True)
            self._jobs.append(job)
            self._threads = [thread, *filter(threading.Thread.is_alive, self._threads)]
            thread.start()

    def cancel(self, partitions: set[int]) -> None:
        for job in self._jobs:
            job.wanted -= partitions

    def close(self) -> None:
        self.cancel(self.partitions)
        for thread in self._threads:
            thread.join(2 * REQUEST_SECONDS)

    def finished(self) -> Iterator[tuple[int, Restored]]:
        """Raises what a restore has raised."""
        for job in self._jobs:
            while job.wanted and not job.results.empty():
                result = job.results.get()
                if isinstance(result, Exception):
                    raise result
                if result[0] in job.wanted:
                    job.wanted.remove(result[0])
                    yield result
        self._jobs = [job for job in self._jobs if job.wanted]

    def _run(self, job: _Job, partitions: list[int]) -> None:
        try:
            while partitions:
                try:
                    with Reader(self._cluster, self._topics.checkpoints) as reader:
                        self._restore(job, partitions, reader)
                except (LostRecordsError, _OvertakenError) as error:  # the checks will tell whether that can do
                    log.warning("%s; restoring from what is there now", error)
        except AbandonedError:
            pass
        except Exception as error:
            job.results.put(error)

    def _restore(self, job: _Job, partitions: list[int], reader: Reader) -> None:
        """Takes each partition off the list as it is done with."""
        started, cluster = time.monotonic(), self._cluster
        # 1. Wait out the last owner's transaction, if it has got past the group's fencing.
        committed = cluster.retry("see the last owner's transaction end", partial(self._stable_offsets, job, reader))
        summaries = last_records(cluster, self._topics.summaries, partitions, stable=False)
        # 2. Take the true end. The last stable offset could lie before a commit, held back by an older open one.
        ends = cluster.ends(reader.topic, partitions)
        # 3. Read up to it.
        job.unread = dict(ends)
        latest: dict[int, dict[bytes, bytes]] = {partition: {} for partition in partitions}
        scan = Scan(reader, ends)

        def hand_over() -> None:
            for partition in [number for number in latest if number not in scan.unfinished]:
                records = latest.pop(partition)
                if partition in job.wanted:
                    traces = Traces(committed[partition], summaries.get(partition))
                    restored = self._open(partition, records, ends[partition], traces)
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
                if (value := message.value()) is None:
                    latest[message.partition()].pop(message.key(), None)
                else:
                    latest[message.partition()][message.key() or b""] = value
            if batch:
                job.unread[batch[-1].partition()] = ends[batch[-1].partition()] - batch[-1].offset()
            for revoked in latest.keys() - job.wanted.copy():
                scan.drop(revoked)
            hand_over()
        hand_over()

    def _stable_offsets(self, job: _Job, reader: Reader) -> dict[int, TopicPartition]:
        asked = [TopicPartition(self._topics.input, partition) for partition in job.wanted.copy()]
        if not asked:
            raise AbandonedError
        try:
            answers = reader.consumer.committed(asked, timeout=REQUEST_SECONDS)
        except KafkaException:
            self._note_no_answer(job, reader)
            raise
        for answer in answers:
            if answer.error:
                raise KafkaException(answer.error)
        return {answer.partition: answer for answer in answers}

    def _note_no_answer(self, job: _Job, reader: Reader) -> None:
        """The client may be stuck, or the transaction may hang. A try counts only if the brokers answer otherwise."""
        self._cluster.try_ends(reader.topic, [0], stable=False)
        job.unanswered += 1
        if job.unanswered * REQUEST_SECONDS > self._cluster.longest_transaction_wait:
            raise TransientError(
                "cannot read the group's offsets: their coordinator is away, or a transaction hangs in "
                "__consumer_offsets; try again, or find and abort it with Kafka's kafka-transactions.sh"
            )
        if job.unanswered % _TRIES_PER_CLIENT == 0:
            reader.replace_client()

    def _open(self, partition: int, records: dict[bytes, bytes], end: int, traces: Traces) -> Restored:
        place = f"{self._topics.checkpoints}, partition {partition}"
        try:
            return self._resumption.decide(partition, read_partition(records), traces)
        except ConsistencyError as error:
            if self._cluster.ends(self._topics.checkpoints, [partition])[partition] > end:
                # Compaction may have taken records from under us, and what we saw proves no damage.
                raise _OvertakenError(f"{place}, was written while it was read") from None
            raise ConsistencyError(f"{place}: {error}") from None
