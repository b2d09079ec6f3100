"""Finds where a table begins, its delimiter and its header.

It decides at the first line that can settle the matter, so that a live pipe never waits for a sample.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from steadyset.errors import SettingsError
from steadyset.files.columns import find_columns
from steadyset.files.layout import Layout, Wanted
from steadyset.files.numbers import marks_of
from steadyset.terminal import quoted

# Commas come after those that may stand between numbers with decimal commas.
_DELIMITERS = "\t;,| "
_MOST_LINES = 100


@dataclass(frozen=True)
class Heading:
    start: int
    """How many lines lie above the header or, if there is none, above the first row."""
    delimiter: str
    names: list[str]
    header: bool


def find_heading(lines: Iterator[str], seen: list[str], layout: Layout, wanted: Wanted) -> Heading:
    """Appends the lines that it takes to `seen`. If no line fits, returns the likeliest header."""
    delimiters = _given(layout.delimiter) or _DELIMITERS
    named = [piece for part in wanted.required if wanted.names[part] != part for piece in wanted.pieces(part)]
    numbers = [int(piece) for piece in named if piece.isdecimal()]
    headerless = layout.header is False or (layout.header is None and len(numbers) == len(named))
    best, best_rank = None, (0, False, 0)
    for start, line in enumerate(islice(lines, _MOST_LINES)):
        seen.append(line)
        if len(hint := line.strip('" ')) == 5 and hint.lower().startswith("sep="):
            delimiters = _given(layout.delimiter) or hint[4]
            continue
        splits = {mark: _cells(line, mark) for mark in delimiters}
        for mark, cells in sorted(splits.items(), key=lambda split: len(split[1]) < 2):
            # Spaces part the words of a title too, so they count only if nothing else could.
            spaced = mark == " " and len(delimiters) > 1
            if headerless and _is_data(cells, max(numbers, default=0), spaced):
                return _without_header(seen, mark, len(cells), layout)
            if layout.header is False or (numbers and headerless) or not cells:
                continue
            found = find_columns(cells, wanted)
            if found.keys() >= set(wanted.required) and len(found) > (spaced and not named):
                return Heading(start, mark, cells, header=True)
            rank = (0, False, 0) if spaced else (len(found), len(cells) > 1, _words(cells))
            if best is None or rank > best_rank:
                best, best_rank = Heading(start, mark, cells, header=True), rank
    return best or _widest(seen, delimiters)


def _given(delimiter: str | None) -> str | None:
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise SettingsError(f"--delimiter is {quoted(delimiter)}; give one character, tab or space")
    return delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _words(cells: list[str]) -> int:
    return sum(bool(cell.strip()) and not marks_of(cell) for cell in cells)


def _is_data(cells: list[str], last_named: int, spaced: bool) -> bool:
    if last_named:
        return len(cells) >= max(last_named, 2) and (not spaced or _words(cells) <= len(cells) / 2)
    return bool(cells) and all(map(marks_of, cells))


def _without_header(seen: list[str], delimiter: str, width: int, layout: Layout) -> Heading:
    """The last line seen is a row. Those above it are titles, damaged rows, or a header after all."""
    start = len(seen) - 1
    for above in reversed(range(start)):
        cells = _cells(seen[above], delimiter)
        if not cells or cells[0].startswith(("#", "sep=")):
            continue
        if any(map(marks_of, cells)) and (delimiter != " " or len(cells) <= width):
            start = above
        elif len(cells) == width:
            if layout.header is None and sum(map(bool, cells)) > width / 2:
                return Heading(above, delimiter, cells, header=True)
            start = above
    return Heading(start, delimiter, [str(number + 1) for number in range(width)], header=False)


def _widest(seen: list[str], delimiters: str) -> Heading:
    marks = delimiters.rstrip(" ") or " "
    width, delimiter = max(
        ((len(_cells(line, mark)), mark) for line in seen for mark in marks), default=(0, "")
    )
    if not width:
        raise SettingsError("there is no header and no row; check the export that made the file")
    return Heading(0, delimiter, [str(number + 1) for number in range(width)], header=False)
