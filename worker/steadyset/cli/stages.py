"""Shows the progress of long work: as a bar on a terminal, and else as a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import Progress

from steadyset.cli.output import note

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def stages(prefix: str = "") -> Iterator[Callable[[str, int], Callable[[int], None]]]:
    """Yields `begin(name, total)`, which starts a stage and returns its `advance(count)`."""
    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, on_terminal = bar.add_task(""), sys.stderr.isatty()
    due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def begin(name: str, total: int) -> Callable[[int], None]:
        bar.reset(task, total=total, description=prefix + name)
        done = 0

        def advance(count: int) -> None:
            nonlocal done, due
            done += count
            if on_terminal:
                bar.update(task, completed=done)
            elif time.monotonic() > due:
                note(f"{prefix}{name}: {done / total:.0%}")
                due = time.monotonic() + _SECONDS_BETWEEN_LINES

        return advance

    with bar if on_terminal else nullcontext():
        yield begin
