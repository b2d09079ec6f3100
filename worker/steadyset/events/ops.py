"""Which operation each row asks for."""

from steadyset.errors import InvalidEventError
from steadyset.events.batch import ADD, CLOSE, PIN, PROFILE, REMOVE, TICK, UNPIN, WITHDRAW, Op
from steadyset.events.envelopes import Map, likely_envelope
from steadyset.events.fields import OP
from steadyset.events.paths import Rows
from steadyset.terminal import quoted

OPS = (ADD, REMOVE, PROFILE, PIN, UNPIN, CLOSE, TICK, WITHDRAW)

_OURS = {"": ADD} | {op: op for op in OPS}
_THEIRS = _OURS | dict.fromkeys(("insert", "create", "update", "upsert", "i", "c", "r", "u"), ADD)
_THEIRS |= dict.fromkeys(("delete", "d"), REMOVE)


def ops_of(rows: Rows, path: str | None = None) -> list[Op]:
    """What is no op is quoted. An `Op` or an `OP` that holds no op is the user's own field, and means nothing."""
    if rows.maps and OP in rows.maps[0]:
        return [row[OP] for row in rows.maps]
    column = rows.at("op" if path is None else path) if path != "" else None
    if column is None:
        return [ADD] * len(rows.maps)
    words = _THEIRS if path else _OURS
    known = (ADD if op is None else words.get(op.strip().lower()) if type(op) is str else None for op in column)
    return [
        op or (quoted(given) if path or "op" in row else ADD)
        for op, given, row in zip(known, column, rows.maps, strict=True)
    ]


def unknown_op(op: Op, row: Map) -> InvalidEventError:
    envelope = likely_envelope(row)
    remedy = f"give --envelope {envelope}" if envelope else "if it means something else, give --op-field ''"
    return InvalidEventError("unknown-op", f"op is {op}, not one of {', '.join(OPS)}; {remedy}")
