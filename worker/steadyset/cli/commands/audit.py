"""Reads the changes and the summaries, and checks that they agree and keep their limits. Exits 1 if they do not.

It also decodes every checkpoint, and checks that the shared vectors are just those that keys refer to. It runs an
objective of your own only if you name it with --objective.

The limits are those in the checkpoints; with no checkpoints, those of the settings.
"""

import argparse
from dataclasses import asdict
from functools import cache, partial

from steadyset.cli.output import note, print_json
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.topics import Topics
from steadyset.records.outputs import key_text
from steadyset.settings.model import Settings
from steadyset.terminal import printable, quoted

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    from steadyset.assembly import recipe_to_decode
    from steadyset.kafka.tools.auditing import audit_topics

    cluster, topics = Cluster(settings), Topics.of(settings)
    audit = audit_topics(cluster.connect(), topics, settings, partial(recipe_to_decode, settings, cache(note)))
    if arguments.json:
        offenders = [asdict(offence) | {"key": key_text(offence.key)} for offence in audit.first_offences]
        totals = {"ok": not audit.counts, "changes": audit.changes, "keys": audit.open_keys}
        details = {"trimmed_partitions": audit.trimmed, "offences": audit.counts, "first_offenders": offenders}
        print_json(totals | details)
        return 1 if audit.counts else 0
    for offence in audit.first_offences:
        place = f"partition {offence.partition}" + ("" if offence.offset is None else f", offset {offence.offset}")
        print(printable(f"{offence.kind}: key {quoted(offence.key)}, {place}: {offence.detail}"))
    if audit.trimmed:
        print(f"retention has trimmed partitions {audit.trimmed}; there, the changes that remain were checked")
    verdict = ", ".join(f"{count:,} {kind}" for kind, count in audit.counts.most_common())
    print(f"{audit.changes:,} changes and {audit.open_keys:,} summaries: {f'FAILED ({verdict})' if verdict else 'ok'}")
    return 1 if audit.counts else 0
