"""CSV and its kin: records of cells to events."""

import csv
from collections.abc import Iterator
from itertools import chain

from steadyset.errors import SettingsError
from steadyset.files.cells import Items
from steadyset.files.columns import require_columns
from steadyset.files.heading import find_heading
from steadyset.files.layout import Layout, Wanted
from steadyset.files.numbers import Numbers, unclear_mark
from steadyset.files.records import Record, split_records
from steadyset.files.rows import LOOKAHEAD, AmbiguityError, BadRow, Row, RowError
from steadyset.files.table_events import EventReader
from steadyset.limits import MAX_EVENT_BYTES


def table_rows(lines: Iterator[str], layout: Layout, wanted: Wanted) -> Iterator[Row | BadRow]:
    # The default is too small for a long vector in one cell, and the module has no limit per reader.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_EVENT_BYTES))
    seen: list[str] = []
    heading = find_heading(lines, seen, layout, wanted)
    columns = require_columns(heading.names, wanted, header=heading.header)
    numbers = Numbers(layout.decimal, heading.delimiter)
    records = split_records(chain(seen[heading.start :], lines), heading)
    if layout.header is None and not heading.header:
        records = _refuse_numbered_header(records)
    vector = columns.get("vector", [])
    places = columns.get("score", []) + (vector if len(vector) > 1 or heading.delimiter == ";" else [])
    read = EventReader(columns, wanted, numbers, Items(layout.items_separator)).read
    for index, (line, cells) in enumerate(chain(_settle_mark(records, places, numbers), records)):
        try:
            yield BadRow(index, line, cells) if isinstance(cells, str) else read(index, line, cells)
        except RowError as error:
            yield BadRow(index, line, str(error))
        except AmbiguityError as error:
            raise error.at(line) from None


def _refuse_numbered_header(records: Iterator[Record]) -> Iterator[Record]:
    """pandas heads unnamed columns 0,1,2, which would pass for a vector."""
    first = next(records, None)
    if first is None:
        return records
    line, cells = first
    if len(cells) > 1 and cells == [str(number) for number in range(len(cells))]:
        second = next(records, None)
        if second and isinstance(second[1], list) and "." in "".join(second[1]):
            raise SettingsError(f"line {line}: this may be a header or a row; give --header or --no-header")
        return chain([first], [second] if second else [], records)
    return chain([first], records)


def _settle_mark(records: Iterator[Record], places: list[int], numbers: Numbers) -> Iterator[Record]:
    """Passes records on until the decimal mark is known. From one such as 1,234 on, they wait for it."""
    held: list[Record] = []
    doubt = None
    while not numbers.mark and len(held) < LOOKAHEAD and (record := next(records, None)):
        line, cells = record
        for place in places if isinstance(cells, list) else ():
            if not numbers.learn(cells[place]) and doubt is None:
                doubt = unclear_mark(cells[place]).at(line)
        if doubt:
            held.append(record)
        else:
            yield record
    if doubt and not numbers.mark:
        raise doubt
    yield from held
