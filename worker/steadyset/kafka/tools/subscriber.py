"""The current summaries, and then each change, for a downstream service."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Self

from confluent_kafka import KafkaError
from pydantic import ValidationError

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Message, Reader
from steadyset.kafka.client.summaries import offset_of, read_summaries
from steadyset.kafka.client.topics import Topics
from steadyset.records.outputs import Change, Snapshot, decode_output, fold
from steadyset.settings.model import PipelineSettings
from steadyset.settings.problems import explain
from steadyset.terminal import quoted


class Summaries(Mapping[bytes, Snapshot]):
    """A read-only view. Keys are bytes, and text finds them as UTF-8."""

    def __init__(self, summaries: dict[bytes, Snapshot]) -> None:
        self._summaries = summaries

    def __getitem__(self, key: bytes | str) -> Snapshot:
        return self._summaries[key.encode() if isinstance(key, str) else key]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    def __repr__(self) -> str:
        return repr(self._summaries)


class Subscriber:
    """Reads the current summaries when it is made. Iterating gives every later change, once and in order.

    It reads committed records only, joins no group and stores no offset. `keys` limits it to some keys.
    `kafka` and `kafka_files` are librdkafka properties. They and `token_callback` are as in the worker's settings.
    """

    def __init__(
        self,
        *,
        bootstrap: str = "localhost:9092",
        name: str = "steadyset",
        keys: Iterable[bytes | str] | None = None,
        kafka: Mapping[str, str | int | bool] | None = None,
        kafka_files: Mapping[str, str | Path] | None = None,
        token_callback: str | None = None,
    ) -> None:
        given = {
            "bootstrap": bootstrap,
            "name": name,
            "kafka": dict(kafka or {}),
            "kafka_files": dict(kafka_files or {}),
            "token_callback": token_callback,
        }
        try:
            settings = PipelineSettings.model_validate(given)
        except ValidationError as error:
            raise explain(error, PipelineSettings.model_fields, str) from None
        if isinstance(keys, bytes | str):
            keys = [keys]
        self._keys = None if keys is None else {key.encode() if isinstance(key, str) else key for key in keys}
        self._cluster = Cluster(settings)
        self._topics = Topics.of(settings)
        self._summaries: dict[bytes, Snapshot] = {}
        self._homes: dict[bytes, int] = {}
        self._unread: deque[Message] = deque()
        self._cluster.connect()
        self._join()

    @property
    def summaries(self) -> "Summaries":
        """Each open key's summary, as of the last change that was handed out."""
        return Summaries(self._summaries)

    def poll(self, timeout: float = 1.0) -> Change | None:
        """The next change, or None after `timeout` seconds.

        Raises ConsistencyError on a gap in `seq` or a key in two partitions, and then again on every call.
        """
        deadline = time.monotonic() + timeout
        while True:
            if not self._unread and (first := self._reader.read(1, min(max(deadline - time.monotonic(), 0), 0.5))):
                self._unread += chain(*first, *self._reader.read(500, 0))
            while self._unread:
                change = self._take(self._unread[0])
                self._unread.popleft()
                if change:
                    return change
            self._cluster.raise_if_refused()
            if time.monotonic() >= deadline:
                return None

    def __iter__(self) -> Iterator[Change]:
        while True:
            if change := self.poll():
                yield change

    def close(self) -> None:
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _join(self) -> None:
        current = read_summaries(self._cluster, self._topics, self._wanted)
        for (partition, key), summary in current.latest.items():
            if isinstance(summary, ConsistencyError):
                raise summary
            if isinstance(summary, Snapshot):
                self._require_home(key, partition)
                self._summaries[key], self._homes[key] = summary, partition
        # Changes below the overlap's end may be in the summaries already, and each key's offset tells which.
        self._overlap = current.ends
        self._reached = {place: offset_of(summary) for place, summary in current.latest.items()}
        self._reader = Reader(self._cluster, self._topics.changes, on_missing_offset="error")
        self._reader.assign(current.starts)

    def _take(self, message: Message) -> Change | None:
        if error := message.error():
            self._check(error)
            return None
        if not self._wanted(message):
            return None
        key, partition = message.key(), message.partition()
        change = decode_output(Change, key, message.value())
        if message.offset() < self._overlap[partition] and change.offset <= self._reached.get((partition, key), -1):
            return None
        self._require_home(key, partition)
        before = self._summaries.get(key)
        if change.seq != (due := before.seq + 1 if before else 1):
            raise ConsistencyError(
                f"key {quoted(key)} has a gap or a repeat in seq: {change.seq} came where {due} was due; "
                "`steadyset audit` shows the damage, and a new Subscriber starts from the current summaries"
            )
        if after := fold(before, change):
            self._summaries[key], self._homes[key] = after, partition
        elif before:
            del self._summaries[key], self._homes[key]
        return change

    def _wanted(self, message: Message) -> bool:
        return self._keys is None or message.key() in self._keys

    def _require_home(self, key: bytes, partition: int) -> None:
        if (home := self._homes.get(key, partition)) != partition:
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
