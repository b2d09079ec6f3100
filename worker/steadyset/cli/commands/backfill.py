"""Replays a range of --input-topic under its own --name and settings, beside a live pipeline, and exits when done.

Run it again to resume, or several times at once to share the partitions. A worker under that name goes on from its end.
"""

import argparse
import logging
import math
import re
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from steadyset.cli.output import note
from steadyset.cli.service import start_service
from steadyset.settings.model import Settings

SETTINGS = ("summary", "pipeline", "worker", "process", "source", "fields")

_SECONDS_BETWEEN_LINES = 5.0

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for side, dest, which in (("from", "start", "first offset to read"), ("until", "end", "first offset not to read")):
        bound = parser.add_mutually_exclusive_group()
        bound.add_argument(f"--{side}-offset", dest=dest, type=_offsets, metavar="N", help=f"the {which}; or 0=N,1=M")
        bound.add_argument(f"--{side}-time", dest=dest, type=_time, metavar="T", help="ISO 8601, in UTC unless it says")
    parser.add_argument("--net", action="store_true", help="publish only each key's final summary, as one change")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    on_terminal = sys.stderr.isatty()
    quiet = on_terminal and "log_level" not in settings.model_fields_set  # the bar says enough
    recipe, lifecycle, metrics = start_service(settings, "warning" if quiet else None)

    from steadyset.kafka.client.cluster import AbandonedError, Cluster
    from steadyset.kafka.client.markers import topics_of
    from steadyset.kafka.worker.backfill import Tracker, plan
    from steadyset.kafka.worker.worker import Worker

    complete = False
    with suppress(AbandonedError), _Meter(on_terminal) as meter:
        cluster = Cluster(settings, patience=math.inf, abandoned=lifecycle.out_of_patience).connect()
        topics = topics_of(cluster)
        planned = plan(cluster, topics, arguments.start, arguments.end, net=arguments.net)
        if planned.resumes:
            note(f"{settings.name} goes on from its checkpoints")
        worker = Worker(settings, recipe, lifecycle, metrics, planned.backfill)
        tracker = Tracker(worker, planned.backfill, meter.report)
        worker.run(tracker.done)
        complete = tracker.complete
    if not complete:
        note("interrupted; the same command resumes")
        return 128 + (lifecycle.signal or 0)
    note(f"done: a worker with --name {settings.name} and the same settings goes on from here")
    return 0


class _Meter(Progress):
    """A bar on a terminal, and now and then a log line elsewhere."""

    def __init__(self, on_terminal: bool) -> None:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        super().__init__(*columns, console=Console(stderr=True, quiet=not on_terminal), transient=True)
        self._task = self.add_task("backfill", total=None)
        self._logged_at, self._logged_count = 0.0, -1

    def report(self, passed: int, total: int) -> None:
        self.update(self._task, completed=passed, total=total)
        due = passed == total or time.monotonic() - self._logged_at > _SECONDS_BETWEEN_LINES
        if due and passed != self._logged_count:
            self._logged_at, self._logged_count = time.monotonic(), passed
            log.info("backfill at %d of %d offsets (%.0f%%)", passed, total, 100 * passed / total if total else 100)


def _offsets(text: str) -> int | dict[int, int]:
    if re.fullmatch(r"\d+", text):
        return int(text)
    if re.fullmatch(r"\d+=\d+(,\d+=\d+)*", text):
        return {int(number): int(offset) for number, offset in re.findall(r"(\d+)=(\d+)", text)}
    raise argparse.ArgumentTypeError("give one offset for all partitions, or PARTITION=OFFSET,PARTITION=OFFSET")


def _time(text: str) -> datetime:
    with suppress(ValueError):
        given = datetime.fromtimestamp(int(text) / 1000, UTC) if re.fullmatch(r"\d{12,13}", text) else None
        given = given or datetime.fromisoformat(text)
        if (given := given.replace(tzinfo=given.tzinfo or UTC)).timestamp() >= 0:
            return given
    raise argparse.ArgumentTypeError("give a time such as 2026-03-01T12:00:00Z, or milliseconds since 1970")
