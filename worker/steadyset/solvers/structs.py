"""What solvers hold."""

from typing import TYPE_CHECKING

import msgspec

from steadyset.objectives.protocol import Point

if TYPE_CHECKING:
    from steadyset.solvers.held import Held

SAME_AS_THE_POINT = b""


class Candidate(msgspec.Struct, gc=False):
    """An element, as solvers take it. A field that the settings have no use for keeps its default."""

    point: Point
    score: float = 0.0
    vector: bytes | None = None
    """As it was sent, for a profile to score. It may be SAME_AS_THE_POINT."""
    group: str | None = None
    date: int = 0
    """When it counts as having arrived, in milliseconds."""
    lead: int = 0
    """How much later than that its own time is."""


class SolverState(msgspec.Struct, gc=False):
    """All that any solver needs to go on. Each fills in its own fields, which it explains."""

    members: "Held"
    reserve: "Held | None" = None
    disturbed: bool = False
    probes: "Held | None" = None
    count: float = 0.0
    counted_at: int = 0
    regret: float = 0.0
    entered: float = 0.0
    weights: list[float] = []
    sieves: list[tuple[int, list[str]]] = []
    largest: float = 0.0
    shown: int | None = None
