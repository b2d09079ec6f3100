"""Reads the file that a command was given: with progress, and with an account of its bad rows."""

import sys
from collections.abc import Iterator
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import Progress

from steadyset.cli.output import note
from steadyset.errors import SettingsError
from steadyset.files import BadRow, Row, read_rows
from steadyset.row_records import layout_of
from steadyset.settings.model import Settings

_ROWS_LISTED = 100

FILE_HELP = "CSV, TSV, JSON Lines or a JSON array, gzipped or not; - for stdin"


class FileInput:
    def __init__(self, path: str, settings: Settings, *, results_on_stdout: bool = False) -> None:
        self._path = path
        self._name = "stdin" if path == "-" else path
        self._layout = layout_of(settings)
        self._rows = self._bad = 0
        # A bar and lines of results would overwrite each other.
        quiet = not sys.stderr.isatty() or (results_on_stdout and sys.stdout.isatty())
        self._progress = Progress(console=Console(stderr=True), transient=True, disable=quiet, redirect_stdout=False)

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        if not self._progress.disable:
            self._progress.stop()
        if kind is None and self._rows and self._bad == self._rows:
            raise SettingsError(f"none of the {self._rows:,} rows of {self._name} can be used; the lines above say why")
        if kind is None and not self._rows:
            note(f"{self._name} has no rows")
        if self._bad:
            note(f"{self._name}: {self._bad:,} bad {'row' if self._bad == 1 else 'rows'} of {self._rows:,} left out")

    def rows(self) -> Iterator[Row | BadRow]:
        task = self._progress.add_task("reading", total=None)
        for row in read_rows(
            self._path, self._layout, lambda done, total: self._progress.update(task, completed=done, total=total)
        ):
            self._rows += 1
            yield row

    def reject(self, row: BadRow) -> None:
        self._bad += 1
        if self._bad <= _ROWS_LISTED or not sys.stderr.isatty():
            note(f"{self._name}, line {row.line}: {row.problem}")
        elif self._bad == _ROWS_LISTED + 1:
            note("further bad rows are only counted; send stderr to a file to have them all")
