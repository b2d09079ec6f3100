"""One JSON object to one event. Values pass as they are: the engine judges their types."""

from typing import Any

from steadyset.files.json_fields import Fields
from steadyset.files.layout import Wanted
from steadyset.files.rows import AmbiguityError, RowError, decoded
from steadyset.terminal import quoted

_CONTENT = ("vector", "items", "score", "data")


def key_of(row: dict[str, Any], fields: Fields, wanted: Wanted) -> bytes:
    key = fields.values(row, "key")[0]
    if key is None and "key" not in wanted.required:
        return wanted.default_key
    if key is None or key == "":
        raise RowError("the key is missing")
    if type(key) not in (str, int):
        raise RowError(f"the key {quoted(key)} is neither text nor an integer")
    return decoded(str(key)).encode()


def event_of(row: dict[str, Any], index: int, fields: Fields, wanted: Wanted) -> dict[str, Any] | None:
    op = fields.values(row, "op")[0]
    if op == "close":
        return None
    event = {} if op is None else {"op": op}
    if op != "profile" and "id" in wanted.names:
        event["id"] = _id(fields.values(row, "id")[0], index, "id" in fields.found or op == "remove")
    for part in () if op == "remove" else ("vector",) if op == "profile" else _CONTENT:
        values = fields.values(row, part)
        if len(values) == 1:
            if values[0] is not None:
                event[part] = values[0]
        elif part == "data":
            event[part] = dict(zip(wanted.pieces(part), values, strict=True))
        else:
            joined = [x for value in values for x in (value if isinstance(value, list) else [value])]
            event[part] = joined if part == "vector" else [item for item in joined if item is not None]
    return event


def _id(value: Any, index: int, expected: bool) -> Any:
    if value is None:
        if expected:
            raise RowError("the id is missing")
        return str(index)
    if not expected:
        raise AmbiguityError("this row has an id, but the first rows had none; give every row one, or none")
    return str(value) if type(value) is int else value
