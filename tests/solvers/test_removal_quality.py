import numpy as np
import pytest

from benchmarks.removals import CASES, after_ten_members_removed, with_a_fifth_removed
from steadyset.study.replay import replay
from tests.support.data import paper_stream
from tests.support.greedy import values_of_greedy

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", CASES)
def test_steady_keeps_93_percent_of_greedy_with_a_fifth_removed(case):
    stream = with_a_fifth_removed(paper_stream(case))
    values = replay(stream, algorithm="steady").values[19::20]
    assert np.mean(values / values_of_greedy(f"{case}, a fifth removed", stream)) >= 0.93


def test_the_reserve_makes_up_for_removed_members():
    stream = paper_stream("rome-log-det")
    assert after_ten_members_removed(stream) > 0.85 > after_ten_members_removed(stream, reserve=0)
