"""Fills a map with the current summaries, and then applies each later change to it, once and in order."""

from collections import deque
from collections.abc import Container, MutableMapping
from itertools import chain

from confluent_kafka import KafkaError

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Message, Reader
from steadyset.kafka.client.summaries import read_summaries
from steadyset.kafka.client.topics import Topics
from steadyset.records.outputs import Change, Snapshot, decode_output, fold
from steadyset.terminal import quoted


class Follower:
    """Once it is made, only `fetch` waits and only `apply_next` touches the map. So they can run on two threads."""

    def __init__(
        self, cluster: Cluster, summaries: MutableMapping[bytes, Snapshot], keys: Container[bytes] | None = None
    ) -> None:
        self._cluster = cluster
        self._summaries = summaries
        self._keys = keys
        self._topics = Topics.of(cluster.settings)
        self._partition_of: dict[bytes, int] = {}
        self._unread: deque[Message] = deque()
        current = read_summaries(cluster, self._topics, self._wanted)
        for (partition, key), summary in current.drain():
            if isinstance(summary, ConsistencyError):
                raise summary
            if isinstance(summary, Snapshot):
                self._require_one_partition(key, partition)
                summaries[key], self._partition_of[key] = summary, partition
        # Changes that were written while the summaries were read may be in them already. Each key's offset tells.
        self._ends, self._reached = current.ends, current.reached
        self._reader = Reader(cluster, self._topics.changes, on_missing_offset="error")
        self._reader.assign(current.starts)

    @property
    def positions(self) -> dict[int, int]:
        """In the changes topic. Every change below these has been fetched."""
        return self._reader.positions

    def fetch(self, seconds: float) -> None:
        """Waits at most so long, and only if there is nothing left to apply."""
        if not self._unread and (first := self._reader.read(1, seconds)):
            self._unread += chain(*first, *self._reader.read(500, 0))

    def apply_next(self) -> Change | None:
        """None once all that was fetched is applied. A record that raises stays, and raises again."""
        while self._unread:
            change = self._apply(self._unread[0])
            self._unread.popleft()
            if change:
                return change
        return None

    def close(self) -> None:
        self._reader.close()

    def _apply(self, message: Message) -> Change | None:
        if error := message.error():
            self._check(error)
            return None
        if not self._wanted(message):
            return None
        key, partition = message.key(), message.partition()
        change = decode_output(Change, key, message.value())
        if message.offset() < self._ends[partition] and change.offset <= self._reached.get((partition, key), -1):
            return None
        self._require_one_partition(key, partition)
        before = self._summaries.get(key)
        if change.seq != (due := before.seq + 1 if before else 1):
            raise ConsistencyError(
                f"key {quoted(key)} has a gap or a repeat in seq: {change.seq} came where {due} was due; "
                "`steadyset audit` shows the damage, and a new Subscriber starts from the current summaries"
            )
        if after := fold(before, change):
            self._summaries[key], self._partition_of[key] = after, partition
        elif before:
            del self._summaries[key], self._partition_of[key]
        return change

    def _wanted(self, message: Message) -> bool:
        return self._keys is None or message.key() in self._keys

    def _require_one_partition(self, key: bytes, partition: int) -> None:
        if (home := self._partition_of.get(key, partition)) != partition:
            raise ConsistencyError(
                f"key {quoted(key)} is in two partitions, {min(home, partition)} and {max(home, partition)}; give "
                "all producers one partitioner (murmur2), and close the key in the wrong partition with a null value"
            )

    def _check(self, error: KafkaError) -> None:
        self._cluster.raise_if_hopeless(error, f"read {self._topics.changes}")
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise ConsistencyError(
                f"{self._topics.changes} lost changes before they were read, which leaves a gap; "
                "a new Subscriber starts from the current summaries"
            )
