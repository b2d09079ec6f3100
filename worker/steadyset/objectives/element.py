"""The thing that summaries are made of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float64]


class Element(msgspec.Struct, frozen=True):
    """One candidate for a summary, as a user's own objective sees it."""

    id: str
    vector: Sequence[float] | None = None
    items: Mapping[str, float] | None = None
    """Each item with its weight. The items of a plain list weigh 1."""
    score: float | None = None
    data: Any = None


class Elements(msgspec.Struct, gc=False):
    """Several that have been checked, in columns."""

    ids: list[str]
    vectors: Vectors | None
    """One per row. Either all elements have one, or none."""
    items: Sequence[Mapping[str, float] | None]
    scores: Sequence[float | None]
    data: Sequence[Any]
    groups: Sequence[str | None]

    def __iter__(self) -> Iterator[Element]:
        vectors = [None] * len(self.ids) if self.vectors is None else self.vectors.tolist()
        return map(Element, self.ids, vectors, self.items, self.scores, self.data)
