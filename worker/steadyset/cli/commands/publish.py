"""Sends a file's rows to the input topic, as events."""

import argparse

from steadyset.cli.file_input import FILE_HELP, FileInput
from steadyset.cli.output import note
from steadyset.errors import SettingsError
from steadyset.files import DEFAULT_KEY, BadRow, Row
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import topics_of
from steadyset.kafka.tools.publisher import Publisher
from steadyset.row_records import encoded
from steadyset.settings.model import Settings

SETTINGS = ("pipeline", "fields", "files")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    cluster = Cluster(settings)
    cluster.connect()
    topic = topics_of(cluster).input
    publisher = Publisher(cluster, topic)
    try:
        with FileInput(arguments.file, settings) as file:
            for row, value in encoded(file.rows(), file.reject, settings.format):
                if not publisher.sent:
                    _check_first(row, settings)
                if publisher.fits(row.key, value):
                    publisher.send(row.key, value)
                else:
                    file.reject(BadRow(row.index, row.line, f"it is larger than the max.message.bytes of {topic}"))
    finally:
        publisher.flush()
        if publisher.sent:
            note(f"published {publisher.sent:,} {'event' if publisher.sent == 1 else 'events'} to {topic}")
    return 0


def _check_first(first: Row, settings: Settings) -> None:
    """A forgotten flag would else fill the topic with events that are all dead letters."""
    if settings.objective is None and first.event is not None and first.event.keys() <= {"id"}:
        raise SettingsError(
            f"line {first.line} has no vector and no items; name their columns with --vector-field or --items-field"
        )
    if first.key == DEFAULT_KEY:
        note(f"the rows have the key {DEFAULT_KEY.decode()}; for one summary per value of a column, give --key-field")
