"""Elements that a key holds."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from steadyset.objectives.protocol import Point
from steadyset.solvers.structs import Candidate


class Held:
    """Maps ids to elements. The order is part of the state, as it breaks ties.

    It keeps them in columns, and has only those that the settings use. An object for each element would take a
    quarter more memory, and every pass over the elements would wait for it.
    """

    __slots__ = ("dates", "groups", "leads", "points", "scores", "vectors")

    def __init__(self, scored: bool = False, grouped: bool = False, dated: bool = False) -> None:
        self.points: dict[str, Point] = {}
        self.scores: Any = array("d") if scored else None
        self.vectors: Any = [] if scored else None
        self.groups: Any = [] if grouped else None
        self.dates: Any = array("q") if dated else None
        self.leads: Any = array("q") if dated else None

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[str]:
        return iter(self.points)

    def __contains__(self, id: str) -> bool:
        return id in self.points

    def __getitem__(self, id: str) -> Candidate:
        return self._element(self.position(id), self.points[id])

    def __setitem__(self, id: str, element: Candidate) -> None:
        """A new id goes to the end."""
        at = self.position(id) if id in self.points else len(self.points)
        self.points[id] = element.point
        if self.scores is not None:
            _put(self.scores, at, element.score)
            _put(self.vectors, at, element.vector)
        if self.groups is not None:
            _put(self.groups, at, element.group)
        if self.dates is not None:
            _put(self.dates, at, element.date)
            _put(self.leads, at, element.lead)

    def position(self, id: str) -> int:
        return list(self.points).index(id)

    def id_at(self, position: int) -> str:
        return next(islice(self.points, position, None))

    def elements(self) -> list[Candidate]:
        return [self._element(at, point) for at, point in enumerate(self.points.values())]

    def pop(self, position: int) -> tuple[str, Candidate]:
        id = self.id_at(position)
        element = self._element(position, self.points.pop(id))
        self._close_the_gap(position)
        return id, element

    def drop(self, position: int) -> None:
        del self.points[self.id_at(position)]
        self._close_the_gap(position)

    def discard(self, id: str) -> None:
        if id in self.points:
            self._close_the_gap(self.position(id))
            del self.points[id]

    def compact(self) -> None:
        """A dict that has lost elements has room for twice as many."""
        self.points = dict(self.points.items())

    def copy(self) -> "Held":
        other = Held()
        other.points = self.points.copy()
        if self.scores is not None:
            other.scores, other.vectors = self.scores[:], self.vectors[:]
        if self.groups is not None:
            other.groups = self.groups[:]
        if self.dates is not None:
            other.dates, other.leads = self.dates[:], self.leads[:]
        return other

    def plus(self, id: str, element: Candidate) -> "Held":
        other = self.copy()
        other[id] = element
        return other

    def less(self, ids: Iterable[str]) -> "Held":
        other = self.copy()
        for id in ids:
            other.discard(id)
        return other

    def only(self, ids: Iterable[str]) -> "Held":
        """In the order of these ids."""
        other = Held(self.scores is not None, self.groups is not None, self.dates is not None)
        positions = {id: at for at, id in enumerate(self.points)}
        for id in ids:
            other[id] = self._element(positions[id], self.points[id])
        return other

    def _close_the_gap(self, position: int) -> None:
        if self.scores is not None:
            del self.scores[position], self.vectors[position]
        if self.groups is not None:
            del self.groups[position]
        if self.dates is not None:
            del self.dates[position], self.leads[position]

    def _element(self, at: int, point: Point) -> Candidate:
        element = Candidate(point)
        if self.scores is not None:
            element.score, element.vector = self.scores[at], self.vectors[at]
        if self.groups is not None:
            element.group = self.groups[at]
        if self.dates is not None:
            element.date, element.lead = self.dates[at], self.leads[at]
        return element


def _put(column: Any, at: int, value: Any) -> None:
    if at == len(column):
        column.append(value)
    else:
        column[at] = value
