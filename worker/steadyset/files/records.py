"""A table's lines to records of cells. A broken record costs one line, never those after it."""

import csv
from collections.abc import Iterator
from itertools import chain

from steadyset.files.heading import Heading

Record = tuple[int, list[str] | str]
"""A line's number, and either its cells or what is wrong with it."""

_TOTALS = frozenset({"total", "totals", "total:", "grand total", "sum"})


def split_records(lines: Iterator[str], heading: Heading) -> Iterator[Record]:
    """The data rows, each with a cell for every column. `lines` begins where the heading says."""
    width = len(heading.names)
    header: list[str] | None = None
    unnamed_end = width
    total: Record | None = None
    for record in _parse(lines, heading.delimiter, heading.start + 1):
        line, cells = record
        if isinstance(cells, list):
            first = cells[0].strip() if cells else ""
            if (not first and not "".join(cells).strip()) or (first == "```" and len(cells) == 1):
                continue
            if header is None and heading.header:
                header, unnamed_end = cells, max(width, len(cells))
                continue
        if total:
            yield total
            total = None
        if isinstance(cells, str):
            yield record
        elif len(cells) != width and (len(cells) < width or "".join(cells[unnamed_end:]).strip()):
            yield line, f"the table has {width} columns, and this row {len(cells)}"
        elif cells == header:
            yield line, "it repeats the header"
        elif first.lower() in _TOTALS:
            total = record  # An ordinary row, if another follows.
        else:
            yield record
    if total:
        yield total[0], "it looks like a row of totals; if it is data, move it up"


def _parse(lines: Iterator[str], delimiter: str, line: int) -> Iterator[Record]:
    taken: list[str] = []  # the lines of the record that is being read
    again: list[str] = []  # lines that a broken record swallowed, last first

    def feed() -> Iterator[str]:
        retried = (again.pop() for _ in range(len(again)))
        for text in chain(retried, lines):
            taken.append(text)
            yield text + "\n"

    while True:
        try:
            # Strict, or a stray quote would silently join rows into one cell.
            for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
                yield line, cells
                line += len(taken)
                taken.clear()
            return
        except csv.Error:
            yield line, _leniently(taken[0], delimiter)
            line += 1
            again.extend(reversed(taken[1:]))
            taken.clear()


def _leniently(text: str, delimiter: str) -> list[str] | str:
    """Padding after a closing quote is harmless, though the strict reader refuses it."""
    tight = delimiter.join(cell.rstrip(" ") for cell in text.split(delimiter))
    try:
        next(csv.reader([tight], delimiter=delimiter, skipinitialspace=True, strict=True))
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        return "a cell is too long" if "limit" in str(error) else "a quote is misplaced or never closed"
