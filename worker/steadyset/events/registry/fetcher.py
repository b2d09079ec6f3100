"""The thread that asks the registry until it has an answer, and asks little when the ids are garbage."""

import math
import random
import threading
import time
from collections import OrderedDict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from steadyset.events.registry.client import READING_RIGHTS, Client
from steadyset.events.registry.confirmation import Confirmation
from steadyset.events.registry.decoders import fetch_decoder
from steadyset.events.registry.model import Decode, NotRegisteredError, UnavailableError

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.1, 5.0
_POLL_SECONDS = 0.5
"""While absences await their confirmation, one of the ids is asked for and the registry is checked this often."""
_MISSES_PER_SECOND = 20
_FLOOD_IDS = 32
"""With more ids than this to ask for, the list of all schemas is the cheaper question."""
_MISSES_BEFORE_LISTING = 8
_MISSES_AFTER_A_USELESS_LISTING = 200
_LIST_MARGIN = 16
"""An id this close to a listed one is asked for anyway, as the list may have changed between its pages."""
_UNCONFIRMED = "the registry does not have it yet, and may be lagging; if that lasts, the record is a dead letter"
_HIDDEN = f"the registry hides it or a schema that it refers to; {READING_RIGHTS}"


class Absence(NamedTuple):
    """The registry's "not found" for one id."""

    asked_at: float
    missing_reference: str | None = None
    may_end_soon: bool = False
    """Whether the id is among the next that the registry will hand out."""


@dataclass(slots=True)
class _Question:
    failure: str | None = None
    first_missed: float = math.inf
    """Since when the registry has said nothing but "not found"."""
    due: float = -math.inf
    """No "not found" is final before this time."""


