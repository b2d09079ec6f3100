"""Records to keys and rows: out of their format, and out of a shape that was made for something else."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from steadyset.errors import InvalidEventError
from steadyset.events.batch import Row, detached
from steadyset.events.envelopes import Map, unwrapped
from steadyset.events.fields import Fields
from steadyset.events.formats import rows_of
from steadyset.events.hints import Hints
from steadyset.events.keys import as_bytes, from_json, unframed
from steadyset.events.layouts import Columns, Layouts
from steadyset.events.reshape import Reshaper
from steadyset.records.dead_letters import Record, headers_of

if TYPE_CHECKING:
    from steadyset.events.registry import Schemas


class Decoder:
    """`keyed` means that a field gives the keys, so that the records' own matter little."""

    def __init__(self, fields: Fields, hints: Hints | None, schemas: "Schemas | None", *, keyed: bool) -> None:
        self._schemas, self._keyed = schemas, keyed
        self._reshapes = fields.reshapes
        self._reshaper = Reshaper(fields, hints, keyed=keyed)
        self._layouts = Layouts()
        self._envelope = fields.envelope
        self._json_keys = fields.envelope in ("debezium", "connect")

    def decode(self, records: Sequence[Record]) -> tuple[Sequence[Record], list[Any], list[Row] | Columns]:
        """The record, the key and the row of each event."""
        kind: Any = type(records[0])
        values, keys = list(map(kind.value, records)), list(map(kind.key, records))
        if not (self._reshapes or self._schemas) and (columns := self._layouts.columns(values)):
            return records, keys, columns
        rows = rows_of(values, self._schemas)
        reshapes = self._reshapes or (self._keyed and None in rows)
        if self._schemas and (reshapes or not self._keyed):
            keys = unframed(keys, self._schemas)
        if reshapes:
            events = [
                (record, key, event)
                for record, key, row in zip(records, keys, rows, strict=True)
                for event in self._reshaper.of_record(row, key, record)
            ]
            records, keys, rows = map(list, zip(*events, strict=True))
        if (self._schemas or self._json_keys) and not self._keyed:
            for at, key in enumerate(keys):
                keys[at] = self._text_of(key)
                if isinstance(keys[at], InvalidEventError):
                    rows[at], keys[at] = keys[at], records[at].key()
        return records, keys, rows

    def maps(self, records: Sequence[Record]) -> list[Map]:
        """What the records hold inside their envelopes, whatever becomes of them."""
        rows = rows_of([record.value() for record in records], self._schemas)
        inner = [unwrapped(row, self._envelope, headers_of(record)) for row, record in zip(rows, records, strict=True)]
        return [row for row in inner if type(row) is dict]

    def _text_of(self, key: Any) -> Any:
        try:
            return as_bytes(from_json(key) if self._json_keys else key)
        except InvalidEventError as error:
            return detached(error)
