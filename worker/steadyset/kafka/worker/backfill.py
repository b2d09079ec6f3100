"""Follows a backfill, which is a worker that stops when every partition has reached its end."""

import time
from collections.abc import Callable

from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.worker.plan import is_complete
from steadyset.kafka.worker.worker import Worker
from steadyset.records.checkpoints import Backfill, Marker

_LOOK_SECONDS, _IDLE_LOOK_SECONDS = 3.0, 0.5
"""Between looks at the partitions of other processes."""


class Tracker:
    """Follows the whole run, the share of other processes too. It stays to the end, in case one of them dies."""

    def __init__(self, worker: Worker, backfill: Backfill, report: Callable[[int, int], None]) -> None:
        self.complete = False
        self._worker = worker
        self._backfill = backfill
        self._report = report
        self._markers: dict[int, Marker] = {}
        self._looked = 0.0

    def done(self) -> bool:
        worker, now = self._worker, time.monotonic()
        for number, ledger in worker.ledgers.items():
            if ledger.partition.finished >= ledger.partition.until:
                worker.feed.stop(number)
        ours = {number: ledger.committed for number, ledger in worker.ledgers.items() if ledger.committed}
        idle = len(ours) == len(worker.ledgers) and all(marker.until is None for marker in ours.values())
        if len(ours) < len(self._backfill.ends) and now - self._looked > (
            _IDLE_LOOK_SECONDS if idle else _LOOK_SECONDS
        ):
            self._markers = latest_markers(worker.cluster, worker.topics.checkpoints)
            self._looked = time.monotonic()
        self._markers |= ours
        passed = total = 0
        for number, (start, end) in enumerate(zip(self._backfill.starts, self._backfill.ends, strict=True)):
            reached = self._markers[number].processed if number in self._markers else start
            passed, total = passed + max(min(reached, end) - start, 0), total + max(end - start, 0)
        self._report(passed, total)
        self.complete = is_complete(self._backfill, self._markers)
        return self.complete
