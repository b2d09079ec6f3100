"""The registry's addresses, any of which may be down, or behind the others."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from steadyset.events.registry.access import Address
from steadyset.events.registry.model import UnavailableError

_Answer = TypeVar("_Answer")

_OUTAGE_SECONDS = 60.0
"""An address that has been down for this long is no longer waited for, if another one answers."""


class Replicas:
    def __init__(self, addresses: Sequence[Address]) -> None:
        self._addresses = addresses
        self._outages: dict[Address, tuple[float, float]] = {}
        """The times of the first and the last failure of each address that is down."""

    @property
    def origin(self) -> str:
        return self._in_order()[0].origin

    def answers(self, ask: Callable[[Address], _Answer]) -> Iterator[_Answer]:
        """Asks one address after another, for as long as the caller iterates.

        At the end it raises the first failure, since that address might have known more. A long outage is no failure
        if another address has answered.
        """
        failure, answered = None, False
        for address in self._in_order():
            now = time.monotonic()
            first_failure, last_failure = self._outages.get(address, (now, now))
            if now - last_failure > _OUTAGE_SECONDS:  # It may have been up in between.
                first_failure = last_failure = now
            is_optional = answered and last_failure - first_failure >= _OUTAGE_SECONDS
            if is_optional and now - last_failure < _OUTAGE_SECONDS / 2:
                continue  # Each question to a silent address takes seconds.
            try:
                answer = ask(address)
            except UnavailableError as error:
                if not (is_optional and error.is_outage):
                    failure = failure or error
                if error.is_outage:
                    self._outages[address] = first_failure, time.monotonic()
                continue
            self._outages.pop(address, None)
            answered = True
            yield answer
        if failure:
            raise failure

    def _in_order(self) -> list[Address]:
        """Those that are down come last."""
        return sorted(self._addresses, key=self._outages.__contains__)
