"""What another rule for optional swaps relies on, and what skimming promises."""

import random

import numpy as np
import pytest

from steadyset.objectives.catalogue import choose_objective
from steadyset.settings.summary import SummarySettings
from steadyset.solvers.protocol import QUIET
from steadyset.solvers.skimming import skim
from steadyset.solvers.steady import Rules, Steady

OBJECTIVE = choose_objective(SummarySettings(objective="log-det", bandwidth=4.0), None).objective
RULES = Rules(k=4, fill=True, min_gain=0.05, reserve=8, max_changes=1)


def arrivals(count):
    rng = random.Random(1)
    vectors = [[rng.gauss(0, 1 + number / 40) for _ in range(2)] for number in range(count)]
    return {f"e{number}": np.array(vector).tobytes() for number, vector in enumerate(vectors)}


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
    solver, rng, additions = Listening(RULES, OBJECTIVE.empty()), random.Random(2), 0
    for id, features in arrivals(300).items():
        before, solver.entered, roll = set(solver.members), None, rng.random()
        if roll < 0.8 or not before:
            solver.insert(id, features)
        elif roll < 0.9:
            solver.remove(rng.choice(sorted(before)))
        else:
            solver.update(rng.choice(sorted(before)), features)
        assert solver.members.keys() - before == {solver.entered} - {None}
        additions += solver.entered is not None
    assert additions > 30


def test_a_subclass_that_vetoes_every_optional_swap_makes_only_the_papers():
    empty = OBJECTIVE.empty()
    solvers = Vetoing(RULES, empty), Steady(Rules(4, True, None, 8, 1), empty), Steady(RULES, empty)
    for id, features in arrivals(200).items():
        for solver in solvers:
            solver.insert(id, features)
    assert solvers[0].dump() == solvers[1].dump() != solvers[2].dump()


def test_a_subclass_sees_every_arrival_of_a_batch():
    stream = arrivals(200)
    ids, features = list(stream), list(stream.values())
    seen = []

    class Seeing(Steady):
        def insert(self, id, *given):
            seen.append(id)
            return super().insert(id, *given)

    solver = Seeing(RULES, OBJECTIVE.empty())
    for place, effect, _ in skim(solver, ids, features):
        if not effect:
            solver.insert(ids[place], features[place])
    assert seen == ids


def test_skimming_names_the_last_arrival_that_changed_the_state():
    stream = arrivals(400)
    ids, features = list(stream), list(stream.values())
    singly, in_bulk = Steady(RULES, OBJECTIVE.empty()), Steady(RULES, OBJECTIVE.empty())
    effects = [singly.insert(*arrival) for arrival in stream.items()]
    changed, applied = [], 0
    for place, taken, _ in skim(in_bulk, ids, features):
        assert effects[place] == (QUIET if taken else in_bulk.insert(ids[place], features[place]))
        changed += [place] * bool(effects[place])
        applied += not taken
    assert changed[-1] == max(place for place, effect in enumerate(effects) if effect)
    assert in_bulk.dump() == singly.dump()
    assert applied < 100
