"""Sends chosen dead letters back to the input, as they came and to the partitions that they came from.

They arrive as new events, after all that is there, and stay in the dead-letter topic too.
"""

import argparse
import os
import re

from steadyset.cli.output import key_text, note, print_json
from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import input_of, latest_markers
from steadyset.kafka.client.reader import Message
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.dead_letters import DETAIL, OFFSET, REASON, REASONS, TRUNCATED, explanation, users_headers
from steadyset.settings.model import Settings

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reason",
        action="append",
        choices=REASONS,
        metavar="REASON",
        help="only with this reason; each choice may be repeated",
    )
    parser.add_argument("--key", action="append", type=os.fsencode, help="only with this key")
    parser.add_argument("--partition", action="append", type=int, metavar="N", help="only from this partition")
    parser.add_argument(
        "--offset", action="append", type=_offsets, metavar="N[-M]", help="only from these input offsets"
    )
    parser.add_argument("--all", action="store_true", help="every dead letter")
    parser.add_argument("--dry-run", action="store_true", help="list them as JSON lines, and send nothing")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    if not any(
        (arguments.all, arguments.dry_run, arguments.reason, arguments.key, arguments.partition, arguments.offset)
    ):
        raise SettingsError(
            "choose dead letters with --reason, --key, --partition, --offset or --all; --dry-run lists them"
        )
    cluster, topics = Cluster(settings), Topics.of(settings)
    cluster.connect()
    source = input_of(latest_markers(cluster, topics.checkpoints), topics.input)
    publisher, chosen = None if arguments.dry_run else Publisher(cluster, source), 0
    for letter in read_topic(cluster, topics.dead_letters):
        why = explanation(letter)
        if not why.get(OFFSET, "").isdecimal() or not _is_chosen(letter, why, arguments):
            continue
        chosen += 1
        if publisher is None:
            place = {
                "key": letter.key() and key_text(letter.key()),
                "partition": letter.partition(),
                "offset": int(why[OFFSET]),
            }
            print_json(place | {"reason": why.get(REASON), "detail": why.get(DETAIL)})
        elif TRUNCATED in why or not publisher.fits(letter.key() or b"", letter.value()):
            note(f"partition {letter.partition()}, offset {why[OFFSET]} is too large to send back")
        else:
            publisher.send(letter.key(), letter.value(), users_headers(letter), letter.partition())
    if publisher:
        publisher.flush()
        note(f"sent {publisher.sent:,} of {chosen:,} chosen dead letters back to {source}")
    return 0


def _is_chosen(letter: Message, why: dict[str, str], arguments: argparse.Namespace) -> bool:
    choices = (
        (arguments.reason, why.get(REASON)),
        (arguments.key, letter.key()),
        (arguments.partition, letter.partition()),
    )
    in_range = not arguments.offset or any(int(why[OFFSET]) in offsets for offsets in arguments.offset)
    return in_range and all(not wanted or found in wanted for wanted, found in choices)


def _offsets(text: str) -> range:
    if match := re.fullmatch(r"(\d+)(?:-(\d+))?", text):
        return range(int(match[1]), int(match[2] or match[1]) + 1)
    raise argparse.ArgumentTypeError("give an offset, or the first and the last as N-M")
