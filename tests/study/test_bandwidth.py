import io
import json
import re
from pathlib import Path

import pytest

AUTO = ("--k", 5, "--vector-field", "x,y", "--output", "changes", "--bandwidth")


def write(rows):
    Path("in.csv").write_text("key,x,y\n" + "".join(f"{key},{x},{y}\n" for key, x, y in rows))
    return "in.csv"


def picked(cli, rows, *flags):
    result = cli("summarize", write(rows), "--objective", "log-det", *flags, *AUTO, "auto")
    assert result.status == 0
    return float(re.search(r"--bandwidth (\S+)", result.err)[1])


def line(key="a", count=100, shift=0):
    return [(key, number / count + shift, 1) for number in range(count)]


@pytest.mark.parametrize("objective", ["log-det", "facility-location"])
@pytest.mark.parametrize("metric", ["euclidean", "geo"])
def test_the_printed_value_gives_the_same_result_and_so_does_stdin(cli, monkeypatch, objective, metric):
    file = write([*line(), ("a", "oops", 1), *line("b")])
    flags = ("--objective", objective, "--metric", metric, "--reference", "sample", *AUTO)
    auto = cli("summarize", file, *flags, "auto")
    assert auto.err.count("line 102") == 1
    assert auto.out == cli("summarize", file, *flags, re.search(r"--bandwidth (\S+)", auto.err)[1]).out != ""
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path(file).read_bytes())))
    assert cli("summarize", "-", *flags, "auto").out == auto.out


def test_distances_are_taken_within_keys(cli):
    assert picked(cli, line() + line("far", shift=1000) + [("tiny", 0, 0), ("tiny", 500, 0)]) == picked(cli, line())


def test_the_whole_file_counts(cli):
    assert picked(cli, [("a", 0, 1)] * 6000 + line(count=1000)) == pytest.approx(picked(cli, line()), rel=0.1)


def test_the_chosen_points_of_a_sorted_file_span_it(cli):
    result = cli("summarize", write(line()), "--objective", "log-det", *AUTO, "auto", "--output", "summaries")
    chosen = sorted(map(int, json.loads(result.out)["members"]))
    assert max(min(abs(row - member) for member in chosen) for row in range(100)) <= 25


def test_identical_points_get_a_usable_value(cli):
    assert picked(cli, [("a", 2, 3)] * 10) == 1
    assert picked(cli, [("a", 0.1 * scale, 0.3 * scale) for scale in range(1, 30)], "--metric", "cosine") == 1
