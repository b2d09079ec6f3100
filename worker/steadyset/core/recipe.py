"""What all keys of a pipeline share."""

from dataclasses import replace
from itertools import repeat
from typing import Any

from steadyset.core.clock import Clock
from steadyset.core.window import Window
from steadyset.events.reader import Demands
from steadyset.objectives.choose import ChosenObjective
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import Point
from steadyset.objectives.space import packed
from steadyset.settings.summary import BUILT_IN_OBJECTIVES, SAMPLE
from steadyset.solvers.choose import ChosenSolver
from steadyset.solvers.selection import Selection, Terms
from steadyset.solvers.structs import SAME_AS_THE_POINT, Candidate


class Recipe:
    def __init__(
        self, objective: ChosenObjective, solver: ChosenSolver, key_ttl: float | None = None, on_key_error: str = "stop"
    ) -> None:
        self._chosen, self.solver, self.key_ttl, self.on_key_error = objective, solver, key_ttl, on_key_error
        self.settings: dict[str, Any] = solver.parameters | objective.parameters | {"key-ttl": key_ttl}
        """The fingerprint: every setting that shapes state."""
        self.k: int = self.settings["k"]
        self.window = Window(solver.max_age) if solver.max_age else None
        self.timed = bool(key_ttl or self.window)
        self.sampled = self.settings.get("reference") == SAMPLE
        self.fallible = self.settings["objective"] not in BUILT_IN_OBJECTIVES
        """Whether the objective may refuse an event halfway, so that the key must be able to roll back."""
        self.terms = Terms(
            self.settings.get("score-weight", 0.0), self.settings.get("max-per-group", 0), bool(self.window)
        )
        self.no_pins = self.terms.no_elements()
        self.demands = Demands(
            objective.needs,
            objective.parts,
            self._candidates,
            objective.space.check if self.terms.weight else len,
            self.k,
            namings=4 if self.window else 3,
            times="required" if self.window else "timestamps" if key_ttl else None,
        )

    def with_solver(self, solver: ChosenSolver) -> "Recipe":
        return Recipe(self._chosen, solver, self.key_ttl, self.on_key_error)

    def clock(self, state: list[int]) -> Clock:
        return Clock(self.window.leap if self.window else 0, state)

    def empty(self, key: bytes, sample: list[Point], profile: bytes | None) -> Selection:
        """Raises InvalidEventError for a key that the reference file lacks."""
        terms = self.terms if profile is None else replace(self.terms, profile=profile)
        return Selection(terms, self._chosen.objective.empty(key, sample), [], ())

    def _candidates(self, elements: Elements) -> list[Any]:
        points = self._chosen.objective.points(elements)
        if not (self.terms.weight or self.terms.quota):
            return list(map(Candidate, points))
        scores: Any = repeat(0.0)
        vectors: Any = repeat(None)
        if self.terms.weight:
            scores = [score or 0.0 for score in elements.scores]
            if elements.vectors is not None:
                self._chosen.space.check(elements.vectors)
                pairs = zip(packed(elements.vectors), points, strict=True)
                vectors = [SAME_AS_THE_POINT if vector == point else vector for vector, point in pairs]
        return list(map(Candidate, points, scores, vectors, elements.groups))
