"""The registry's REST API. Only an answer in the registry's own form is believed."""

import re
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar
from urllib.parse import quote
from uuid import uuid4

import msgspec

from steadyset.events.registry.access import Access, Address
from steadyset.events.registry.model import NotRegisteredError, Source, UnavailableError
from steadyset.events.registry.replicas import Replicas
from steadyset.events.registry.transport import Transport
from steadyset.terminal import quoted

_Answer = TypeVar("_Answer")

READING_RIGHTS = "let this user read the topic's subjects and those that they refer to"
_NOT_FOUND = (40401, 40402, 40403)
"""No such subject, version or schema. Apicurio gives the first for an id whose versions were all deleted."""
_KARAPACE_READY = re.compile(rb'"schema_registry_ready"\s*:\s*(true|false)')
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
    max_id: int | None = None


class _Listed(msgspec.Struct):
    id: int


class _Refusal(msgspec.Struct):
    error_code: int


class Report(NamedTuple):
    """What one address of the registry tells about itself."""

    max_id: int | None
    """The highest id that it has handed out. Apicurio does not say."""
    hides_schemas: bool
    """Whether it would deny that a schema exists which we may not read."""
    is_restricted: bool
    """Whether it hides schemas, and admits that there are subjects which we may not read."""


class Client:
    def __init__(self, access: Access) -> None:
        self._replicas = Replicas(access.addresses)
        self._transport = Transport(access)
        self._has_credentials = access.has_credentials
        self._is_karapace: dict[Address, bool] = {}

    @property
    def origin(self) -> str:
        return self._replicas.origin

    def source(self, id: int, *, serialized: bool = False) -> Source:
        """`serialized` asks for Protobuf as the registry has compiled it."""
        schema = self._get(f"/schemas/ids/{id}{'?format=serialized' * serialized}", _Schema)
        if schema is None:
            raise NotRegisteredError
        references: dict[str, str] = {}
        self._add_references(id, schema, f"?deleted=true{'&format=serialized' * serialized}", references, set())
        return Source(schema.schema_type or "AVRO", schema.schema, references)

    def ids(self) -> set[int]:
        """Every schema id that any address lists for us, including those of soft-deleted schemas."""
        return set().union(*self._replicas.answers(self._ids_at))

    def any_id(self) -> int | None:
        """The id of some schema that exists, or None if the registry shows us no subject."""
        for subjects in self._replicas.answers(partial(self._get_from, "/subjects", list[str])):
            # A name that starts with a colon is in another context, which has ids of its own.
            subject = min(subjects or (), key=lambda name: name.startswith(":"), default=None)
            if subject and (latest := self._get(f"/subjects/{quote(subject, safe='')}/versions/latest", _Listed)):
                return latest.id
        return None

    def reports(self, id: int) -> list[Report]:
        """One from each address that has this schema."""
        return [report for report in self._replicas.answers(partial(self._report_at, id)) if report]

    def is_karapace(self) -> bool:
        return any(self._replicas.answers(self._is_karapace_at))

    def close(self) -> None:
        self._transport.close()

    def _add_references(self, id: int, schema: _Schema, query: str, texts: dict[str, str], seen: set[str]) -> None:
        for reference in schema.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            if (found := self._get(path + query, _Schema)) is None:
                missing = f"version {reference.version} of {quoted(reference.subject)}"
                raise NotRegisteredError(f"schema {id} refers to {missing}, which the registry lacks")
            self._add_references(id, found, query, texts, seen)
            texts[reference.name] = found.schema

    def _ids_at(self, address: Address) -> set[int]:
        ids: set[int] = set()
        offset, previous = 0, None
        for _ in range(_MOST_PAGES):
            page = self._get_from(f"/schemas?deleted=true&offset={offset}&limit={_PAGE}", list[_Listed], address)
            if not page:  # A short page is not the end, as the registry may have a lower limit.
                return ids
            if page == previous:  # Karapace ignores the offset and the limit, so its first page has them all.
                if len(page) != _PAGE:
                    return ids
                break
            ids.update(listed.id for listed in page)
            offset, previous = offset + len(page), page
        raise UnavailableError("the registry's list of schemas has no end", 200)

    def _report_at(self, id: int, address: Address) -> Report | None:
        schema = self._get_from(f"/schemas/ids/{id}?fetchMaxId=true", _Schema, address)
        hides = self._is_karapace_at(address) and self._has_credentials
        if schema is None:
            return None
        # A made-up subject is forbidden unless the user may read every subject.
        restricted = hides and self._transport.get(address, f"/subjects/{uuid4().hex}/versions")[0] == 403
        return Report(schema.max_id if (schema.max_id or 0) >= id else None, hides, restricted)

    def _is_karapace_at(self, address: Address) -> bool:
        """Raises UnavailableError while Karapace still loads its schemas, as it already answers requests then."""
        known = self._is_karapace.get(address)
        if known is False:
            return False
        status, body = self._transport.get(address, "/_health")
        if ready := _KARAPACE_READY.search(body):
            self._is_karapace[address] = True
            if ready[1] == b"false":
                raise UnavailableError(f"the registry at {address.origin} is still starting", status)
            return True
        if status >= 500 or status == 429 or known:
            raise UnavailableError(f"{address.origin} answers HTTP {status} for /_health{_advice(status)}", status)
        self._is_karapace[address] = False
        return False

    def _get(self, path: str, form: type[_Answer]) -> _Answer | None:
        """The answer of the first address that has one, or None if all say "not found"."""
        answers = self._replicas.answers(partial(self._get_from, path, form))
        return next((answer for answer in answers if answer is not None), None)

    def _get_from(self, path: str, form: type[_Answer], address: Address) -> _Answer | None:
        status, body = self._transport.get(address, path)
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            if status == 200:
                return msgspec.json.decode(body, type=form)
            if status == 404 and msgspec.json.decode(body, type=_Refusal).error_code in _NOT_FOUND:
                return None
        raise UnavailableError(f"the registry at {address.origin} answers HTTP {status}{_advice(status)}", status)


def _advice(status: int) -> str:
    if status == 401:
        return ", so it does not know us; check basic.auth.user.info or bearer.auth.token"
    if status == 403:
        return f", so it refuses us; {READING_RIGHTS}"
    if status == 429:
        return ", so it gets too many requests; wait, or raise its quota"
    if status >= 500:
        return ", so it is failing; look at its log, or at that of a proxy before it"
    if 300 <= status < 400:
        return ", a redirect; give its final URL as schema-registry"
    return ", but not as a Schema Registry would; check the path in schema-registry, and any proxy"
