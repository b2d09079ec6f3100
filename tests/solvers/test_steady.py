"""What another rule for optional swaps relies on."""

import random

import numpy as np
import pytest

from steadyset.solvers.steady import Rules, Steady
from steadyset.solvers.structs import Candidate
from tests.support.cases import recipe_for

EMPTY = recipe_for({"objective": "log-det", "bandwidth": 4.0}).empty(b"", [], None)
RULES = Rules(k=4, fill=True, min_gain=0.05, reserve=8, max_changes=1)


def arrivals(count):
    rng = random.Random(1)
    vectors = [[rng.gauss(0, 1 + number / 40) for _ in range(2)] for number in range(count)]
    return {f"e{number}": Candidate(np.array(vector).tobytes()) for number, vector in enumerate(vectors)}


class Listening(Steady):
    entered = None

    def _swap_to(self, solution):
        self.entered = list(solution[0])[-1]
        return super()._swap_to(solution)

    def load(self, state, empty):
        pytest.fail("an event went through load")


class Vetoing(Steady):
    def _allows(self, after):
        return False


def test_a_subclass_hears_of_every_addition():
    solver, rng, additions = Listening(RULES, EMPTY), random.Random(2), 0
    for id, element in arrivals(300).items():
        before, solver.entered, roll = set(solver.members), None, rng.random()
        if roll < 0.8 or not before:
            solver.insert(id, element)
        elif roll < 0.9:
            solver.remove(rng.choice(sorted(before)))
        else:
            solver.update(rng.choice(sorted(before)), element)
        assert set(solver.members) - before == {solver.entered} - {None}
        additions += solver.entered is not None
    assert additions > 30


def test_a_subclass_that_vetoes_every_optional_swap_makes_only_the_papers():
    empty = EMPTY
    solvers = Vetoing(RULES, empty), Steady(Rules(4, True, None, 8, 1), empty), Steady(RULES, empty)
    for id, element in arrivals(200).items():
        for solver in solvers:
            solver.insert(id, element)
    states = [(list(it.members.points.items()), list(it.reserve.held.points.items()), it.disturbed) for it in solvers]
    assert states[0] == states[1] != states[2]
