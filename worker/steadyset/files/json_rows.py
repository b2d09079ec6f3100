"""Parses JSON rows, and checks that the file has the fields it must."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from steadyset.files.json_events import event_of, key_of
from steadyset.files.json_fields import Fields, field_names
from steadyset.files.layout import Wanted
from steadyset.files.rows import LOOKAHEAD, AmbiguityError, BadRow, Row, RowError, decoded
from steadyset.terminal import quoted

_Parsed = tuple[int, dict[str, Any] | str, bool]
"""A line's number; its object, or what is wrong with it; and whether its text is sure to be Unicode."""

_ROWS_TO_FIND_AN_ID = 50
_NOT_ELEMENTS = ("remove", "profile", "close")


def json_rows(texts: Iterator[tuple[int, str]], wanted: Wanted, *, live: bool) -> Iterator[Row | BadRow]:
    fields = Fields(wanted)
    parsed = (_parse(line, text) for line, text in texts)
    for index, (line, row, sound) in enumerate(chain(_survey(parsed, fields, wanted, live), parsed)):
        try:
            if isinstance(row, str):
                raise RowError(row)
            key, event = key_of(row, fields, wanted), event_of(row, index, fields, wanted)
            if not sound:
                decoded(json.dumps(event, ensure_ascii=False)).encode()
            yield Row(index, line, key, event)
        except RowError as error:
            yield BadRow(index, line, str(error))
        except (UnicodeEncodeError, RecursionError):
            yield BadRow(index, line, "it has half of a surrogate pair, or is nested too deeply")
        except AmbiguityError as error:
            raise error.at(line) from None


def _parse(line: int, text: str) -> _Parsed:
    try:
        value, sound = msgspec.json.decode(text), True
    except (msgspec.DecodeError, ValueError, RecursionError):
        # The slower parser takes NaN, and a legacy code page in fields that may never be used.
        try:
            value, sound = json.loads(text), False
        except (ValueError, RecursionError) as error:
            return (
                line,
                f"it is not JSON ({getattr(error, 'msg', 'too large or deep')}): {quoted(text)}",
                True,
            )
    if isinstance(value, list):
        value = {"vector": value}
    return line, value if isinstance(value, dict) else f"{quoted(text)} is not a JSON object", sound


def _survey(parsed: Iterator[_Parsed], fields: Fields, wanted: Wanted, live: bool) -> Iterator[_Parsed]:
    """Passes rows on until the fields are known. From an element that lacks one, they wait for it."""
    held: list[_Parsed] = []
    names: dict[str, None] = {}
    missing: list[str] = []
    for entry in parsed:
        if isinstance(row := entry[1], dict):
            fields.learn(row)
        element = isinstance(row, dict) and fields.values(row, "op")[0] not in _NOT_ELEMENTS
        if not held and not element:
            yield entry
            continue
        held.append(entry)
        if isinstance(row, dict) and len(names) < LOOKAHEAD:
            names |= dict.fromkeys(field_names(row))
        missing = [part for part in wanted.required if part not in fields.found]
        if not wanted.required and not fields.found:
            missing = ["vector"]
        id_settled = live or "id" in fields.found or len(held) >= _ROWS_TO_FIND_AN_ID
        if (id_settled and not missing) or len(held) >= LOOKAHEAD:
            break
    if missing:
        raise wanted.missing(missing[0], "field", names)
    yield from held
