"""Prints the current summaries: of all keys, or of those named. Exits 1 if a named key has none."""

import argparse
import os

from steadyset.cli.output import note, print_record, wants_json
from steadyset.cli.subscription import subscribe
from steadyset.settings.model import Settings

SETTINGS = ("pipeline",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("keys", metavar="KEY", nargs="*")
    parser.add_argument("--json", action="store_true", help="JSON lines, as when stdout is not a terminal")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    with subscribe(settings, arguments.keys) as subscriber:
        summaries = subscriber.summaries
    for key in sorted(summaries):
        print_record(summaries[key], as_json=wants_json(arguments.json))
    missing = [key for key in arguments.keys if os.fsencode(key) not in summaries]
    if missing:
        note(f"{settings.name} has no summary for {', '.join(missing)}")
    elif not summaries:
        note(f"{settings.name} has no summaries yet")
    return 1 if missing else 0
