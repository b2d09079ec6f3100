"""What all keys of a pipeline share."""

import math
from dataclasses import replace
from itertools import repeat
from typing import Any

from steadyset.core.clock import Clock
from steadyset.core.window import Window
from steadyset.events.reader import Demands
from steadyset.objectives.choose import ChosenObjective, choose_objective
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import Point
from steadyset.objectives.space import packed
from steadyset.records.history import Fingerprint, differences
from steadyset.settings.recorded import recorded_settings
from steadyset.settings.summary import BUILT_IN_OBJECTIVES, SAMPLE
from steadyset.solvers.choose import ChosenSolver, choose_solver
from steadyset.solvers.selection import Selection, Terms
from steadyset.solvers.structs import SAME_AS_THE_POINT, Candidate


class Recipe:
    def __init__(
        self, objective: ChosenObjective, solver: ChosenSolver, key_ttl: float | None = None, on_key_error: str = "stop"
    ) -> None:
        self.objective, self.solver, self.key_ttl, self.on_key_error = objective, solver, key_ttl, on_key_error
        self.settings: Fingerprint = solver.parameters | objective.parameters | {"key-ttl": key_ttl}
        self.k: int = self.settings["k"]
        self.window = Window(solver.max_age) if solver.max_age else None
        self.leap = self.window.leap if self.window else 0
        settle = self.settings.get("settle")
        self.settle: int | None = None if settle is None else math.ceil(settle * 1000)
        """In milliseconds."""
        self.timed = bool(key_ttl or self.window or self.settle)
        self._revisions: list[Recipe] = []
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
            times="required" if self.window else "timestamps" if self.timed else None,
        )

    def with_solver(self, solver: ChosenSolver) -> "Recipe":
        return Recipe(self.objective, solver, self.key_ttl, self.on_key_error)

    def revised(self, settings: Fingerprint) -> "Recipe":
        """With the same reference set and the same code. All partitions get the same one."""
        for recipe in [self, *self._revisions]:
            if not differences(recipe.settings, settings):
                return recipe
        new, objective = recorded_settings(settings), self.objective
        changed = differences(self.settings, settings)
        if changed.keys() & {"bandwidth", "alpha"}:
            objective = choose_objective(new, objective.reference, objective.own)
            objective.space.dimensions = self.objective.space.dimensions
        parameters = {name: settings.get(name) for name in objective.parameters}
        recipe = Recipe(replace(objective, parameters=parameters), choose_solver(new), new.key_ttl, self.on_key_error)
        self._revisions.append(recipe)
        return recipe

    def clock(self, state: list[int]) -> Clock:
        return Clock(self.leap, state)

    def empty(self, key: bytes, sample: list[Point], profile: bytes | None) -> Selection:
        """Raises InvalidEventError for a key that the reference file lacks."""
        terms = self.terms if profile is None else replace(self.terms, profile=profile)
        return Selection(terms, self.objective.objective.empty(key, sample), [], ())

    def _candidates(self, elements: Elements) -> list[Any]:
        points = self.objective.objective.points(elements)
        if not (self.terms.weight or self.terms.quota):
            return list(map(Candidate, points))
        scores: Any = repeat(0.0)
        vectors: Any = repeat(None)
        if self.terms.weight:
            scores = [score or 0.0 for score in elements.scores]
            if elements.vectors is not None:
                self.objective.space.check(elements.vectors)
                pairs = zip(packed(elements.vectors), points, strict=True)
                vectors = [SAME_AS_THE_POINT if vector == point else vector for vector, point in pairs]
        return list(map(Candidate, points, scores, vectors, elements.groups))
