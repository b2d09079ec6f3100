"""A file's rows as the values of input records."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields

from steadyset.files import BadRow, Layout, Row
from steadyset.records.codec import ENCODERS, UNDECODABLE, Format
from steadyset.settings.model import Settings
from steadyset.terminal import quoted

Reject = Callable[[BadRow], None]


def layout_of(settings: Settings) -> Layout:
    return Layout(**{field.name: getattr(settings, field.name) for field in fields(Layout)})


def encoded(
    rows: Iterable[Row | BadRow], reject: Reject, format: Format = "msgpack"
) -> Iterator[tuple[Row, bytes | None]]:
    encode = ENCODERS[format]
    for row in rows:
        if isinstance(row, BadRow):
            reject(row)
            continue
        try:
            value = None if row.event is None else encode(row.event)
        except (*UNDECODABLE, RecursionError) as error:
            reject(BadRow(row.index, row.line, f"it cannot be written as {format}: {quoted(str(error))}"))
            continue
        yield row, value
