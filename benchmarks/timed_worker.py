"""The real worker, timed from its first event to the commit of its last. Start-up and joining are left out."""

import itertools
import json
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steadyset.assembly import worker_recipe
from steadyset.cli.service import relax_collector
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.topics import partitions_of
from steadyset.kafka.worker.transactions import Transaction
from steadyset.kafka.worker.worker import Worker
from steadyset.records.batch import Batch
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.metrics import Metrics
from steadyset.settings.model import Settings


class Observer:
    def __init__(self, worker: Worker) -> None:
        self.changes = self.checkpoint_bytes = self.largest = 0
        self.times: list[float] = []
        self.longest = 0.0
        self._last: Transaction | None = None
        self._begin = worker.committer.writer.begin
        worker.committer.writer.begin = self.begin  # type: ignore[method-assign]

    def begin(self, batches: Mapping[int, Batch], group: Any) -> Transaction:
        self.times.append(time.time())
        self.longest = max(self.longest, self._last.seconds if self._last else 0)
        for batch in batches.values():
            self.changes += len(batch.changes)
            self.checkpoint_bytes += sum(map(len, filter(None, batch.checkpoints.values())))
        self._last = self._begin(batches, group)
        self.largest = max(self.largest, self._last.size)
        return self._last


def wait_for_company(worker: Worker, processes: int) -> None:
    while len(set(owners(worker.cluster, worker.topics.input).values())) < processes:
        worker.membership.poll()
        time.sleep(0.01)


def peak_megabytes() -> float:
    """Not from getrusage, whose peak is inherited from the parent."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def main(job: dict[str, Any]) -> dict[str, Any]:
    relax_collector()
    settings = Settings(bootstrap=job["bootstrap"], **job["settings"])
    worker = Worker(settings, worker_recipe(settings), Lifecycle(), Metrics(settings.name))
    ends = worker.cluster.ends(worker.topics.input, partitions_of(worker.cluster, worker.topics.input))
    observer, joined = Observer(worker), time.time()
    if job.get("processes", 1) > 1:
        wait_for_company(worker, job["processes"])
    began = restored = 0.0

    def done() -> bool:
        nonlocal began, restored
        began = began if worker.feed.events else time.time()
        if not worker.ledgers or worker.restorer.partitions:
            return False
        restored = restored or time.time()
        return all(ledger.committed_offset >= ends[at] for at, ledger in worker.ledgers.items())

    while not done():
        worker.step()
    ended, times = time.time(), [moment for moment in observer.times if moment >= began]
    result = {
        "began": began,
        "ended": ended,
        "seconds": ended - began,
        "restore_seconds": restored - joined,
        "changes": observer.changes,
        "checkpoint_bytes": observer.checkpoint_bytes,
        "transactions": len(times),
        "longest_transaction": observer.longest,
        "largest_transaction": observer.largest,
        "longest_gap": max((later - earlier for earlier, later in itertools.pairwise(times)), default=0),
        "keys": sum(len(ledger.partition.store) for ledger in worker.ledgers.values()),
        "peak_megabytes": peak_megabytes(),
    }
    worker.settle(set(worker.ledgers))
    if job.get("decode_all"):
        started = time.time()
        for ledger in worker.ledgers.values():
            for key in ledger.partition.store.open_keys():
                ledger.partition.store.find(key)
        result["decode_seconds"] = time.time() - started
    if job.get("processes", 1) > 1:
        time.sleep(3)  # leaving would hand its partitions to a worker that is still timed
    worker.close()
    return result


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
