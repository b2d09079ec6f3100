"""Writes ticks into quiet input partitions, so that their clocks go on and a replay still gives the same changes."""

import logging
from collections.abc import Iterable
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, Producer

from steadyset.events.batch import TICK
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.worker.feed import Feed
from steadyset.records.codec import ENCODERS, Format
from steadyset.service.logs import Throttle

_TIMEOUT_MS = 3_000
"""Short, or after an outage a tick could overtake the events that producers have held back."""

log = logging.getLogger(__name__)


class Ticker:
    def __init__(self, cluster: Cluster, topic: str, seconds: float, format: Format) -> None:
        self._cluster, self._topic, self._seconds = cluster, topic, seconds
        self._value = ENCODERS[format]({"op": TICK})
        self._throttle = Throttle(log)
        self._sent: dict[int, float] = {}
        # Not idempotent: a tick may come twice, and so no error is fatal to this client.
        fixed = {"enable.idempotence": False, "message.timeout.ms": _TIMEOUT_MS, "linger.ms": 0}
        fixed["batch.num.messages"] = 1  # so that it fits the input's max.message.bytes, which a worker may not read
        self._producer: Producer = cluster.producer({}, fixed)

    def tick(self, feed: Feed, numbers: Iterable[int]) -> None:
        self._producer.poll(0)
        now = monotonic()
        for number in numbers:
            if now - max(feed.busy_at[number], self._sent.get(number, 0.0)) >= self._seconds and feed.caught_up(number):
                self._sent[number] = now
                try:
                    self._producer.produce(self._topic, self._value, partition=number, on_delivery=self._delivered)
                except KafkaException as failure:
                    self._delivered(failure.args[0], None)

    def close(self) -> None:
        self._producer.purge()
        self._producer.poll(0)

    def _delivered(self, error: KafkaError | None, message: object) -> None:
        if error and error.code() not in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
            self._throttle.warning(
                "tick",
                "a tick did not reach %s (%s), so nothing expires while the topic is quiet; "
                "--tick needs the right to write to it, and a topic that is not compacted",
                self._topic,
                self._cluster.describe(error),
            )
