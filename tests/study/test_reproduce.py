import json
import random

import numpy as np
import pytest

from steadyset.study.cases import load


@pytest.fixture
def data(tmp_path):
    """A star of five nodes in place of Facebook."""
    (tmp_path / "data/facebook").mkdir(parents=True)
    (tmp_path / "data/facebook/facebook_combined.txt").write_text("0 1\n0 2\n0 3\n0 4\n")
    return tmp_path / "data"


@pytest.mark.parametrize(("value", "additions", "status"), [(5.004, 6, 0), (5.01, 5, 1), (5, 7, 1)])
def test_results_are_held_against_the_authors(cli, data, value, additions, status):
    theirs = {"value": value, "additions": additions}
    (data / "expected.json").write_text(json.dumps({"facebook": {"swapping": theirs}}))
    result = cli("reproduce", "--data", data, "--case", "facebook", "--json", "--output", "out")
    rows = {row["algorithm"]: row for row in map(json.loads, result.out.splitlines())}
    assert (result.status, rows["swapping"]["authors"]["agrees"]) == (status, not status)
    assert (data.parent / "out/facebook.png").read_bytes().startswith(b"\x89PNG")


def test_rows_have_a_lift_and_a_random_pick_is_among_them(cli, data, no_plots):
    stars = [f"{hub} {hub + leaf}\n" for hub in range(0, 150, 5) for leaf in range(1, 5)]
    (data / "facebook/facebook_combined.txt").write_text("".join(stars))
    result = cli("reproduce", "--data", data, "--case", "facebook", "--json")
    rows = {row["algorithm"]: row for row in map(json.loads, result.out.splitlines())}
    assert (rows["greedy"]["lift"], rows["random"]["lift"], rows["random"]["additions"]) == (1, 0, None)
    assert rows["random"]["value"] < rows["patient"]["value"] <= rows["greedy"]["value"] == 100
    assert 0 < rows["patient"]["lift"] <= 1


def test_a_missing_lift_is_null_and_explained(cli, data, no_plots):
    result = cli("reproduce", "--data", data, "--case", "facebook", "--json")
    assert {json.loads(line)["lift"] for line in result.out.splitlines()} == {None}
    assert "facebook: There is no lift" in result.err


def test_the_table_needs_no_matplotlib(cli, data, no_plots):
    result = cli("reproduce", "--data", data, "--case", "facebook")
    assert (result.status, "encompassing-set" in result.out, "pip install matplotlib" in result.err) == (0, True, True)


def test_a_missing_file_is_named_before_any_work(cli, data):
    result = cli("reproduce", "--data", data)
    assert (result.status, result.out, "rome/RunInRome.csv" in result.err) == (2, "", True)


def test_a_damaged_file_is_named_with_its_line(cli, data):
    (data / "facebook/facebook_combined.txt").write_text("0 1\n2\n")
    result = cli("reproduce", "--data", data, "--case", "facebook")
    assert (result.status, "line 2 of" in result.err) == (2, True)


def test_both_editions_of_movielens_are_read_alike(tmp_path):
    rng = random.Random(0)
    ratings = [(user, movie, rng.randint(1, 5), 0) for user in range(40) for movie in rng.sample(range(50), 25)]
    streams = []
    (tmp_path / "movielens").mkdir()
    for name, header, separator in (
        ("ratings.csv", "userId,movieId,rating,timestamp\n", ","),
        ("ratings.dat", "", "::"),
    ):
        (tmp_path / "movielens" / name).write_text(header + "\n".join(separator.join(map(str, r)) for r in ratings))
        streams.append(load("movielens", tmp_path))
    assert streams[0].events == streams[1].events
    assert streams[0].events[0]["op"] == "profile"
    vectors = streams[0].reference[None]
    assert vectors.shape == (50, 30)
    assert np.array_equal(vectors.max(axis=0), np.abs(vectors).max(axis=0))
