"""Replays a range of the input, as a worker that stops when every partition has reached its end."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.topics import Topics, identities
from steadyset.kafka.worker.membership import BACKFILL_CLIENT
from steadyset.kafka.worker.worker import Worker
from steadyset.records.checkpoints import Backfill, Marker

Bound = int | Mapping[int, int] | datetime | None
"""One offset for all partitions, an offset for each of some, or a time."""

_LOOK_SECONDS, _IDLE_LOOK_SECONDS = 3.0, 0.5
"""Between looks at the partitions of other processes."""


@dataclass(frozen=True)
class Plan:
    backfill: Backfill
    resumes: bool
    """This name has checkpoints, and the run goes on from them."""


def plan(cluster: Cluster, topics: Topics, start: Bound, end: Bound, *, net: bool) -> Plan:
    found, name = identities(cluster, topics.input, topics.checkpoints), cluster.settings.name
    if topics.input not in found:
        raise SettingsError(f"{topics.input} does not exist; give the live pipeline's input as --input-topic")
    if any(not owner.startswith(BACKFILL_CLIENT) for owner in owners(cluster, topics.input).values()):
        raise SettingsError(f"workers are running under the name {name}; give the backfill a --name of its own")
    partitions = range(found[topics.input].partitions)
    markers = latest_markers(cluster, topics.checkpoints) if topics.checkpoints in found else {}
    request = f"from {start if start is not None else 'the start'} until {end if end is not None else 'the end'}"
    request += ", net" if net else ""

    runs = [marker.backfill for marker in markers.values() if marker.backfill]
    latest = max(runs, key=lambda run: run.run, default=None)
    if latest and not is_complete(latest, markers):
        if latest.request != request:
            raise SettingsError(
                f"{name} has an unfinished backfill {latest.request}; give those flags to resume it, or a new --name"
            )
        return Plan(latest, resumes=True)
    firsts, lasts = cluster.starts(topics.input, partitions), cluster.ends(topics.input, partitions, stable=True)
    starts, ends = (
        _offsets(cluster, topics.input, start, firsts, lasts),
        _offsets(cluster, topics.input, end, lasts, lasts),
    )
    if start is not None and end is not None and any(starts[number] > ends[number] for number in partitions):
        raise SettingsError("the range ends before it starts; swap --from and --until")
    starts = [max(starts[number], firsts[number]) for number in partitions]
    return Plan(Backfill(latest.run + 1 if latest else 1, request, starts, ends, net), resumes=bool(markers))


def is_complete(backfill: Backfill, markers: Mapping[int, Marker]) -> bool:
    def reached(marker: Marker | None, end: int) -> bool:
        if marker is None or marker.until is not None:
            return False
        return marker.backfill.run >= backfill.run if marker.backfill else marker.processed >= end

    return all(reached(markers.get(number), end) for number, end in enumerate(backfill.ends))


def _offsets(cluster: Cluster, topic: str, bound: Bound, otherwise: dict[int, int], lasts: dict[int, int]) -> list[int]:
    given: Mapping[int, int]
    if isinstance(bound, datetime):
        found = cluster.at_time(topic, lasts, int(bound.timestamp() * 1000))
        given = {number: lasts[number] if offset < 0 else offset for number, offset in found.items()}
    else:
        given = dict.fromkeys(lasts, bound) if isinstance(bound, int) else bound or {}
    if strangers := given.keys() - lasts.keys():
        raise SettingsError(f"{topic} has no partition {min(strangers)}; they go from 0 to {len(lasts) - 1}")
    return [min(given.get(number, otherwise[number]), lasts[number]) for number in sorted(lasts)]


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
