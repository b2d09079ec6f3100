"""What the registry's client and the three formats hand to each other."""

from collections.abc import Callable
from typing import Any, NamedTuple

Decode = Callable[[bytes], Any]
"""Takes what follows the schema id. For bytes that do not fit, it raises what its parser raises."""
Convert = Callable[[Any], Any]


class Source(NamedTuple):
    """A schema as it was registered."""

    format: str
    text: str
    references: dict[str, str]
    """The texts of all that it refers to, directly or not, by name. Each comes after those that it needs."""


class UnavailableError(Exception):
    """The registry gives no usable answer for now. The message has the cause and the remedy, and no secret."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, if there was an answer."""

    @property
    def is_outage(self) -> bool:
        return self.status is None or self.status >= 500


class NotRegisteredError(Exception):
    """Every address says "not found". That need not be true, so confirmation.py decides when to believe it."""

    def __init__(self, missing_reference: str | None = None) -> None:
        super().__init__()
        self.missing_reference = missing_reference
        """A message, if the schema itself was found but one that it refers to was not."""
