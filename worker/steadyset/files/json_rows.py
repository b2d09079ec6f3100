"""Parses the text of each JSON row."""

import json
from typing import Any

import msgspec

from steadyset.terminal import quoted


def json_row(text: str) -> dict[str, Any] | str:
    """Or what is wrong with it. A bare list is a vector."""
    try:
        value = msgspec.json.decode(text)
    except (msgspec.DecodeError, ValueError, RecursionError):
        # The slower parser takes NaN, and a legacy code page in fields that may never be used.
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            return f"it is not JSON ({getattr(error, 'msg', 'too large or deep')}): {quoted(text)}"
    if isinstance(value, list):
        return {"vector": value}
    return value if isinstance(value, dict) else f"{quoted(text)} is not a JSON object"
