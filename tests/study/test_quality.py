"""What `patient` must reach on nine real streams, and both algorithms in a window, with one set of constants."""

from statistics import fmean

import pytest

from benchmarks import windows
from benchmarks.quality import FILES, measure, nine_streams
from tests.support.data import DATA, data_file

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def scores():
    for name in FILES:
        data_file(name)
    found = {stream.title: measure(stream, ["patient"])["patient"] for stream in nine_streams(DATA)}
    assert len(found) == 9
    return found


def test_patient_has_98_percent_of_greedy_on_each(scores):
    assert {title: score.share for title, score in scores.items() if not score.share >= 0.98} == {}


def test_patient_is_well_above_a_random_pick(scores):
    assert {title: score.lift for title, score in scores.items() if not score.lift >= 0.75} == {}
    assert fmean(score.lift for score in scores.values()) >= 0.92


def test_patient_adds_little_and_one_at_a_time(scores):
    assert sum(score.additions for score in scores.values()) <= 1067
    assert {score.most for score in scores.values()} == {1}


@pytest.mark.parametrize("algorithm", ["steady", "patient"])
def test_a_window_keeps_near_greedy_with_few_additions(algorithm):
    for name in windows.FILES:
        data_file(name)
    for stream in windows.five_streams(DATA):
        score = measure(stream, [algorithm])[algorithm]
        least_share, most_additions = (0.94, 3.3) if stream.title == "rome" else (0.98, 1.45)
        assert score.share >= least_share, stream.title
        assert score.additions <= most_additions * windows.floor_of(stream), stream.title
