"""The thread that asks the registry until it has an answer, and asks little when the ids are garbage."""

import random
import threading
import time
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from steadyset.events.registry.client import Client
from steadyset.events.registry.decoders import decoder_for
from steadyset.events.registry.model import Decode, NotRegisteredError, UnavailableError

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.1, 5.0
_MISSES_PER_SECOND = 20
_FLOOD_IDS = 32
"""With more ids than this to ask for, the list of all schemas is the cheaper question."""
_MISSES_BEFORE_LISTING = 8
_MISSES_AFTER_A_USELESS_LISTING = 200
_NEAR = 16
"""An id this close to a listed one is asked for anyway, as the list may have changed between its pages."""


class Absence(NamedTuple):
    asked_at: float
    detail: str | None = None
    """None if the list of all schemas told, which spares a text for each of many ids."""


class Answers:
    def __init__(self) -> None:
        self.schemas: OrderedDict[int, Decode | str] = OrderedDict()
        """A decoder, or why the schema cannot be used. Neither ever changes."""
        self.absences: OrderedDict[int, Absence] = OrderedDict()


class Fetcher:
    """Its callers hold the lock of `changed`, which guards `wanted` and the answers. Only `close` takes it."""

    def __init__(self, client: Client, answers: Answers, changed: threading.Condition) -> None:
        self.wanted: OrderedDict[int, str | None] = OrderedDict()
        """Each id with its latest failure. The last is asked for next."""
        self._client, self._answers, self._changed = client, answers, changed
        self._running = self._closed = self._has_news = False
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._misses_until_listing = _MISSES_BEFORE_LISTING
        self._paced_until = self._next_listing = 0.0

    def want(self, ids: Sequence[int]) -> None:
        """They go before older ones, so that one partition's trouble holds up no other."""
        for id in reversed(ids):
            if id not in self.wanted:
                self.wanted[id] = None
                self._has_news = True
        self._changed.notify_all()
        if not self._running:
            threading.Thread(target=self._run, name="registry", daemon=True).start()
            self._running = True

    def is_done_with(self, ids: Collection[int]) -> bool:
        return self.wanted.keys().isdisjoint(ids)

    def cause(self, ids: Collection[int]) -> str:
        waiting = [id for id in ids if id in self.wanted]
        for id in waiting:
            if failure := self.wanted[id]:
                return f"schema {id} is needed, but {failure}"
        registry = f"the registry at {self._client.origin}"
        if len(waiting) > _FLOOD_IDS:
            return f"{registry} is being asked for {len(waiting):,} schema ids; check who writes to the topic"
        which = f"schema {min(waiting or ids)}"
        return f"{which} is needed, but {registry} has not answered yet; if this lasts, check its load and the network"

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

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
        with self._changed:
            self._has_news = False
            if self.wanted and not self._closed:
                return next(reversed(self.wanted))
            self._client.close()  # An idle connection would be dead by the time of the next schema.
            self._running = False
            return None

    def _ask(self, id: int) -> None:
        asked_at = time.monotonic()
        try:
            decoder = decoder_for(id, self._client.source(id))
        except NotRegisteredError as error:
            self._settle_absent([id], Absence(asked_at, str(error)))
            self._after_a_miss()
            return
        with self._changed:
            self._answers.schemas[id] = decoder
            self.wanted.pop(id, None)
            self._changed.notify_all()

    def _settle_absent(self, ids: Sequence[int], absence: Absence) -> None:
        with self._changed:
            for id in ids:
                self._answers.absences[id] = absence
                self._answers.absences.move_to_end(id)
                self.wanted.pop(id, None)
            self._changed.notify_all()

    def _after_a_miss(self) -> None:
        # A second's worth of misses may come at once.
        self._paced_until = max(self._paced_until, time.monotonic() - 1) + 1 / _MISSES_PER_SECOND
        self._pause(self._paced_until - time.monotonic())
        if len(self.wanted) > _FLOOD_IDS:
            self._misses_until_listing -= 1
            if self._misses_until_listing <= 0 and not self._closed:
                helped = self._rule_out_unlisted()
                self._misses_until_listing = _MISSES_BEFORE_LISTING if helped else _MISSES_AFTER_A_USELESS_LISTING

    def _rule_out_unlisted(self) -> bool:
        self._pause(self._next_listing - time.monotonic())
        with self._changed:  # Only these: an id that is wanted later may be newer than the list.
            suspects, known = list(self.wanted), set(self._answers.schemas)
        asked_at = time.monotonic()
        try:
            listed = self._client.ids()
        except UnavailableError:  # Not every registry lists its schemas, nor for every user.
            return False
        finally:  # A large registry spends at most a fifth of its time on the list.
            self._next_listing = asked_at + max(1.0, 5 * (time.monotonic() - asked_at))
        if not listed or not known <= listed:  # It hides schemas from us.
            return False
        ordered = sorted(listed)
        absent = [id for id in suspects if bisect_left(ordered, id - _NEAR) == bisect_left(ordered, id + _NEAR + 1)]
        self._settle_absent(absent, Absence(asked_at))
        return bool(absent)

    def _back_off(self, id: int, failure: str) -> None:
        with self._changed:
            if id in self.wanted:
                self.wanted[id] = failure
                self.wanted.move_to_end(id, last=False)
            self._pause(_FIRST_RETRY_SECONDS)
            rest = self._retry_seconds * random.uniform(0.8, 1) - _FIRST_RETRY_SECONDS
            self._changed.wait_for(lambda: self._closed or self._has_news, rest)
        self._retry_seconds = min(2 * self._retry_seconds, _LAST_RETRY_SECONDS)

    def _pause(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed, seconds)
