"""Says how the summaries of two pipelines differ: what subscribers would see on a switch from A to B."""

import argparse

from steadyset.cli.output import print_json, print_table
from steadyset.cli.subscription import subscribe
from steadyset.kafka.tools.difference import difference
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
        found = difference(first.summaries, second.summaries)
    only_a, only_b = (sum(row.values[other] is None for row in found.keys) for other in (1, 0))
    totals = {
        "keys_same": found.same_keys,
        "keys_different": len(found.keys) - only_a - only_b,
        "keys_only_in_a": only_a,
        "keys_only_in_b": only_b,
        "members_kept": found.shared_members,
        "members_added": sum(len(row.add) for row in found.keys),
        "members_removed": sum(len(row.remove) for row in found.keys),
    }
    if arguments.json:
        keys = [
            {
                "key": key_text(row.key),
                "add": row.add,
                "remove": row.remove,
                "value_a": row.values[0],
                "value_b": row.values[1],
            }
            for row in found.keys
        ]
        print_json(totals | {"keys": keys})
        return 0
    same, different, _, _, kept, added, removed = (f"{count:,}" for count in totals.values())
    print(f"keys: {same} the same, {different} different, {only_a:,} only in {a}, {only_b:,} only in {b}")
    print(f"a switch from {a} to {b} keeps {kept} members, adds {added} and removes {removed}")
    if found.keys:
        print()
        rows = [(key_text(row.key), *row.values, _some(row.add), _some(row.remove)) for row in found.keys[:_KEYS_SHOWN]]
        print_table(("most different keys", "value in A", "value in B", "added", "removed"), rows)
    return 0


def _some(ids: list[str]) -> str:
    return " ".join(ids[:_IDS_SHOWN]) + (f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else "")
