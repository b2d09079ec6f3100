"""Finds out where partitions stand, on a thread and a consumer of their own, while the others go on."""

import logging
import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from confluent_kafka import KafkaException, TopicPartition

from steadyset.errors import ConsistencyError, TransientError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, AbandonedError, Cluster
from steadyset.kafka.client.reader import Reader

_TRIES_PER_CLIENT = 5

log = logging.getLogger(__name__)
_State = TypeVar("_State")


@dataclass
class Job(Generic[_State]):
    wanted: set[int]
    """Shrinks as partitions are handed over or revoked."""
    results: queue.SimpleQueue[tuple[int, _State] | Exception] = field(default_factory=queue.SimpleQueue)
    unread: dict[int, int] = field(default_factory=dict)
    unanswered: int = 0


class Restorer(ABC, Generic[_State]):
    def __init__(self, cluster: Cluster, topic: str) -> None:
        """`topic` is the one that the group reads."""
        self._cluster = cluster
        self._topic = topic
        self._jobs: list[Job[_State]] = []
        self._threads: list[threading.Thread] = []

    @property
    def partitions(self) -> set[int]:
        return {partition for job in self._jobs for partition in job.wanted}

    @property
    def unread_offsets(self) -> int:
        return sum(job.unread.get(partition, 0) for job in self._jobs for partition in job.wanted)

    def start(self, partitions: set[int]) -> None:
        if partitions:
            job = Job[_State](set(partitions))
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

    def finished(self) -> Iterator[tuple[int, _State]]:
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

    @abstractmethod
    def _restore(self, job: Job[_State], partitions: list[int]) -> None:
        """Puts each partition's state into the job's results."""

    def _run(self, job: Job[_State], partitions: list[int]) -> None:
        try:
            self._restore(job, partitions)
        except AbandonedError:
            pass
        except Exception as error:
            job.results.put(error)

    def _committed(self, job: Job[_State], reader: Reader) -> dict[int, TopicPartition]:
        """The group's offsets, once the last owner's transaction has ended."""

        def ask() -> dict[int, TopicPartition]:
            asked = [TopicPartition(self._topic, partition) for partition in job.wanted.copy()]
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

        return self._cluster.retry("see the last owner's transaction end", ask)

    def _note_no_answer(self, job: Job[_State], reader: Reader) -> None:
        """Replaces a client that may be stuck, and in the end gives up on a transaction that hangs."""
        self._cluster.try_ends(reader.topic, [0], stable=False)  # raises in an outage, so that such tries do not count
        job.unanswered += 1
        if job.unanswered * REQUEST_SECONDS > self._cluster.longest_transaction_wait:
            raise TransientError(
                "cannot read the group's offsets: their coordinator is away, or a transaction hangs in "
                "__consumer_offsets; try again, or find and abort it with Kafka's kafka-transactions.sh"
            )
        if job.unanswered % _TRIES_PER_CLIENT == 0:
            reader.replace_client()


def lose_input(topic: str, partition: int, offsets: range, *, allowed: bool) -> None:
    lost = f"offsets {offsets[0]} to {offsets[-1]} of {topic} were deleted before they were read and checkpointed"
    if not allowed:
        raise ConsistencyError(
            f"{lost}; raise its retention, and start once with --skip-lost-input to go on without them"
        )
    log.warning("partition %d: %s; going on without them", partition, lost)
