"""Gives a pipeline new settings in place: on the same topics, with `seq` going on, and with few new members.

What is not given stays. It returns when every key has followed. These can change: k, bandwidth, alpha, min-gain,
patience, reserve, max-changes, settle, steady against patient, and the size of a score-weight, max-per-group, max-age
or key-ttl that is already on.
"""

import argparse
import time
from typing import TYPE_CHECKING

from steadyset.cli.meter import Meter
from steadyset.cli.output import note, print_json
from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import members
from steadyset.records.history import differences
from steadyset.settings.model import Settings
from steadyset.settings.recorded import in_words

if TYPE_CHECKING:
    from steadyset.events.control import Reconfigure
    from steadyset.kafka.tools.reconfiguration import Reconfiguration

SETTINGS = ("summary", "pipeline")

_SECONDS_BETWEEN_LOOKS = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--swaps", type=int, default=2, metavar="N", help="the most optional swaps per key; default 2")
    parser.add_argument("--dry-run", action="store_true", help="only report how many keys and members would change")
    parser.add_argument("--no-wait", action="store_true", help="return once the request is in the input")
    parser.add_argument("--json", action="store_true", help="print a dry run's report as one JSON object")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    from steadyset.assembly import given_settings, recipe_like, recipe_to_decode
    from steadyset.core.revisions import MOST_SWAPS, needs_a_replay, revised
    from steadyset.kafka.client.remedies import replay_and_adopt
    from steadyset.kafka.tools.reconfiguration import Reconfiguration

    if not 0 <= arguments.swaps <= MOST_SWAPS:
        raise SettingsError(f"--swaps must be from 0 to {MOST_SWAPS:,}")
    cluster, name = Cluster(settings).connect(), settings.name
    pipeline = Reconfiguration(cluster, dry_run=arguments.dry_run)
    old, first = pipeline.settings, pipeline.origin.settings
    given = given_settings(settings, old)
    if refused := needs_a_replay(old, old | given):
        raise SettingsError(
            f"{name} cannot go to {in_words(refused)} in place, as its keys do not hold what that needs; "
            + replay_and_adopt(name, pipeline.origin.input_topic, old | given, settings.reference)
        )
    new = revised(old, given)
    for setting in given:
        if new.get(setting) is None and given[setting] is not None:
            note(f"{setting} has no effect with the settings of {name}; leave it out")
    changes, request = differences(old, new), pipeline.request(new, arguments.swaps)
    if changes:
        goes = "would go" if arguments.dry_run else "goes"
        note(
            f"{name} {goes} from {in_words({setting: old.get(setting) for setting in changes})} to {in_words(changes)}"
        )
    else:
        note(f"{name} has these settings already")
    if pipeline.may_lack_room(new):
        pipeline.check_keys(recipe_to_decode(settings, len, first), new)
    if arguments.dry_run:
        impact = pipeline.impact(recipe_like(settings, name, first), request) if changes and request else None
        if arguments.json:
            print_json({"changes": changes, "impact": impact})
        elif impact:
            print(
                f"{impact.changed:,} of {impact.keys:,} keys would change: "
                f"{impact.added:,} members would enter, and {impact.removed:,} would leave"
            )
    elif request:
        pipeline.send(request)
        if arguments.no_wait:
            note(f"the request is in the input; `steadyset status --name {name}` shows when it holds")
        else:
            _wait(cluster, pipeline, request)
    return 0


def _wait(cluster: Cluster, pipeline: "Reconfiguration", request: "Reconfigure") -> None:
    look_due, keys = time.monotonic() + 1, 0
    with Meter("reconfigure", lambda done, total: note(f"{done:,} of {total:,} keys have followed")) as meter:
        for followed, keys in pipeline.progress(request):
            if followed < keys:
                meter.report(followed, keys)
            if time.monotonic() > look_due:
                look_due = time.monotonic() + _SECONDS_BETWEEN_LOOKS
                if not members(cluster, ""):
                    note("no worker is running. The request is in the input, so you may stop waiting with Ctrl-C")
                    look_due = float("inf")
    note(f"done: all {keys:,} keys have followed. Workers may keep their flags, or be given the new ones")
