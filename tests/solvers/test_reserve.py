import random

import numpy as np
import pytest

from steadyset.solvers.held import Held
from steadyset.solvers.reserve import Reserve
from steadyset.solvers.structs import Candidate


class Given:
    """A selection whose points are their own appraisals."""

    def appraise_all(self, outsiders):
        return np.array(list(outsiders.points.values()), dtype=float).reshape(-1, 3)


def plainly_trimmed(held, capacity):
    if len(held) <= capacity:
        return held
    stand_ins = {
        max((id for id in held if held[id][2] == position), key=lambda id: held[id][1])
        for _, _, position in held.values()
    }
    weakest = min(reversed(held), key=lambda id: (id in stand_ins, held[id][0]))
    return {id: appraisal for id, appraisal in held.items() if id != weakest}


@pytest.mark.parametrize("capacity", [0, 1, 3, 4, 8, 30])
def test_it_keeps_each_members_stand_in_and_then_the_largest_gains(capacity):
    for seed in range(20):
        rng, reserve, expected = random.Random(seed), Reserve(Held(), Given(), capacity, 4), {}
        for number in range(150):
            appraisal = (float(rng.randrange(40)), float(rng.randrange(-40, 0)), rng.randrange(4))
            expected = plainly_trimmed(expected | {str(number): appraisal}, capacity)
            assert reserve.offer(str(number), Candidate(appraisal), appraisal) == (str(number) in expected)
            assert list(reserve.held) == list(expected)
            assert reserve.best_gain == max((gain for gain, _, _ in expected.values()), default=-np.inf)
