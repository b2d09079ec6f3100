"""Shows how far a long command has come."""

import sys
import time
from collections.abc import Callable

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_SECONDS_BETWEEN_LINES = 5.0


class Meter(Progress):
    """A bar on a terminal. Now and then it also has a line `said`, for logs."""

    def __init__(self, title: str, say: Callable[[int, int], object], *, also_on_a_terminal: bool = False) -> None:
        columns, on_terminal = (*Progress.get_default_columns(), MofNCompleteColumn()), sys.stderr.isatty()
        super().__init__(*columns, console=Console(stderr=True, quiet=not on_terminal), transient=True)
        self._task, self._say, self._says = self.add_task(title, total=None), say, also_on_a_terminal or not on_terminal
        self._said_at, self._said = 0.0, -1

    def report(self, done: int, total: int) -> None:
        self.update(self._task, completed=done, total=total)
        due = done == total or time.monotonic() - self._said_at > _SECONDS_BETWEEN_LINES
        if self._says and due and done != self._said:
            self._said_at, self._said = time.monotonic(), done
            self._say(done, total)
