"""What a backfill is asked for, in offsets."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256

from msgspec.structs import replace

from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.topics import Topics, identities
from steadyset.kafka.worker.membership import BACKFILL_CLIENT
from steadyset.records.checkpoints import Backfill, Marker
from steadyset.records.history import History, Skip

Bound = int | Mapping[int, int] | datetime | None
"""One offset for all partitions, an offset for each of some, or a time."""


@dataclass(frozen=True)
class Request:
    start: Bound = None
    end: Bound = None
    net: bool = False
    skip_offsets: list[tuple[int | None, int, int]] = field(default_factory=list)
    """A partition, or None for all, and a range."""
    skip_times: list[tuple[int, int]] = field(default_factory=list)
    skip_keys: frozenset[bytes] = frozenset()
    like: str | None = None

    def __str__(self) -> str:
        """What a resumed run must be asked for too."""
        start, end = "the start" if self.start is None else self.start, "the end" if self.end is None else self.end
        words = [f"from {start} until {end}", *["net"] * self.net, *[f"like {self.like}"] * bool(self.like)]
        words += [f"skipping offsets {'' if at is None else f'{at}='}{a}..{b}" for at, a, b in self.skip_offsets]
        words += [f"skipping times {first}..{last}" for first, last in self.skip_times]
        if self.skip_keys:
            digest = sha256(repr(sorted(self.skip_keys)).encode()).hexdigest()[:8]
            words.append(f"skipping {len(self.skip_keys):,} keys ({digest})")
        return ", ".join(words)


@dataclass(frozen=True)
class Plan:
    backfill: Backfill
    resumes: bool
    """This name has checkpoints, and the run goes on from them."""
    request: Request
    models: Mapping[int, History]
    """Those of the pipeline that it is to be like."""

    def history(self, partition: int, own: History, since: int) -> History:
        """With what this run adds, for a partition that has been read up to `since`."""
        model, end = self.models.get(partition, History()), self.backfill.ends[partition]
        revisions = [it for it in model.revisions if it.id > own.last_id and since <= it.offset < end]
        skips = [Skip((first, last)) for at, first, last in self.request.skip_offsets if at in (None, partition)]
        skips += [*(Skip((since, end), times) for times in self.request.skip_times), *model.skips]
        skips = [replace(it, offsets=(max(it.offsets[0], since), min(it.offsets[1], end))) for it in skips]
        return replace(
            own,
            revisions=own.revisions + revisions,
            skips=own.skips + [skip for skip in skips if skip.offsets[0] < skip.offsets[1]],
            skipped_keys=own.skipped_keys or bool(self.request.skip_keys),
        )


def plan(
    cluster: Cluster, topics: Topics, request: Request, models: Mapping[int, History], warn: Callable[[str], object]
) -> Plan:
    start, end = request.start, request.end
    found, name = identities(cluster, topics.input, topics.checkpoints), cluster.settings.name
    if topics.input not in found:
        raise SettingsError(f"{topics.input} does not exist; give the live pipeline's input as --input-topic")
    if any(not owner.startswith(BACKFILL_CLIENT) for owner in owners(cluster, topics.input).values()):
        raise SettingsError(f"workers are running under the name {name}; give the backfill a --name of its own")
    partitions = range(found[topics.input].partitions)
    markers = latest_markers(cluster, topics.checkpoints) if topics.checkpoints in found else {}
    if strangers := {at for at, _, _ in request.skip_offsets if at is not None} - set(partitions):
        raise SettingsError(
            f"{topics.input} has no partition {min(strangers)}; they go from 0 to {len(partitions) - 1}"
        )

    runs = [marker.backfill for marker in markers.values() if marker.backfill]
    latest = max(runs, key=lambda run: run.run, default=None)
    if latest and not is_complete(latest, markers):
        if latest.request != str(request):
            raise SettingsError(
                f"{name} has an unfinished backfill {latest.request}; give those flags to resume it, or a new --name"
            )
        return Plan(latest, True, request, models)
    firsts, lasts = cluster.starts(topics.input, partitions), cluster.ends(topics.input, partitions, stable=True)
    starts, ends = (
        _offsets(cluster, topics.input, start, firsts, lasts),
        _offsets(cluster, topics.input, end, lasts, lasts),
    )
    if start is not None and end is not None and any(starts[number] > ends[number] for number in partitions):
        raise SettingsError("the range ends before it starts; swap --from and --until")
    starts = [max(starts[number], firsts[number]) for number in partitions]
    for flag in _ignored(cluster, topics.input, request, markers, starts, ends):
        warn(f"{name} has read part of that range already, where {flag} is ignored; to apply it, give a new --name")
    backfill = Backfill(latest.run + 1 if latest else 1, str(request), starts, ends, request.net)
    return Plan(backfill, bool(markers), request, models)


def _ignored(
    cluster: Cluster, topic: str, request: Request, markers: Mapping[int, Marker], starts: list[int], ends: list[int]
) -> Iterator[str]:
    """The flags that are about records which earlier runs under this name have read, or that would jump ahead."""
    reached = {number: marker.processed for number, marker in markers.items()}
    if not reached:
        return
    if request.start is not None and any(starts[number] != offset for number, offset in reached.items()):
        yield "--from-time" if isinstance(request.start, datetime) else "--from-offset"
    if any(ends[number] < offset for number, offset in reached.items()):
        yield "--until-time" if isinstance(request.end, datetime) else "--until-offset"

    def was_read(number: int, first: int, end: int, times: tuple[int, int] | None = None) -> bool:
        earlier = [skip.offsets for skip in markers[number].past.skips if skip.timestamps == times]
        end = min(end, reached[number])
        for skipped_from, skipped_until in sorted(earlier):
            first = max(first, skipped_until) if skipped_from <= first else first
        return 0 <= first < end

    if any(was_read(n, a, b) for at, a, b in request.skip_offsets for n in reached if at in (None, n)):
        yield "--skip-offsets"
    firsts = {times: cluster.at_time(topic, reached, times[0]) for times in request.skip_times}
    if any(was_read(n, first, reached[n], times) for times in firsts for n, first in firsts[times].items()):
        yield "--skip-time"
    if request.skip_keys and not any(marker.past.skipped_keys for marker in markers.values()):
        yield "--skip-keys"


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
