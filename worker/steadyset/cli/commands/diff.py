"""Says how the summaries of two pipelines differ: what subscribers would see on a switch from A to B."""

import argparse
from dataclasses import asdict

from steadyset.cli.output import print_json, print_table
from steadyset.cli.subscription import subscribe
from steadyset.kafka.tools.difference import differences, totals
from steadyset.records.outputs import key_text
from steadyset.settings.model import Settings

SETTINGS = ("pipeline",)

_KEYS_SHOWN = 10
_IDS_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", help="a pipeline's name")
    parser.add_argument("second", metavar="B", help="another's")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every key that differs")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    a, b = arguments.first, arguments.second
    with subscribe(settings, [], a) as first, subscribe(settings, [], b) as second:
        differing = differences(first.summaries, second.summaries)
        counts = totals(first.summaries, second.summaries, differing)
    if arguments.json:
        print_json(counts | {"keys": [asdict(row) | {"key": key_text(row.key)} for row in differing]})
        return 0
    same, different, only_a, only_b, kept, added, removed = (f"{count:,}" for count in counts.values())
    print(f"keys: {same} the same, {different} different, {only_a} only in {a}, {only_b} only in {b}")
    print(f"a switch from {a} to {b} keeps {kept} members, adds {added} and removes {removed}")
    if shown := differing[:_KEYS_SHOWN]:
        print()
        rows = [(key_text(row.key), row.value_a, row.value_b, _some(row.add), _some(row.remove)) for row in shown]
        print_table(("most different keys", "value in A", "value in B", "added", "removed"), rows)
    return 0


def _some(ids: list[str]) -> str:
    return " ".join(ids[:_IDS_SHOWN]) + (f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else "")
