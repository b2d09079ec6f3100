"""Keeps the gauges of a worker's state up to date."""

import time
from collections.abc import Mapping
from functools import partial

from steadyset.engine.ledger import Ledger
from steadyset.service.metrics import Metrics


class StateGauges:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._waiting: dict[int, tuple[int, float] | None] = {}
        """For a partition with input beyond `resume`: that offset, and since when."""

    def update(self, ledgers: Mapping[int, Ledger]) -> None:
        gauge = self._metrics.of_partition
        for number, ledger in ledgers.items():
            gauge("keys", number).set(len(ledger.partition.store))
            gauge("state_bytes", number).set(ledger.partition.store.stored_bytes)
            # Worked out when it is scraped, so that it grows while the loop waits for a broker.
            gauge("checkpoint_age_seconds", number).set_function(partial(self._age, number))
            resume, waiting = ledger.committed.resume if ledger.committed else -1, self._waiting.get(number)
            if resume == ledger.partition.position:
                self._waiting[number] = None
            elif waiting is None or waiting[0] != resume:
                self._waiting[number] = resume, time.monotonic()

    def forget(self, number: int) -> None:
        self._waiting.pop(number, None)

    def _age(self, number: int) -> float:
        waiting = self._waiting.get(number)
        return time.monotonic() - waiting[1] if waiting else 0.0
