"""Reads the input, and applies it to the partitions that have been restored."""

import logging
import threading
from collections import deque
from contextlib import suppress
from itertools import groupby
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka import Message as ClientMessage
from confluent_kafka.admin import OffsetSpec

from steadyset.engine.partition import Partition
from steadyset.kafka.cluster import Cluster
from steadyset.kafka.scan import Message, learn_leaders
from steadyset.logs import Throttle

_BATCH, _BULK_BATCH = 2_000, 65_000
_BATCH_BYTES = 16 * 2**20
_LONGEST_WAIT = 0.05
_STUCK_SECONDS = 10.0
_LONGEST_STRIDE, _STRIDE_SECONDS = 128, 0.02
_BULK_STRIDE_SECONDS = 0.5

log = logging.getLogger(__name__)


class Feed:
    def __init__(self, cluster: Cluster, topic: str, *, in_bulk: bool) -> None:
        self._cluster = cluster
        self._topic = topic
        self._reader = cluster.reader(on_missing_offset="error")
        self._partitions: dict[int, Partition] = {}
        self._unapplied: deque[list[Message]] = deque()
        """Runs of one partition's records, or of its errors."""
        self._in_bulk = in_bulk
        self._batch = 16
        """The most records to read at once, by the size of the last ones."""
        self._cut_short = False
        """Whether the last run ends only because the batch was full."""
        self._stride = 1
        """The records to apply between two looks at the clock."""
        self._throttle = Throttle(log)
        self.out_of_range: set[int] = set()
        """Partitions whose next record the broker does not have."""
        self.events = 0
        self._behind: dict[int, int] = {}
        """The positions of partitions that had more to read at the last check."""
        self._keeping_up = True
        self._check_due = monotonic() + _STUCK_SECONDS

    def start(self, number: int, partition: Partition) -> None:
        if not self._partitions:
            learn_leaders(self._reader, self._topic)
        self._partitions[number] = partition
        self._reader.incremental_assign([TopicPartition(self._topic, number, partition.position)])

    def stop(self, number: int) -> None:
        if self._partitions.pop(number, None):
            self.out_of_range.discard(number)
            self._behind.pop(number, None)
            self._reader.incremental_unassign([TopicPartition(self._topic, number)])
            self._unapplied = deque(run for run in self._unapplied if run[0].partition() != number)

    def run(self, deadline: float) -> None:
        """Applies one batch, or as much of it as the time allows: slow work must not keep the group waiting."""
        if self._needs_more():
            self._fetch(min(max(deadline - monotonic(), 0.0), _LONGEST_WAIT))
        while not self._needs_more():
            run, began = self._unapplied[0], monotonic()
            if run[0].error() is None:
                records, run[: self._stride] = run[: self._stride], []
                self._partitions[records[0].partition()].apply_all(records)
                self.events += len(records)
                self._fit_stride(len(records), monotonic() - began)
            else:
                self._take_notice(run.pop(0))
            if not run:
                self._unapplied.popleft()
            if monotonic() > deadline:
                return

    def _needs_more(self) -> bool:
        runs = self._unapplied
        return not runs or (self._cut_short and len(runs) == 1 and len(runs[0]) < self._batch)

    def _fit_stride(self, applied: int, seconds: float) -> None:
        longest, allowed = (_BULK_BATCH, _BULK_STRIDE_SECONDS) if self._in_bulk else (_LONGEST_STRIDE, _STRIDE_SECONDS)
        if applied == self._stride or seconds > allowed:
            self._stride = max(min(int(applied * allowed / max(seconds, 1e-6)), 4 * applied, longest), 1)

    def _fetch(self, seconds: float) -> None:
        if self._keeping_up and monotonic() > self._check_due:
            self._replace_reader_if_stuck()
            self._check_due = monotonic() + _STUCK_SECONDS
        messages = self._read(seconds)
        if self._unapplied:
            messages[:0] = self._unapplied.pop()
        kind = _partition_and_error if any(map(ClientMessage.error, messages)) else ClientMessage.partition
        self._unapplied = deque(list(run) for _, run in groupby(messages, kind))

    def _read(self, seconds: float) -> list[Message]:
        awaited = min(self._batch, _BATCH)
        messages: list[Message] = self._reader.consume(awaited, seconds)
        self._keeping_up = len(messages) < awaited
        if not self._keeping_up and self._batch > awaited:
            messages += self._reader.consume(self._batch - awaited, 0)
        self._cut_short = self._in_bulk and len(messages) == self._batch
        if messages:
            mean_size = sum(map(len, messages)) // len(messages) + 1
            self._batch = min(_BATCH_BYTES // mean_size + 1, _BULK_BATCH if self._in_bulk else _BATCH)
        return messages

    def _replace_reader_if_stuck(self) -> None:
        """The client can stop fetching after a broker's restart, and say nothing."""
        positions = {number: partition.position for number, partition in self._partitions.items()}
        if any(positions.get(number) == position for number, position in self._behind.items()):
            log.warning("%s has records that do not arrive; reading with a new consumer", self._topic)
            stuck, self._reader = self._reader, self._cluster.reader(on_missing_offset="error")
            self._reader.incremental_assign([TopicPartition(self._topic, *place) for place in positions.items()])
            threading.Thread(target=stuck.close, daemon=True).start()
        self._behind = {}
        with suppress(KafkaException):
            latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
            ends = self._cluster.try_offsets(self._topic, positions, latest, stable=True) if positions else {}
            self._behind = {number: position for number, position in positions.items() if position < ends[number]}

    def lag(self, number: int) -> int:
        """From the last fetch, so it costs no request."""
        if (partition := self._partitions.get(number)) is None:
            return 0
        _, end = self._reader.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)
        return max(min(end, partition.until) - partition.position, 0)

    def close(self) -> None:
        self._reader.close()

    def _take_notice(self, message: Message) -> None:
        error, number = message.error(), message.partition()
        if error.code() == KafkaError._PARTITION_EOF:
            # Past transaction markers too. Else retention could later delete one, and it would look like lost input.
            if partition := self._partitions.get(number):
                partition.skip_to(message.offset())
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.out_of_range.add(number)
        else:
            self._cluster.raise_if_hopeless(error, f"read {self._topic}")
            self._throttle.warning(error.name(), "reading %s: %s", self._topic, self._cluster.describe(error))


def _partition_and_error(message: Message) -> tuple[int, bool]:
    return message.partition(), message.error() is None
