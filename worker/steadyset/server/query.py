"""Reads a request's keys and parameters, as bytes."""

from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.types import Scope

from steadyset.limits import MAX_KEY_BYTES, MAX_KEYS_PER_STREAM, MAX_PAGE_SIZE, PAGE_SIZE
from steadyset.terminal import quoted

Parameters = dict[str, list[bytes]]


def parameters(scope: Scope) -> Parameters:
    # Latin-1 takes any bytes there and back.
    found: Parameters = {}
    for name, value in parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True, encoding="latin-1"):
        found.setdefault(name, []).append(value.encode("latin-1"))
    return found


def page_wanted(scope: Scope) -> tuple[bytes, bytes, int]:
    """The prefix, the key to start after, and the limit."""
    given = {name: values[-1] for name, values in _only(scope, "prefix", "after", "limit").items()}
    limit = given.get("limit") or b"%d" % PAGE_SIZE
    if not (limit.isdigit() and len(limit) < 10 and 1 <= int(limit) <= MAX_PAGE_SIZE):
        raise HTTPException(400, f"limit must be a whole number from 1 to {MAX_PAGE_SIZE}; follow `next` for more")
    return given.get("prefix", b""), given.get("after", b""), int(limit)


def keys_wanted(scope: Scope) -> set[bytes] | None:
    """None for all."""
    keys = set(_only(scope, "key", "access_token").get("key", ()))
    if len(keys) > MAX_KEYS_PER_STREAM:
        raise HTTPException(400, f"a stream takes at most {MAX_KEYS_PER_STREAM} keys; open more, or one for all keys")
    if not all(0 < len(key) <= MAX_KEY_BYTES for key in keys):
        raise HTTPException(400, f"a key has 1 to {MAX_KEY_BYTES} bytes; leave `key` out to follow all keys")
    return keys or None


def _only(scope: Scope, *known: str) -> Parameters:
    """A misspelt filter must not pass for a request for everything."""
    given = parameters(scope)
    if unknown := given.keys() - known:
        raise HTTPException(400, f"unknown parameter {quoted(min(unknown))}; this route takes {', '.join(known)}")
    return given
