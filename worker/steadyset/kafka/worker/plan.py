"""What a backfill is asked for, in offsets."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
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
        words = [f"from {start} until {end}", "net" if self.net else "", f"like {self.like}" if self.like else ""]
        words += [f"skipping offsets {'' if at is None else f'{at}='}{a}..{b}" for at, a, b in self.skip_offsets]
        words += [f"skipping times {first}..{last}" for first, last in self.skip_times]
        return ", ".join(filter(None, [*words, self.keys_in_words]))

    @property
    def keys_in_words(self) -> str:
        """It names none, as they may have been erased."""
        digest = sha256(repr(sorted(self.skip_keys)).encode()).hexdigest()[:8]
        return f"skipping {len(self.skip_keys):,} keys ({digest})" if self.skip_keys else ""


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
        # All partitions must get the same settings. If the range ends before some reach a request, they follow later.
        ends = self.backfill.ends
        ids = [it.id for at, its in self.models.items() for it in its.revisions if it.offset < ends[at]]
        revisions = [it for it in model.revisions if own.last_id < it.id <= max(ids, default=0) and since <= it.offset]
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
    found, name = identities(cluster, topics.input, topics.checkpoints), cluster.settings.name
    if topics.input not in found:
        raise SettingsError(f"{topics.input} does not exist; give the live pipeline's input as --input-topic")
    if any(not owner.startswith(BACKFILL_CLIENT) for owner in owners(cluster, topics.input).values()):
        raise SettingsError(f"workers are running under the name {name}; give the backfill a --name of its own")
    partitions = range(found[topics.input].partitions)
    markers = latest_markers(cluster, topics.checkpoints) if topics.checkpoints in found else {}
    _require_among(partitions, topics.input, (at for at, _, _ in request.skip_offsets if at is not None))

    runs = [marker.backfill for marker in markers.values() if marker.backfill]
    latest = max(runs, key=lambda run: run.run, default=None)
    if latest and not is_complete(latest, markers):
        if latest.request != str(request):
            raise SettingsError(
                f"{name} has an unfinished backfill {latest.request}; give those flags to resume it, or a new --name"
            )
        return Plan(latest, True, request, models)
    starts, ends = _range(cluster, topics.input, partitions, request)
    planned = Plan(
        Backfill(latest.run + 1 if latest else 1, str(request), starts, ends, request.net),
        bool(markers),
        request,
        models,
    )
    if markers and not (latest and latest.request == str(request)):
        for flag in _ignored(cluster, topics.input, planned, markers):
            warn(
                f"{name} goes on from its checkpoints, so {flag} is ignored up to there; to apply it, give a new --name"
            )
    return planned


def _range(cluster: Cluster, topic: str, partitions: range, request: Request) -> tuple[list[int], list[int]]:
    firsts, lasts = cluster.starts(topic, partitions), cluster.ends(topic, partitions, stable=True)
    starts = _offsets(cluster, topic, request.start, firsts, lasts)
    ends = _offsets(cluster, topic, request.end, lasts, lasts)
    if request.start is not None and request.end is not None and any(starts[at] > ends[at] for at in partitions):
        raise SettingsError("the range ends before it starts; swap --from and --until")
    return [max(starts[at], firsts[at]) for at in partitions], ends


def _ignored(cluster: Cluster, topic: str, planned: Plan, markers: Mapping[int, Marker]) -> Iterator[str]:
    """The flags that are about records which earlier runs under this name have read, or that would jump ahead."""
    request, backfill, reached = planned.request, planned.backfill, {at: it.processed for at, it in markers.items()}
    if request.start is not None and any(backfill.starts[at] != offset for at, offset in reached.items()):
        yield "--from-time" if isinstance(request.start, datetime) else "--from-offset"
    if any(backfill.ends[at] < offset for at, offset in reached.items()):
        yield "--until-time" if isinstance(request.end, datetime) else "--until-offset"
    ranges = [(n, Skip((first, end))) for at, first, end in request.skip_offsets for n in markers if at in (None, n)]
    if any(_was_read(markers[at], skip) for at, skip in ranges):
        yield "--skip-offsets"
    firsts = [
        (times, *found) for times in request.skip_times for found in cluster.at_time(topic, reached, times[0]).items()
    ]
    if any(first >= 0 and _was_read(markers[at], Skip((first, reached[at]), times)) for times, at, first in firsts):
        yield "--skip-time"
    if request.skip_keys and not all(_may_have_skipped(marker, request) for marker in markers.values()):
        yield "--skip-keys"
    if any(_was_unlike(marker, planned.models.get(at, History())) for at, marker in markers.items()):
        yield "--like"


def _was_read(marker: Marker, skip: Skip) -> bool:
    """Whether any of that lies before the marker, and was not skipped then."""
    first, end = skip.offsets
    for start, stop in sorted(it.offsets for it in marker.past.skips if it.timestamps == skip.timestamps):
        first = max(first, stop) if start <= first else first
    return first < min(end, marker.processed)


def _may_have_skipped(marker: Marker, request: Request) -> bool:
    """Which keys were skipped is known only until a worker has gone on from the backfill."""
    return marker.past.skipped_keys and (marker.backfill is None or request.keys_in_words in marker.backfill.request)


def _was_unlike(marker: Marker, model: History) -> bool:
    missed = any(it.offset < marker.processed and it not in marker.past.revisions for it in model.revisions)
    return missed or any(_was_read(marker, skip) for skip in model.skips)


def _require_among(partitions: Collection[int], topic: str, named: Iterable[int]) -> None:
    if strangers := set(named).difference(partitions):
        raise SettingsError(f"{topic} has no partition {min(strangers)}; they go from 0 to {len(partitions) - 1}")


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
    _require_among(lasts, topic, given)
    return [min(given.get(number, otherwise[number]), lasts[number]) for number in sorted(lasts)]
