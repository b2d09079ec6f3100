"""`create` makes the input topic and the pipeline's own, where they are missing.

`check` validates them, and exits 1 on a fault.
"""

import argparse

from steadyset.errors import SettingsError
from steadyset.kafka.client import topics
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import topics_of
from steadyset.settings.model import Settings

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("create", "check"))
    parser.add_argument("--partitions", type=int, metavar="N", help="needed unless the input topic exists")
    parser.add_argument("--replication-factor", type=int, metavar="N", help="the brokers' default if not given")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    if any(number is not None and number < 1 for number in (arguments.partitions, arguments.replication_factor)):
        raise SettingsError("--partitions and --replication-factor must be 1 or more")
    cluster = Cluster(settings).connect()
    names = topics_of(cluster)
    if arguments.action == "create":
        _create(cluster, names, arguments.partitions, arguments.replication_factor or -1)
    faults = topics.problems(cluster, names)
    print("\n".join(faults) or f"the topics of {settings.name} are in order")
    return 1 if faults else 0


def _create(cluster: Cluster, names: topics.Topics, partitions: int | None, replicas: int) -> None:
    if existing := topics.identities(cluster, names.input).get(names.input):
        if partitions not in (None, existing.partitions):
            raise SettingsError(f"{names.input} exists with {existing.partitions} partitions; leave out --partitions")
        partitions = existing.partitions
    elif partitions is None:
        raise SettingsError(f"{names.input} does not exist yet; give --partitions N, the most workers that it can feed")
    else:
        topics.create(cluster, names.input, partitions, replicas=replicas)
        print(f"made {names.input}")
    for topic in topics.create_own(cluster, names, partitions, replicas):
        print(f"made {topic}")
