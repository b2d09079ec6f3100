"""Reads the committed records of a topic up to given offsets, or only its last ones."""

import heapq
import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping

from confluent_kafka import OFFSET_BEGINNING, KafkaException

from steadyset.errors import BrokerError, ConsistencyError, TransientError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, AbandonedError, Cluster
from steadyset.kafka.client.reader import Message, Reader, is_end
from steadyset.kafka.client.topics import partitions_of
from steadyset.service.logs import Throttle

_ARRIVAL_SECONDS = 300.0

log = logging.getLogger(__name__)


class LostRecordsError(ConsistencyError):
    """A partition's log has become shorter."""


class Scan:
    """Reads from `starts` to `ends`. It waits for any open transaction below an end, and so misses no commit.

    Transactions and compaction leave gaps in the offsets, so it waits for a position, not for a particular record.
    """

    def __init__(self, reader: Reader, ends: Mapping[int, int], starts: Mapping[int, int] | None = None) -> None:
        self._reader = reader
        self._starts = starts or {}
        self.unfinished = {partition: end for partition, end in ends.items() if end > self._starts.get(partition, 0)}
        self._throttle = Throttle(log)
        self._quiet_since = self._answered_at = self._looked_at = time.monotonic()

    def __iter__(self) -> Iterator[Message]:
        for batch in self.batches():
            yield from batch

    def batches(self) -> Iterator[list[Message]]:
        """Some may be empty, so that the caller gets its turn while nothing arrives."""
        reader = self._reader
        if self.unfinished:
            reader.assign({number: self._starts.get(number, OFFSET_BEGINNING) for number in self.unfinished})
        while self.unfinished:
            before, records = dict(reader.positions), []
            for run in reader.read(1_000, 0.02):
                if (error := run[0].error()) is None:
                    end = self.unfinished.get(run[0].partition(), 0)
                    records += [message for message in run if message.offset() < end]
                elif not is_end(run[0]):
                    reader.cluster.raise_if_hopeless(error, f"read {reader.topic}")
            moved = reader.positions != before
            for number, end in list(self.unfinished.items()):
                if reader.positions[number] < before[number]:  # the client has found its offset gone, and started over
                    raise self._lost(number)
                if reader.positions[number] >= end:
                    self.drop(number)
            yield records
            if reader.cluster.abandoned():
                raise AbandonedError
            if moved:
                self._quiet_since = self._answered_at = self._looked_at = time.monotonic()
            elif self.unfinished and time.monotonic() - self._looked_at > REQUEST_SECONDS:
                self._find_out_why()
                self._looked_at = time.monotonic()

    def drop(self, partition: int) -> None:
        if self.unfinished.pop(partition, None) is not None:
            self._reader.unassign(partition)

    def _find_out_why(self) -> None:
        """Nothing arrives. Raises unless waiting can mend that."""
        cluster, topic = self._reader.cluster, self._reader.topic
        try:
            stable, ends = (cluster.try_ends(topic, self.unfinished, stable=stable) for stable in (True, False))
        except KafkaException as failure:
            cluster.raise_if_hopeless(failure.args[0], f"read {topic}")
            cluster.keep_waiting(f"read {topic}", self._answered_at, failure.args[0])
            self._quiet_since = time.monotonic()
            return
        self._answered_at = time.monotonic()
        for number, end in self.unfinished.items():
            if ends[number] < end:
                raise self._lost(number)
        if held := [number for number in self.unfinished if stable[number] <= self._reader.positions[number]]:
            cause = f"a transaction is still open in partition {held[0]}, from offset {stable[held[0]]}"
            limit = cluster.longest_transaction_wait
            remedy = "try again; if it hangs, find and abort it with Kafka's kafka-transactions.sh"
        else:
            cause, limit, remedy = "its records do not arrive", _ARRIVAL_SECONDS, "check the link to the brokers"
        if time.monotonic() - self._quiet_since > limit:
            raise (TransientError if cluster.waits_forever else BrokerError)(f"cannot read {topic}: {cause}; {remedy}")
        if cluster.waits_forever:
            self._throttle.warning(cause, "waiting to read %s: %s", topic, cause)

    def _lost(self, number: int) -> LostRecordsError:
        return LostRecordsError(
            f"{self._reader.topic}, partition {number}, has lost records below offset {self.unfinished[number]} "
            "while it was read; a broker has come back with an older log"
        )


def read_topic(cluster: Cluster, topic: str, ends: Mapping[int, int] | None = None) -> Iterator[Message]:
    """Every committed record that it holds now. Not for a compacted topic that is being written."""
    with Reader(cluster, topic) as reader:
        yield from Scan(reader, ends or cluster.ends(topic, partitions_of(cluster, topic)))


def newest_records(cluster: Cluster, topic: str, count: int) -> list[Message]:
    """The last committed ones by timestamp, in the order of their partitions and offsets."""
    partitions = partitions_of(cluster, topic)
    ends, starts = cluster.ends(topic, partitions, stable=True), cluster.starts(topic, partitions)
    newest: list[Message] = []
    found = Counter[int]()
    with Reader(cluster, topic) as reader:
        for scan in _backwards(reader, starts, ends, lambda number: found[number] >= count, reach=count + 1, growth=4):
            for messages in scan.batches():
                found.update(message.partition() for message in messages)
                newest = heapq.nlargest(count, [*newest, *messages], lambda it: (it.timestamp()[1], it.offset()))
    return sorted(newest, key=lambda message: (message.partition(), message.offset()))


def last_records(
    cluster: Cluster,
    topic: str,
    partitions: Collection[int],
    *,
    stable: bool,
    wanted: Callable[[Message], bool] = lambda _: True,
) -> dict[int, Message]:
    """The last committed one of each partition that has any."""
    found: dict[int, Message] = {}
    ends, starts = cluster.ends(topic, partitions, stable=stable), cluster.starts(topic, partitions)
    with Reader(cluster, topic) as reader:
        while ends := {number: end for number, end in ends.items() if end > starts[number]}:
            for scan in _backwards(reader, starts, ends, lambda number: number in found, reach=4, growth=16):
                found.update((message.partition(), message) for message in filter(wanted, scan))
            # Compaction may have replaced a partition's last record meanwhile, with one beyond the end that was noted.
            missing = ends.keys() - found.keys()
            newer = cluster.ends(topic, missing, stable=stable) if missing else {}
            ends = {number: end for number, end in newer.items() if end > ends[number]}
    return found


def _backwards(
    reader: Reader, starts: dict[int, int], ends: dict[int, int], done: Callable[[int], bool], reach: int, growth: int
) -> Iterator[Scan]:
    """Scans each partition's last `reach` offsets, and then ever longer stretches before those, until it is `done`."""
    while ends := {number: end for number, end in ends.items() if end > starts[number] and not done(number)}:
        tails = {number: max(end - reach, starts[number]) for number, end in ends.items()}
        yield Scan(reader, ends, tails)
        ends, reach = tails, reach * growth
