"""Closes keys and deletes their state, and says what remains of them where, and until when.

Every pipeline that reads the same input closes them. A later event opens a key again.
"""

import argparse
import os

from steadyset.cli.output import note, print_table
from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.limits import MAX_KEY_BYTES
from steadyset.settings.model import Settings
from steadyset.terminal import quoted

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("keys", nargs="+", type=os.fsencode, metavar="KEY", help="a key to erase")
    parser.add_argument("--no-wait", action="store_true", help="return once the records are in the input")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    from steadyset.kafka.tools.erasure import Erasing

    keys = list(dict.fromkeys(arguments.keys))
    if not all(0 < len(key) <= MAX_KEY_BYTES for key in keys):
        raise SettingsError(f"a key has 1 to {MAX_KEY_BYTES:,} bytes, so nothing was sent")
    erasing = Erasing(Cluster(settings).connect())
    for key in erasing.strangers(keys):
        note(f"the key {quoted(key)} has no summary, so check how it is spelt. It is erased all the same.")
    erasing.send(keys)
    what = "the key" if len(keys) == 1 else f"the {len(keys):,} keys"
    if not arguments.no_wait and erasing.wait():
        note(f"closed {what}. The workers that have partitions hold nothing more, in memory or in state-dir.")
    else:
        note(f"the workers of {settings.name} will close {what} when they have caught up.")
    note("any other state-dir is cleared when a worker of this release next gets a partition there. This remains:")
    print_table(("topic", "what", "until"), erasing.remains())
    note("Kafka compacts a partition only while it is written to, so an idle one keeps all that.")
    note("a router's source, an earlier input and the topics of other pipelines are not listed.")
    note("a backfill would publish the old changes again; give it these keys in a file, as --skip-keys")
    return 0
