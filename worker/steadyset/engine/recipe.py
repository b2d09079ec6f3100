"""What all keys of a pipeline share."""

from typing import Any

from steadyset.engine.window import Window
from steadyset.events.reader import Demands
from steadyset.objectives.catalogue import ChosenObjective
from steadyset.solvers.catalogue import ChosenSolver

_LARGEST_QUICK_K = 100


class Recipe:
    def __init__(self, objective: ChosenObjective, solver: ChosenSolver, key_ttl: float | None = None) -> None:
        self.objective = function = objective.objective
        self._chosen = objective
        self.solver = solver
        self.key_ttl = key_ttl
        self.settings: dict[str, Any] = solver.parameters | objective.parameters | {"key-ttl": key_ttl}
        """The fingerprint: every setting that shapes state."""
        self.window = Window(solver.max_age) if solver.max_age else None
        self.timed = bool(key_ttl or self.window)
        k = solver.parameters["k"]
        self.demands = Demands(
            objective.needs,
            objective.parts,
            function.features,
            function.check_profile,
            k,
            namings=4 if self.window else 3,
            times="required" if self.window else "timestamps" if key_ttl else None,
        )
        slow = function.fallible or k > _LARGEST_QUICK_K
        self.longest_slice = 1 if slow else 65_000 if function.cheap_in_bulk else 256
        """The most events to apply key by key. Nothing is committed meanwhile, so slow ones go in order."""

    def with_solver(self, solver: ChosenSolver) -> "Recipe":
        return Recipe(self._chosen, solver, self.key_ttl)
