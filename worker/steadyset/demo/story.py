"""The demo from start to end."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from steadyset.assembly import offline_recipe
from steadyset.broker import NoBrokerError, local_broker
from steadyset.demo.airports import SUMMARY, Row, airport_rows
from steadyset.demo.live_run import run_with_a_crash
from steadyset.demo.picture import draw
from steadyset.demo.screen import Screen
from steadyset.engine.offline import changes_of
from steadyset.engine.partition import Partition
from steadyset.events.reader import EventReader
from steadyset.records.outputs import Change, fold_all
from steadyset.settings.model import Settings


def run_demo(settings: Settings, address: str | None, picture: Path) -> bool:
    """Whether the check passed, or there was no broker to check."""
    rows = airport_rows()
    screen = Screen(len(rows))
    # First, so that the workers find the kernels compiled.
    screen.say(f"Choosing {SUMMARY['k']} well-spread airports for each country, first offline")
    recipe = offline_recipe(Settings(**SUMMARY))
    batch = EventReader(recipe.demands).read_rows([event for _, event in rows], [key for key, _ in rows])
    expected = list(
        changes_of(Partition(recipe), [batch], lambda bad: screen.say(f"row {bad.offset} is left out: {bad.error}"))
    )
    try:
        with ExitStack() as stack:
            broker = stack.enter_context(local_broker(address, report=screen.say))
            screen.say(f"The broker is {broker.kind}, at {broker.address}")
            with screen:
                changes = run_with_a_crash(stack, settings, broker.address, screen, rows)
        passed = _compare(screen, changes, expected)
    except NoBrokerError as error:
        screen.say(f"No broker: {error}", "bold yellow")
        screen.say("So this is the same data WITHOUT Kafka: no workers, no crash and no check", "bold yellow")
        changes, passed = expected, True
        _show_offline(screen, changes)
    _conclude(screen, rows, changes, picture)
    return passed


def _compare(screen: Screen, found: Sequence[Change], expected: Sequence[Change]) -> bool:
    if _by_key(found) == _by_key(expected):
        screen.say(
            f"PASS: the {len(found):,} changes read from Kafka equal those of an undisturbed offline run", "bold green"
        )
        return True
    screen.say(
        f"FAIL: the {len(found):,} changes read from Kafka differ from the offline run's {len(expected):,}", "bold red"
    )
    return False


def _by_key(changes: Iterable[Change]) -> list[Change]:
    """Offline, an offset counts all rows; on Kafka, those of one partition."""
    return sorted((replace(change, offset=0) for change in changes), key=lambda change: change.key)


def _show_offline(screen: Screen, changes: Sequence[Change]) -> None:
    for change in changes[:: len(changes) // 10]:
        swap = [f"+ {id} {change.data[id]}" for id in change.add] + [f"- {id}" for id in change.remove]
        screen.say(f"  {change.key.decode()} #{change.seq:<3} {'  '.join(swap)}")


def _conclude(screen: Screen, rows: Sequence[Row], changes: Sequence[Change], picture: Path) -> None:
    summaries = fold_all(changes)
    screen.say(f"{len(rows):,} airports made {len(changes):,} changes to the summaries of {len(summaries)} countries")
    screen.say(f"Australia's: {' '.join(summaries[b'AU'].members)}")
    draw(rows, summaries, picture)
    screen.say(f"The picture is in {picture}", "bold")
