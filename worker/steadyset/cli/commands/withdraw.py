"""Takes elements out of every key, pins too, by sending a withdrawal of each id to all of the input's partitions.

An id that is sent again afterwards can enter again.
"""

import argparse

from steadyset.cli.output import note
from steadyset.errors import SettingsError
from steadyset.events.batch import REFUSED, WITHDRAW
from steadyset.events.reader import Demands, EventReader
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import topics_of
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.codec import ENCODERS
from steadyset.settings.model import Settings
from steadyset.terminal import quoted

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ids", nargs="+", metavar="ID", help="an element's id")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    ids = list(dict.fromkeys(arguments.ids))
    batch = EventReader(Demands()).read_rows([{"op": WITHDRAW, "id": id} for id in ids])
    for id, op, error in zip(ids, batch.ops, batch.contents, strict=True):
        if op == REFUSED:
            raise SettingsError(f"{quoted(id)} cannot be an id ({error.detail}), so nothing was sent")
    cluster = Cluster(settings).connect()
    publisher = Publisher(cluster, topic := topics_of(cluster).input)
    for at in range(len(batch)):
        publisher.broadcast(ENCODERS[settings.format](batch.standard_row(at)))
    publisher.flush()
    note(f"sent the withdrawal of {len(ids):,} {'id' if len(ids) == 1 else 'ids'} to every partition of {topic}")
    return 0
