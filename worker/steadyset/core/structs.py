"""A key's state as plain data."""

import msgspec

from steadyset.objectives.protocol import Point
from steadyset.solvers.held import Held
from steadyset.solvers.structs import SolverState


class SampleEntry(msgspec.Struct, gc=False):
    """In a window, what a sample knows of an element beside its point."""

    date: int
    lead: int
    hash: int


class KeyState(msgspec.Struct, kw_only=True, gc=False):
    seq: int
    published: list[str]
    withheld: int | None
    data: dict[str, bytes]
    profile: bytes | None
    sample_hashes: list[int]
    sample_points: list[Point]
    sample_entries: dict[str, SampleEntry]
    pins: Held
    solver: SolverState
    repairs: list[str] = []
    """What was wrong with the checkpoint, and what was done about it."""
    out_of_date: bool = False
    """Whether a repair has changed the members or their value."""
