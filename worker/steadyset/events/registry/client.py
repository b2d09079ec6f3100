"""The registry's REST API. Only an answer in the registry's own form is believed."""

from collections import deque
from contextlib import suppress
from typing import TypeVar
from urllib.parse import quote

import msgspec

from steadyset.events.registry.access import Access, Address
from steadyset.events.registry.model import NotRegisteredError, Source, UnavailableError
from steadyset.events.registry.transport import Transport
from steadyset.terminal import quoted

_Answer = TypeVar("_Answer")

_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403
_PAGE = 1_000
_MOST_PAGES = 500


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Schema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Listed(msgspec.Struct):
    id: int


class _Refusal(msgspec.Struct):
    error_code: int


class Client:
    def __init__(self, access: Access) -> None:
        self._addresses = deque(access.addresses)
        self._transport = Transport(access)

    @property
    def origin(self) -> str:
        return self._addresses[0].origin

    def source(self, id: int) -> Source:
        try:
            schema = self._get(f"/schemas/ids/{id}?format=serialized", _Schema, (_NO_SCHEMA,))
        except NotRegisteredError:
            raise NotRegisteredError(no_such_id(id)) from None
        references: dict[str, str] = {}
        self._gather(id, schema, references, set())
        return Source(schema.schema_type or "AVRO", schema.schema, references)

    def ids(self) -> set[int]:
        """All that the registry lists for us, those of soft-deleted schemas too."""
        ids: set[int] = set()
        offset, previous = 0, None
        for _ in range(_MOST_PAGES):
            page = self._get(f"/schemas?deleted=true&offset={offset}&limit={_PAGE}", list[_Listed])
            if not page:  # A short page is not the end, as the registry may have a lower limit.
                return ids
            if page == previous:  # It ignores the offset.
                break
            ids.update(listed.id for listed in page)
            offset, previous = offset + len(page), page
        raise UnavailableError("the registry's list of schemas has no end")

    def close(self) -> None:
        self._transport.close()

    def _gather(self, id: int, schema: _Schema, texts: dict[str, str], visited: set[str]) -> None:
        for reference in schema.references or ():
            if reference.name in visited:
                continue
            visited.add(reference.name)
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            try:
                found = self._get(
                    f"{path}?deleted=true&format=serialized", _Schema, (_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA)
                )
            except NotRegisteredError:
                missing = f"version {reference.version} of {quoted(reference.subject)}"
                raise NotRegisteredError(f"schema {id} refers to {missing}, which the registry lacks") from None
            self._gather(id, found, texts, visited)
            texts[reference.name] = found.schema

    def _get(self, path: str, form: type[_Answer], absences: tuple[int, ...] = ()) -> _Answer:
        """From the first address that answers, which is then the first to be asked."""
        for _ in range(len(self._addresses) - 1):
            with suppress(UnavailableError):
                return self._get_from(self._addresses[0], path, form, absences)
            self._addresses.rotate(-1)
        return self._get_from(self._addresses[0], path, form, absences)

    def _get_from(self, address: Address, path: str, form: type[_Answer], absences: tuple[int, ...]) -> _Answer:
        status, body = self._transport.get(address, path)
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            if status == 200:
                return msgspec.json.decode(body, type=form)
            if status == 404 and msgspec.json.decode(body, type=_Refusal).error_code in absences:
                raise NotRegisteredError
        raise UnavailableError(f"the registry at {address.origin} answers HTTP {status}{_meaning(status)}")


def no_such_id(id: int) -> str:
    return f"the registry has no schema with id {id}"


def _meaning(status: int) -> str:
    if status == 401:
        return ", so it does not know us; check basic.auth.user.info or bearer.auth.token"
    if status == 403:
        return ", so it refuses us; let this user read the topic's subjects and those that they refer to"
    if status == 429:
        return ", so it gets too many requests; wait, or raise its quota"
    if status >= 500:
        return ", so it is failing; look at its log, or at that of a proxy before it"
    if 300 <= status < 400:
        return ", a redirect; give its final URL as schema-registry"
    return ", but not as a Schema Registry would; check the path in schema-registry, and any proxy"
