"""What is known of each schema id, and whether that is recent enough to refuse a record."""

import time
from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any

from steadyset.events.batch import NotYetError
from steadyset.events.registry.client import Client
from steadyset.events.registry.fetcher import Fetcher
from steadyset.events.registry.model import Decode

_WAIT_SECONDS = 0.2
_ABSENCE_SECONDS = 1.0
"""A "not found" also holds for records that turn up at most this long after the registry was asked."""
_MOST_ENTRIES = 50_000
_MOST_SCHEMAS = 2_000
_HIGHEST_ID = 2**31 - 1
"""Confluent's registry cannot parse a higher one, and answers as if the path were wrong."""


class KnownIds:
    def __init__(self, client: Client) -> None:
        self._fetcher = Fetcher(client)
        self._first_seen: OrderedDict[int, float] = OrderedDict()
        """When each waiting record turned up, by its hash. Its answer then holds however late the caller returns."""

    def decoders(self, records: Mapping[int, list[bytes]]) -> dict[int, Decode | str]:
        """For each id, its decoder or why it has none. Raises NotYetError if the registry does not tell in time."""
        with self._fetcher.changed:
            now = time.monotonic()
            found = {id: self._answer(id, values, now) for id, values in records.items()}
            if missing := [id for id, answer in found.items() if answer is None]:
                for id in missing:
                    for value in records[id]:
                        self._first_seen.setdefault(hash(value), now)
                # Among garbage, a real id stands out by having many records.
                self._fetcher.want(sorted(missing, key=lambda id: -len(records[id])))
                self._fetcher.changed.wait_for(lambda: self._fetcher.is_done_with(missing), _WAIT_SECONDS)
                found |= {id: self._answer(id, records[id], now) for id in missing}
            answers = {id: answer for id, answer in found.items() if answer is not None}
            self._forget_the_oldest(sum(map(len, records.values())))
            if awaited := records.keys() - answers.keys():
                raise NotYetError(partial(self._fetcher.is_done_with, awaited), partial(self._fetcher.cause, awaited))
            if self._first_seen:
                for values in records.values():
                    for value in values:
                        self._first_seen.pop(hash(value), None)
            return answers

    def close(self) -> None:
        self._fetcher.close()

    def _answer(self, id: int, values: list[bytes], now: float) -> Decode | str | None:
        if id > _HIGHEST_ID:
            return _no_such_id(id)
        if id in self._fetcher.schemas:
            self._fetcher.schemas.move_to_end(id)
            return self._fetcher.schemas[id]
        if absence := self._fetcher.absences.get(id):
            seen = [self._first_seen.get(hash(value), now) for value in values]
            # One record that has waited is enough: if a growing batch asked again for each new one, it might never end.
            has_waited = min(seen) <= absence.asked_at
            if (has_waited or not absence.may_end_soon) and max(seen) <= absence.asked_at + _ABSENCE_SECONDS:
                return absence.missing_reference or _no_such_id(id)
        return None

    def _forget_the_oldest(self, in_use: int) -> None:
        for table in (self._first_seen, self._fetcher.absences, self._fetcher.wanted):
            _trim(table, max(_MOST_ENTRIES, in_use))
        if not self._fetcher.wanted:  # Else a waiting batch might lose schemas as fast as it gets them.
            _trim(self._fetcher.schemas, max(_MOST_SCHEMAS, in_use))


def _no_such_id(id: int) -> str:
    return f"the registry has no schema with id {id}"


def _trim(table: OrderedDict[int, Any], size: int) -> None:
    while len(table) > size:
        table.popitem(last=False)
