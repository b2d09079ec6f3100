"""The thing that summaries are made of."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec


class Element(msgspec.Struct, frozen=True):
    """One candidate for a summary, as a user's own objective sees it."""

    id: str
    vector: Sequence[float] | None = None
    items: Mapping[str, float] | None = None
    """Each item with its weight. The items of a plain list weigh 1."""
    score: float | None = None
    data: Any = None
