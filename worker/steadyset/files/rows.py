"""What reading a file gives: rows, and the faults of those that cannot be read."""

import re
from typing import Any

import msgspec

from steadyset.errors import SettingsError

DEFAULT_KEY = b"all"

# The most rows that are held back while a question about the whole file is open.
LOOKAHEAD = 1_000

_UNDECODED = re.compile("[\udc80-\udcff]")


class Row(msgspec.Struct, frozen=True):
    """A data row. `index` counts them from 0, bad ones too. An `event` of None closes the key."""

    index: int
    line: int
    key: bytes
    event: dict[str, Any] | None


class BadRow(msgspec.Struct, frozen=True):
    """A data row that cannot be read. The rows after it still can."""

    index: int
    line: int
    problem: str


class RowError(Exception):
    """Becomes a BadRow."""


class AmbiguityError(Exception):
    """A row shows that the file has two readings. Becomes a SettingsError that names the line."""

    def at(self, line: int) -> SettingsError:
        return SettingsError(f"line {line}: {self}")


def decoded(text: str) -> str:
    """Refuses text with bytes that the encoding could not explain. Only text that is used comes here."""
    if not text.isascii() and _UNDECODED.search(text):
        raise AmbiguityError(
            "the text is in another encoding than expected; save the file as UTF-8, "
            "or name its encoding, such as --encoding cp1252"
        )
    return text


Piece = list[tuple[int, dict[str, Any] | str]]
"""Rows that are read together. Each has its line, or its number from 1, and its fields or what is wrong with it."""
