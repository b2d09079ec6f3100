"""A file's valid rows, kept on disk so that even stdin can be read again."""

import struct
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO

import msgspec

from steadyset.engine.recipe import Recipe
from steadyset.errors import InvalidEventError, SettingsError
from steadyset.files import BadRow, Row
from steadyset.records.validation import Remove, check_key
from steadyset.row_records import Reject, encoded

MOST_KEYS_COUNTED = 100_000
_HEAD = struct.Struct("<QQII")


@dataclass
class Spool:
    file: IO[bytes]
    count: int = 0
    rejected: int = 0
    size: int = 0
    """Of all values, in bytes."""
    keys: Counter[bytes] = field(default_factory=Counter)
    """Rows by key. Past MOST_KEYS_COUNTED keys, the smallest are forgotten and the counts may be too low."""
    all_keys_counted: bool = True

    def write(self, row: Row, value: bytes) -> None:
        self.file.write(_HEAD.pack(row.index, row.line, len(row.key), len(value)) + row.key + value)
        self.count += 1
        self.size += len(value)
        self.keys[row.key] += 1
        if len(self.keys) > MOST_KEYS_COUNTED:
            self.keys, self.all_keys_counted = Counter(dict(self.keys.most_common(MOST_KEYS_COUNTED // 2))), False

    def rows(self) -> Iterator[Row]:
        self.file.seek(0)
        while head := self.file.read(_HEAD.size):
            index, line, key_size, value_size = _HEAD.unpack(head)
            key, value = self.file.read(key_size), self.file.read(value_size)
            yield Row(index, line, key, msgspec.msgpack.decode(value) if value else None)


@contextmanager
def spooled(rows: Iterable[Row | BadRow], recipe: Recipe, reject: Reject) -> Iterator[Spool]:
    with tempfile.TemporaryFile() as file:
        spool = Spool(file)

        def refuse(row: BadRow) -> None:
            spool.rejected += 1
            reject(row)

        try:
            for row, value in encoded(rows, refuse):
                try:
                    _check(recipe, row.key, value)
                except InvalidEventError as error:
                    refuse(BadRow(row.index, row.line, error.detail))
                else:
                    spool.write(row, value or b"")
            file.flush()
        except OSError as error:
            with suppress(OSError):  # closing tries the write again
                file.close()
            raise SettingsError(f"cannot keep a copy of the rows ({error.strerror}); set TMPDIR elsewhere") from None
        yield spool


def _check(recipe: Recipe, key: bytes, value: bytes | None) -> None:
    check_key(key)
    if value is not None and not isinstance(recipe.prepare(recipe.decoder.decode(value)), Remove):
        recipe.objective.for_key(key)
