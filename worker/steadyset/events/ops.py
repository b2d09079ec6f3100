"""Which operation each row asks for."""

from typing import Any

from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, CLOSE, PIN, PROFILE, REMOVE, TICK, UNPIN, WITHDRAW, Op
from steadyset.events.envelopes import Map, likely_envelope
from steadyset.events.fields import OP, Fields
from steadyset.events.paths import Rows
from steadyset.terminal import quoted

OPS = (ADD, REMOVE, PROFILE, PIN, UNPIN, CLOSE, TICK, WITHDRAW)

_STANDARD_WORDS = {"": ADD} | {op: op for op in OPS}
_UPDATES = ("update", "updated", "upsert", "u")
_OP_FIELD_WORDS = _STANDARD_WORDS | dict.fromkeys(
    ("insert", "inserted", "create", "created", "i", "c", "r", *_UPDATES), ADD
)
_OP_FIELD_WORDS |= dict.fromkeys(("delete", "deleted", "removed", "d"), REMOVE)


def ops_of(rows: Rows, path: str | None = None) -> list[Op]:
    """An unknown operation comes back quoted, for the message that refuses it.

    Without a `path`, a field spelt `Op` or `OP` that holds no operation is taken for the user's own, and ignored.
    """
    if OP in rows.fields:
        return rows.named(OP)
    column = rows.at("op" if path is None else path) if path != "" else None
    if column is None:
        return [ADD] * rows.count
    known = [_OP_FIELD_WORDS.get(_last_word(op)) if path else _STANDARD_WORDS.get(_word(op)) for op in column]
    return [op or (quoted(column[at]) if path or "op" in rows.maps[at] else ADD) for at, op in enumerate(known)]


def is_update(row: Map, path: str | None) -> bool:
    return bool(path and _last_word((Rows([row]).at(path) or [None])[0]) in _UPDATES)


def unknown_op(op: Op, row: Map, fields: Fields) -> InvalidEventError:
    if fields.op:
        return InvalidEventError(
            "unknown-op", f"{fields.op} is {op}, not one of add, insert, update, delete, {', '.join(OPS[1:])}"
        )
    envelope = None if fields.envelope else likely_envelope(row)
    remedy = f"give --envelope {envelope}" if envelope else "if it means something else, give --op-field ''"
    return InvalidEventError("unknown-op", f"op is {op}, not one of {', '.join(OPS)}; {remedy}")


def _word(given: Any) -> str:
    return "" if given is None else given.strip().lower() if type(given) is str else "?"


def _last_word(given: Any) -> str:
    """The last word of an event's type, such as `shop.place.deleted` or `PLACE_DELETED`."""
    word = _word(given)
    return word.replace("_", ".").rpartition(".")[2] or word
