"""Keeps the gauges of a worker's partitions up to date."""

import time
from collections.abc import Mapping
from functools import partial

from steadyset.engine.ledger import Ledger
from steadyset.kafka.worker.feed import Feed
from steadyset.service.metrics import Metrics


class PartitionGauges:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._waiting: dict[int, tuple[int, float] | None] = {}
        """For a partition with input beyond `resume`: that offset, and since when."""
        self._events = 0

    def update(self, ledgers: Mapping[int, Ledger], feed: Feed) -> None:
        self._metrics.events.inc(feed.events - self._events)
        self._events = feed.events
        for number, ledger in ledgers.items():
            keys, state_bytes, lag, age = self._metrics.partition(number)
            keys.set(len(ledger.partition.store))
            state_bytes.set(ledger.partition.store.stored_bytes)
            lag.set(feed.lag(number))
            # Worked out when it is scraped, so that it grows while the loop waits for a broker.
            age.set_function(partial(self._age, number))
            resume, waiting = ledger.committed.resume if ledger.committed else -1, self._waiting.get(number)
            if resume == ledger.partition.position:
                self._waiting[number] = None
            elif waiting is None or waiting[0] != resume:
                self._waiting[number] = resume, time.monotonic()

    def forget(self, number: int) -> None:
        if number in self._waiting:
            del self._waiting[number]
            self._metrics.forget_partition(number)

    def _age(self, number: int) -> float:
        waiting = self._waiting.get(number)
        return time.monotonic() - waiting[1] if waiting else 0.0
