from tests.support.pipeline import json_lines, steadyset
from tests.support.schemas import schema

ROWS = "id,items\n007,a\nb,b\nc,a|c|d|e\n"


def test_changes_and_summaries(cli, tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    words = ["summarize", "rows.csv", "--objective", "coverage", "--k", "2"]
    changes = json_lines(cli(*words, "--output", "changes").out)
    assert changes == [
        {"key": "all", "v": 1, "seq": 1, "offset": 0, "add": ["007"], "remove": [], "value": 1},
        {"key": "all", "v": 1, "seq": 2, "offset": 1, "add": ["b"], "remove": [], "value": 2},
        {"key": "all", "v": 1, "seq": 3, "offset": 2, "add": ["c"], "remove": ["007"], "value": 5},
    ]
    schema("change").validate(changes[2])
    summary = {"key": "all", "v": 1, "seq": 3, "offset": 2, "members": ["b", "c"], "value": 5}
    assert json_lines(cli(*words).out) == [summary]


def test_a_bad_row_is_reported_with_its_line_and_counted(cli, tmp_path):
    (tmp_path / "rows.csv").write_text("lat,lon\n1,2\n95,2\nx,3\n4,5\n")
    settings = ["--objective=log-det", "--metric=geo", "--bandwidth=9", "--vector-field=lat,lon"]
    result = cli("summarize", "rows.csv", *settings)
    assert json_lines(result.out)[0]["members"] == ["0", "3"]
    assert [line.partition(":")[0] for line in result.err.splitlines()[:2]] == ["rows.csv, line 3", "rows.csv, line 4"]
    assert "2 bad rows of 4" in result.err


def test_control_characters_stay_text():
    result = steadyset("summarize", "-", objective="coverage", stdin='{"id": "\\u001b[2J\\u009b", "items": [1]}\n')
    assert json_lines(result.stdout)[0]["members"] == ["\x1b[2J\x9b"]
    assert result.stdout.strip().isprintable()


def test_a_worker_demands_dimensions():
    result = steadyset("worker", objective="log-det", bandwidth=1)
    assert result.returncode == 2
    assert "--dimensions" in result.stderr
