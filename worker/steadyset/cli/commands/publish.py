"""Sends a file's rows to the input topic, as events."""

import argparse

from steadyset.cli.file_input import FILE_HELP, FileInput
from steadyset.cli.output import note
from steadyset.errors import InvalidEventError, SettingsError
from steadyset.events.batch import ADD, KEYLESS_OPS, REFUSED, EventBatch
from steadyset.events.reader import Demands
from steadyset.events.rows import DEFAULT_KEY
from steadyset.events.timing import Times
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import topics_of
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.codec import ENCODERS, UNDECODABLE
from steadyset.settings.model import Settings
from steadyset.terminal import quoted

SETTINGS = ("pipeline", "fields", "files")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    cluster = Cluster(settings)
    cluster.connect()
    topic = topics_of(cluster).input
    publisher, timed = Publisher(cluster, topic), bool(settings.max_age or settings.time_field)
    try:
        with FileInput(arguments.file, settings) as file:
            for batch in file.batches(_demands(settings)):
                timed = timed or batch.times.count(None) < len(batch)
                for at in range(len(batch)):
                    try:
                        value = _value(batch, at, settings, timed)
                        if not publisher.fits(batch.keys[at], value):
                            raise InvalidEventError("too-large", f"it is larger than the max.message.bytes of {topic}")
                    except InvalidEventError as error:
                        file.reject(batch.dead_letter(at, error))
                        continue
                    if batch.ops[at] in KEYLESS_OPS:
                        publisher.broadcast(value)
                        continue
                    if not publisher.sent:
                        _check_first(batch, at, settings, file.place(batch.offsets[at]))
                    publisher.send(batch.keys[at], value)
    finally:
        publisher.flush()
        if publisher.sent:
            note(f"published {publisher.sent:,} {'event' if publisher.sent == 1 else 'events'} to {topic}")
    return 0


def _demands(settings: Settings) -> Demands:
    """Every part is sent, as a backfill with other settings may use it. A score or a group is bad only where used."""
    used = {"score": settings.score_weight, "group": settings.max_per_group}
    times: Times = "required" if settings.max_age else "if readable"
    return Demands(settings.needs, times=times, unchecked=[part for part in used if not used[part]])


def _value(batch: EventBatch, at: int, settings: Settings, timed: bool) -> bytes | None:
    if batch.ops[at] == REFUSED:
        raise batch.contents[at]
    row = batch.standard_row(at, timed=timed)
    try:
        return None if row is None else ENCODERS[settings.format](row)
    except UNDECODABLE as error:
        raise InvalidEventError("wrong-type", f"it cannot be written: {quoted(str(error))}") from None


def _check_first(batch: EventBatch, at: int, settings: Settings, place: str) -> None:
    """A forgotten flag would else fill the topic with events that are all dead letters."""
    if settings.objective is None and batch.ops[at] == ADD and batch.contents[at].keys() <= {"id", "group"}:
        raise SettingsError(
            f"{place} has no vector and no items; name their columns with --vector-field or --items-field"
        )
    if batch.keys[at] == DEFAULT_KEY:
        note(f"the rows have the key {DEFAULT_KEY.decode()}; for one summary per value of a column, give --key-field")
