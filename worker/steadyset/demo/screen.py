"""What the demo shows while it runs."""

import time
from collections import deque
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from steadyset.records.outputs import Change
from steadyset.terminal import printable

_LINES = 8
_SECONDS_BETWEEN_PLAIN_LINES = 1.0


class Screen:
    """On a terminal, the latest changes scroll in place. Elsewhere, one is printed each second."""

    def __init__(self, total: int) -> None:
        self.sent = 0
        self._total = total
        self._count = 0
        self._latest: deque[Text] = deque(maxlen=_LINES)
        self._started = self._printed = time.monotonic()
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, get_renderable=self._render, refresh_per_second=8, transient=True)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def say(self, line: str, style: str = "") -> None:
        stamp = (f"{time.monotonic() - self._started:3.0f} s  ", "dim")
        self._console.print(Text.assemble(stamp, (printable(line), style)), soft_wrap=not self._console.is_terminal)

    def show(self, change: Change) -> None:
        self._count += 1
        line = Text(f"{change.key.decode()} #{change.seq:<3}", no_wrap=True, overflow="ellipsis")
        for id in change.add:
            line.append(f" + {id:<4} {printable(change.data.get(id, ''))[:28]:<28}", "green")
        for id in change.remove:
            line.append(f" - {id}", "red")
        self._latest.append(line)
        if not self._console.is_terminal and time.monotonic() - self._printed > _SECONDS_BETWEEN_PLAIN_LINES:
            self._printed = time.monotonic()
            self.say(f"  {self.sent:6,} sent, {self._count:5,} changes   {line.plain.rstrip()}")

    def _render(self) -> Group:
        progress = Table.grid(padding=(0, 2))
        progress.add_row(
            ProgressBar(self._total, self.sent, width=30),
            f"{self.sent:,} of {self._total:,} airports, {self._count:,} changes",
        )
        legend = Text("country, change, the airport that enters, the one that leaves", "dim")
        return Group("", progress, "", legend, *tuple(self._latest))
