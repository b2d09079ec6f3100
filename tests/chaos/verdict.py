"""Ends a run, and holds what it committed against an undisturbed offline run and the audit."""

import itertools
import signal
from contextlib import suppress
from operator import itemgetter

from steadyset.records.outputs import change_fields
from tests.chaos.rig import THIS_TREE
from tests.support.engine import record


def verdict(rig):
    """Returns the figures, and what is wrong."""
    pipeline, crew = rig.pipeline, rig.crew
    _wind_down(rig)
    # From the topic, as the answer to a repeated send need not name its offset.
    pipeline.sent.clear()
    for item in pipeline.read("events"):
        pipeline.sent[item.partition()].append(record(item.offset(), item.value(), item.key(), item.timestamp()[1]))
    found, expected = pipeline.outputs(), pipeline.offline()
    closed, expired = _closings(pipeline, expected["changes"])
    aged = sum(len(change.get("expired", ())) for _, _, change in expected["changes"])
    figures = {
        "Events": f"{sum(map(len, pipeline.sent.values())):,}",
        "Keys closed, expired": f"{closed:,}, {expired:,}",
        "Members that left by age": f"{aged:,}",
        "Partitions restored": crew.logged(": restored "),
        "Transactions given up, readers replaced": f"{crew.logged('a new producer')}, {crew.logged('a new consumer')}",
        "Workers that exited by themselves or uncleanly": len(crew.exits),
    }
    problems = [f"the stream gave no {kind}, so the run proves nothing" for kind in expected if not expected[kind]]
    problems += [] if aged else ["no member left by age"]
    for kind in expected:
        same = found[kind] == expected[kind]
        figures[f"{kind.capitalize()} against the offline run"] = f"{len(found[kind]):,}, " + (
            "equal" if same else "DIFFERENT"
        )
        if not same:
            problems.append(f"the {kind} differ: {_first_difference(found[kind], expected[kind])}")
    followed = _followed(rig, expected["changes"])
    figures["Changes that the subscriber got"] = (
        f"{len(rig.follower.changes):,}, {'equal' if followed else 'DIFFERENT'}"
    )
    if not followed:
        problems.append("the subscriber got other changes than the offline run has")
    problems += crew.exits
    audit = pipeline.run("audit", env=THIS_TREE)
    figures["`steadyset audit`"] = "FAILED" if audit.returncode else "ok"
    if audit.returncode:
        problems.append(f"the audit failed: {audit.stdout}{audit.stderr}")
    return figures, problems


def _wind_down(rig):
    crew = rig.crew
    rig.wait_for(rig.brokers.in_sync, "the brokers to be in sync")
    # A worker that thaws must get its chance to do harm.
    rig.wait_for(lambda: len(crew.active()) == len(crew.members), "every worker to run")
    rig.calm()
    rig.load.stop()
    rig.pipeline.flush()
    rig.catch_up()
    crew.replacing = False
    for member in crew.active():
        member.end(signal.SIGTERM)
    rig.wait_for(lambda: not crew.members, "the workers to stop")


def _followed(rig, expected):
    """Keys are independent, so only the order within each counts."""
    with suppress(AssertionError):
        rig.wait_for(lambda: len(rig.follower.changes) >= len(expected), "the subscriber to catch up")
    got = [(change.key, change_fields(change)) for change in rig.follower.changes]
    return sorted(got, key=itemgetter(0)) == sorted(((key, fields) for _, key, fields in expected), key=itemgetter(0))


def _closings(pipeline, changes):
    nulls = {
        (number, item.key(), item.offset())
        for number, items in pipeline.sent.items()
        for item in items
        if item.value() is None
    }
    closings = {(number, key, change["offset"]) for number, key, change in changes if change.get("closed")}
    return len(closings & nulls), len(closings - nulls)


def _first_difference(found, expected):
    if isinstance(found, dict):
        found, expected = sorted(found.items()), sorted(expected.items())
    got, wanted = next(pair for pair in itertools.zip_longest(found, expected) if pair[0] != pair[1])
    return f"found {got}, expected {wanted}"