class Fetcher:
    """Moves each id from `wanted` to `schemas` or `absences`. The lock of `changed` guards all three."""

    def __init__(self, client: Client) -> None:
        self.changed = threading.Condition()
        self.wanted: OrderedDict[int, _Question] = OrderedDict()
        """Of the ids that are due, the last is asked for next."""
        self.schemas: OrderedDict[int, Decode | str] = OrderedDict()
        """A decoder, or why the schema cannot be used. Neither ever changes."""
        self.absences: OrderedDict[int, Absence] = OrderedDict()
        self._client, self._confirmation = client, Confirmation(client)
        self._running = self._closed = self._has_new_ids = False
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._misses_until_listing = _MISSES_BEFORE_LISTING
        self._paced_until = self._next_listing = 0.0

    def want(self, ids: Sequence[int]) -> None:
        """Call it with the lock held. New ids go first, so that one partition's trouble holds up no other."""
        for id in reversed(ids):
            if id not in self.wanted:
                self.wanted[id] = _Question()
                self._has_new_ids = True
        self.changed.notify_all()
        if not self._running:
            threading.Thread(target=self._run, name="registry", daemon=True).start()
            self._running = True

    def is_done_with(self, ids: Collection[int]) -> bool:
        with self.changed:
            return self.wanted.keys().isdisjoint(ids)

    def cause(self, ids: Collection[int]) -> str:
        """Why these ids are still waited for."""
        with self.changed:
            waiting = [id for id in ids if id in self.wanted]
            for id in waiting:
                if failure := self.wanted[id].failure:
                    return f"schema {id} is needed, but {failure}"
        registry = f"the registry at {self._client.origin}"
        if len(waiting) > _FLOOD_IDS:
            return f"{registry} is being asked for {len(waiting):,} schema ids; check who writes to the topic"
        which = f"schema {min(waiting or ids)}"
        return f"{which} is needed, but {registry} has not answered yet; if this lasts, check its load and the network"

    def close(self) -> None:
        with self.changed:
            self._closed = True
            self.changed.notify_all()

    def _run(self) -> None:
        while (id := self._next()) is not None:
            try:
                self._ask(id)
                self._retry_seconds = _FIRST_RETRY_SECONDS
            except UnavailableError as error:
                self._back_off(id, str(error))
            except Exception as error:  # The thread must live on. The error's text might hold a secret.
                self._back_off(id, f"asking for it failed with {type(error).__name__}; please report this")

    def _next(self) -> int | None:
        """Waits for the next id to ask for. None ends the thread."""
        with self.changed:
            self._has_new_ids = False
            if self.wanted and next(self._due_ids(), None) is None:
                seconds = min(question.due for question in self.wanted.values()) - time.monotonic()
                if any(question.failure is _UNCONFIRMED for question in self.wanted.values()):
                    seconds = min(seconds, _POLL_SECONDS)
                self.changed.wait_for(lambda: self._closed or self._has_new_ids, seconds)
            self._has_new_ids = False
            if self.wanted and not self._closed:
                return next(self._due_ids(), next(reversed(self.wanted)))
            self._client.close()  # An idle connection would be dead by the time of the next schema.
            self._running = False
            return None

    def _due_ids(self) -> Iterator[int]:
        now = time.monotonic()
        return (id for id, question in reversed(self.wanted.items()) if question.due <= now)

    def _ask(self, id: int) -> None:
        asked_at = time.monotonic()
        try:
            decoder = fetch_decoder(id, self._client)
        except NotRegisteredError as error:
            if error.missing_reference:
                self._confirmation.found(id)
            self._missed([id], Absence(asked_at, error.missing_reference))
            self._after_a_miss()
            return
        except UnavailableError:
            if self._confirmation.was_loaded:  # If it restarts, the other ids' confirmation must begin again.
                with suppress(UnavailableError):
                    self._confirmation.check()
            raise
        self._confirmation.found(id)
        with self.changed:
            self.schemas[id] = decoder
            self.wanted.pop(id, None)
            self.changed.notify_all()

    def _missed(self, ids: Sequence[int], absence: Absence) -> None:
        """Settles the ids whose absence is now confirmed, and puts the others off."""
        confirmation = self._confirmation
        with self.changed:
            may_be_final = any(self._final_from(id, absence) <= absence.asked_at for id in ids if id in self.wanted)
        if may_be_final or not confirmation.was_loaded or time.monotonic() > confirmation.checked_at + _POLL_SECONDS:
            try:
                confirmation.check()
            except UnavailableError as error:  # Only these ids wait: finding another may show that all is well.
                self._put_off(ids, str(error))
                return
        with self.changed:
            for id in ids:
                if (question := self.wanted.get(id)) is None:
                    continue
                question.first_missed = min(question.first_missed, absence.asked_at)
                question.failure, question.due = _UNCONFIRMED, self._final_from(id, absence)
                self.wanted.move_to_end(id, last=False)
                if confirmation.may_be_hidden(id, lacks_reference=bool(absence.missing_reference)):
                    question.failure, question.due = _HIDDEN, absence.asked_at + _LAST_RETRY_SECONDS
                elif may_be_final and question.due <= absence.asked_at:
                    is_next = confirmation.may_come_soon(id)  # The others share one object, as they may be many.
                    self.absences[id] = absence._replace(may_end_soon=True) if is_next else absence
                    self.absences.move_to_end(id)
                    del self.wanted[id]
            self.changed.notify_all()

    def _put_off(self, ids: Sequence[int], failure: str) -> None:
        with self.changed:
            for id in self.wanted.keys() & ids:
                self.wanted[id] = _Question(failure, due=time.monotonic() + _LAST_RETRY_SECONDS)

    def _final_from(self, id: int, absence: Absence) -> float:
        earlier = self.absences.get(id)
        first_missed = min(self.wanted[id].first_missed, absence.asked_at)
        return self._confirmation.final_from(id, first_missed, earlier.asked_at if earlier else -math.inf)

    def _after_a_miss(self) -> None:
        """Slows the questions down, and in a flood of unknown ids turns to the list of all schemas."""
        # A second's worth of misses may come at once.
        self._paced_until = max(self._paced_until, time.monotonic() - 1) + 1 / _MISSES_PER_SECOND
        self._pause(self._paced_until - time.monotonic())
        with self.changed:
            is_flood = len(list(islice(self._due_ids(), _FLOOD_IDS + 1))) > _FLOOD_IDS
        if is_flood:
            self._misses_until_listing -= 1
            if self._misses_until_listing <= 0 and not self._closed:
                helped = self._rule_out_unlisted()
                self._misses_until_listing = _MISSES_BEFORE_LISTING if helped else _MISSES_AFTER_A_USELESS_LISTING

    def _rule_out_unlisted(self) -> bool:
        """Counts the wanted ids that the list of all schemas lacks as missed. True if there were any."""
        self._pause(self._next_listing - time.monotonic())
        with self.changed:  # Only these: an id that is wanted later may be newer than the list.
            suspects, known = list(self.wanted), set(self.schemas)
        asked_at = time.monotonic()
        try:
            listed = self._client.ids()
        except UnavailableError:  # Not every registry lists its schemas, nor for every user.
            return False
        finally:  # A large registry spends at most a fifth of its time on the list.
            self._next_listing = asked_at + max(1.0, 5 * (time.monotonic() - asked_at))
        if not listed or not known <= listed:  # It hides schemas from us.
            return False
        absent = [id for id in suspects if listed.isdisjoint(range(id - _LIST_MARGIN, id + _LIST_MARGIN + 1))]
        self._missed(absent, Absence(asked_at))
        return bool(absent)

    def _back_off(self, id: int, failure: str) -> None:
        with self.changed:
            if id in self.wanted:
                self.wanted[id] = _Question(failure)
                self.wanted.move_to_end(id, last=False)
            self._pause(_FIRST_RETRY_SECONDS)
            rest = self._retry_seconds * random.uniform(0.8, 1) - _FIRST_RETRY_SECONDS
            self.changed.wait_for(lambda: self._closed or self._has_new_ids, rest)
        self._retry_seconds = min(2 * self._retry_seconds, _LAST_RETRY_SECONDS)

    def _pause(self, seconds: float) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self._closed, seconds)
