"""Cells that hold several values: a whole vector, or a set of items."""

import ast
import json
import re
import unicodedata
import warnings
from typing import Any

from steadyset.files.numbers import Numbers, unclear_mark
from steadyset.files.rows import AmbiguityError, RowError, decoded
from steadyset.terminal import quoted

_BETWEEN_POINTED = re.compile(r"\s*[,;|]\s*|\s+")
_BETWEEN_COMMAED = re.compile(r"\s*[;|]\s*|,?\s+")
_ONE_COMMAED = re.compile(r"[-+]?\d+,\d+")
_SPACED_INTEGERS = re.compile(r"\d+(?: +\d+)+")
_SEPARATORS = "|;,"  # The less often a character is part of an item, the earlier.


def read_vector(cell: str, numbers: Numbers) -> list[float]:
    text = cell.strip()
    if text[:1] + text[-1:] in ("[]", "()", "{}"):
        text = text[1:-1].strip()
        if ";" not in text:
            # JSON, or as Python, NumPy or PostgreSQL print it: the file's locale has no say.
            numbers = Numbers(".", ",")
    if numbers.mark == ",":
        return numbers.read_all(_BETWEEN_COMMAED.split(text))
    if numbers.mark is None and "." not in text:
        pieces = _BETWEEN_COMMAED.split(text)
        if (len(pieces) > 1 or numbers.comma_likely) and any(map(_ONE_COMMAED.fullmatch, pieces)):
            raise unclear_mark(text)
    return numbers.read_all(_BETWEEN_POINTED.split(text))


class Items:
    """Reads a file's items. The first cell with a separator settles it, so `Rock, Pop|Jazz` is two."""

    def __init__(self, separator: str | None) -> None:
        self._separator = "\t" if separator == "\\t" else separator
        self._candidates = "" if separator else _SEPARATORS

    def read(self, cell: str) -> list[Any] | dict[str, Any]:
        text = decoded(cell).strip()
        if text.startswith(("[", "{")):
            try:
                return _literal(text)
            except RowError:
                if self._candidates:  # With a separator given, it is plain text.
                    raise
        if found := next((mark for mark in self._candidates if mark in text), None):
            self._settle(found, text)
        if self._separator:
            pieces = text.split(self._separator)
        else:
            pieces = text.split() if _SPACED_INTEGERS.fullmatch(text) else [text]
        return [unicodedata.normalize("NFC", item) for piece in pieces if (item := piece.strip())]

    def _settle(self, found: str, text: str) -> None:
        if self._separator is None:
            self._separator = found
        elif _SEPARATORS.index(found) < _SEPARATORS.index(self._separator):
            raise AmbiguityError(
                f"earlier items were split at '{self._separator}', but {quoted(text)} has '{found}'; "
                "choose with --items-separator"
            )


def _literal(text: str) -> list[Any] | dict[str, Any]:
    # pandas writes a column of lists as Python prints them.
    for parse in (json.loads, _python_literal):
        try:
            value = parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if isinstance(value, list | dict):
            return value
    raise RowError(f"{quoted(text)} is not a JSON list or map; if it is plain text, give --items-separator")


def _python_literal(text: str) -> Any:
    # NumPy prints ['a' 'b'], which Python would join into one string.
    if re.search(r"""['"]\s+['"]""", text):
        raise ValueError(text)
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(text)
