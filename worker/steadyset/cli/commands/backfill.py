"""Replays a range of --input-topic under its own --name and settings, beside a live pipeline, and exits when done.

Run it again to resume, or several times at once to share the partitions. A worker under that name goes on from its end.
"""

import argparse
import logging
import math
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from steadyset.cli.meter import Meter
from steadyset.cli.output import note
from steadyset.cli.ranges import keys_in, moment, offset_ranges, offsets, time_ranges
from steadyset.cli.service import begin, start_service
from steadyset.errors import SettingsError
from steadyset.records.history import Fingerprint, History, differences, settings_along
from steadyset.settings.model import Settings
from steadyset.settings.recorded import in_words, recorded_settings

if TYPE_CHECKING:
    from steadyset.core.recipe import Recipe
    from steadyset.kafka.client.cluster import Cluster

SETTINGS = ("summary", "pipeline", "worker", "process", "source", "fields")

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for side, dest, which in (("from", "start", "first offset to read"), ("until", "end", "first offset not to read")):
        bound = parser.add_mutually_exclusive_group()
        bound.add_argument(f"--{side}-offset", dest=dest, type=offsets, metavar="N", help=f"the {which}; or 0=N,1=M")
        bound.add_argument(
            f"--{side}-time", dest=dest, type=moment, metavar="T", help="ISO 8601, in UTC unless it says"
        )
    parser.add_argument("--net", action="store_true", help="publish only each key's final summary, as one change")
    parser.add_argument("--like", metavar="NAME", help="take that pipeline's input, and repeat its settings and skips")
    skip = partial(parser.add_argument, action="extend", default=[])
    skip(
        "--skip-offsets", type=offset_ranges, metavar="0=A..B,1=C..D", help="leave these out; a range excludes its end"
    )
    skip("--skip-time", type=time_ranges, metavar="A..B", help="leave out the records with these timestamps")
    parser.add_argument("--skip-keys", type=Path, metavar="FILE", help="leave out these keys, one on each line")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    quiet = sys.stderr.isatty() and "log_level" not in settings.model_fields_set  # the bar says enough
    keys = keys_in(arguments.skip_keys) if arguments.skip_keys else frozenset()
    lifecycle = begin(settings, "warning" if quiet else None)

    from steadyset.kafka.client.cluster import AbandonedError, Cluster
    from steadyset.kafka.client.markers import topics_of
    from steadyset.kafka.worker.backfill import Tracker
    from steadyset.kafka.worker.plan import Request, plan
    from steadyset.kafka.worker.worker import Worker

    def connect() -> Cluster:
        return Cluster(settings, patience=math.inf, abandoned=lifecycle.out_of_patience).connect()

    skips = arguments.skip_offsets, arguments.skip_time
    request = Request(arguments.start, arguments.end, arguments.net, *skips, keys, arguments.like)
    complete = False
    with suppress(AbandonedError), Meter("backfill", _log_progress, also_on_a_terminal=True) as meter:
        like, models = None, dict[int, History]()
        if request.like:
            settings, like, models = _like(connect(), settings, Settings.checked_name(request.like), bool(keys))
        recipe, metrics = start_service(settings, lifecycle, like)
        cluster = connect()
        planned = plan(cluster, topics_of(cluster), request, models, partial(log.warning, "%s"))
        if planned.resumes:
            note(f"{settings.name} goes on from its checkpoints")
        worker = Worker(settings, recipe, lifecycle, metrics, planned)
        tracker = Tracker(worker, planned.backfill, meter.report)
        worker.run(tracker.done)
        complete = tracker.complete
        if complete and (request.skip_offsets or request.skip_times or request.skip_keys):
            hint = "" if worker.feed.skipped else "; check the ranges, their time zone and the keys"
            note(f"this run has skipped {worker.feed.skipped:,} of {worker.feed.events:,} records{hint}")
    if not complete:
        note("interrupted; the same command resumes")
        return 128 + (lifecycle.signal or 0)
    note(f"done: a worker with --name {settings.name} and the same settings goes on from here")
    return 0


def _like(
    cluster: "Cluster", settings: Settings, name: str, skips_keys: bool
) -> tuple[Settings, "Recipe", dict[int, History]]:
    """The settings with that pipeline's input and its first summary settings, their recipe, and its histories."""
    from steadyset.assembly import recipe_like
    from steadyset.kafka.client.markers import established_markers
    from steadyset.kafka.client.requests import histories_ahead

    if name == settings.name:
        raise SettingsError(f"give the backfill a --name of its own, beside --like {name}")
    markers = established_markers(cluster, name)
    origin, histories = next(iter(markers.values())).origin, histories_ahead(cluster, name, markers)
    if settings.input_topic not in (None, origin.input_topic):
        raise SettingsError(
            f"{name} reads {origin.input_topic}, and its history fits no other; leave out --input-topic"
        )
    newest = max(histories.values(), key=lambda history: history.last_id)
    _require_no_other_settings(settings, name, settings_along(origin.settings, newest.revisions))
    if newest.skipped_keys and not skips_keys:
        log.warning("a backfill has left keys out of %s, and they are not recorded; give that --skip-keys again", name)
    first = recorded_settings(origin.settings).model_dump() | {"input_topic": origin.input_topic}
    return settings.model_copy(update=first), recipe_like(settings, name, origin.settings), histories


def _require_no_other_settings(settings: Settings, name: str, along: list[Fingerprint]) -> None:
    from steadyset.assembly import given_settings

    given = given_settings(settings, along[0])
    for unused in {"bandwidth", "alpha", "patience", "min-gain", "reserve", "max-changes"}.difference(*along):
        given.pop(unused, None)
    if all(differences(its, its | given) for its in along):
        raise SettingsError(
            f"{name} has never had {in_words(differences(along[-1], along[-1] | given))}, and --like repeats its "
            "settings; leave out the one or the other"
        )


def _log_progress(passed: int, total: int) -> None:
    log.info("backfill at %d of %d offsets (%.0f%%)", passed, total, 100 * passed / total if total else 100)
