"""max-age on files."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgpack
import pyarrow as pa
import pytest
from pyarrow import parquet

START = datetime(2026, 3, 1, tzinfo=UTC)
ROWS = [{"id": f"r{n}", "items": [f"i{n}"], "time": START + timedelta(minutes=10 * n)} for n in range(30)]
FLAGS = ("--objective", "coverage", "--max-age", "1h", "--k", "10")
LAST_HOUR = [f"r{n}" for n in range(24, 30)]


def csv_of(rows, format="%Y-%m-%dT%H:%M:%S", name="time"):
    lines = [f"id,items,{name}", *(f"{row['id']},{row['items'][0]},{row['time']:{format}}" for row in rows)]
    Path("rows").write_text("\n".join(lines))
    return "rows"


def members(result):
    assert result.status == 0, result.err
    return sorted(json.loads(result.out)["members"])


def test_csv_parquet_and_msgpack_agree(cli):
    parquet.write_table(pa.Table.from_pylist(ROWS), "parquet")
    Path("msgpack").write_bytes(b"".join(msgpack.packb(row, datetime=True) for row in ROWS))
    for name in (csv_of(ROWS), "parquet", "msgpack"):
        result = cli("summarize", name, *FLAGS)
        assert (members(result), result.err) == (LAST_HOUR, "")


def test_an_ambiguous_file_needs_a_format(cli):
    name = csv_of(ROWS, "%d/%m/%Y %H:%M", "when")
    result = cli("summarize", name, *FLAGS, "--time-field", "when")
    assert (result.status, result.err.count("\n"), "--time-format" in result.err) == (2, 1, True)
    assert members(cli("summarize", name, *FLAGS, "--time-field=when", "--time-format=%d/%m/%Y %H:%M")) == LAST_HOUR


def test_a_file_without_times_says_what_to_give(cli):
    result = cli("summarize", csv_of(ROWS, name="when"), *FLAGS)
    assert (result.status, "--time-field" in result.err, "'when'" in result.err) == (2, True, True)


def test_a_file_sorted_newest_first_gives_the_newest_window_and_counts_the_rest(cli):
    result = cli("summarize", csv_of(ROWS[::-1]), *FLAGS)
    assert members(result) == LAST_HOUR
    assert "24 rows were ignored" in result.err


@pytest.mark.parametrize("format", ["%d/%m/%y %I:%M %p", "%d.%m.%Y %H:%M", "%d-%m-%Y %H:%M:%S.%f", "%d/%m/%Y"])
def test_the_format_that_is_suggested_fits(cli, format):
    assert f"such as '{format}' or" in cli("summarize", csv_of(ROWS, format), *FLAGS).err


@pytest.mark.parametrize("format", ["%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "46082.%H%M"])
def test_a_date_that_is_read_as_a_number_gets_a_warning(cli, format):
    assert "is read as a number since 1970" in cli("summarize", csv_of(ROWS, format), *FLAGS).err


def test_a_clock_that_ends_behind_the_last_row_is_noted(cli):
    result = cli("summarize", csv_of(ROWS[::6]), *FLAGS)
    assert "the clock ends at 2026-03-01T02:00:00Z, as too few rows bear out the jump to 2026-03-01T04" in result.err


def test_ticks_and_withdrawals_need_no_key(cli):
    rows = [{"user": user, "id": id, "items": [id], "time": time} for user in "ab" for id, time in (("x", 0), ("y", 9))]
    rows += [{"op": "withdraw", "id": "y"}, {"op": "tick", "time": 3_600}]
    Path("rows").write_text("\n".join(map(json.dumps, rows)))
    result = cli("summarize", "rows", *FLAGS, "--key-field", "user", "--output", "changes")
    changes = [json.loads(line) for line in result.out.splitlines()[4:]]
    assert [(it["key"], it["remove"], it.get("expired")) for it in changes] == [
        ("a", ["y"], None),
        ("b", ["y"], None),
        ("a", ["x"], ["x"]),
        ("b", ["x"], ["x"]),
    ]


def test_compare_judges_on_the_window(cli):
    """The best rows come first, so on all of history greedy would be far ahead."""
    rows = [
        {"id": n, "items": [f"{n}-{item}" for item in range(50 if n < 5 else 1 + n % 3)], "time": n} for n in range(400)
    ]
    Path("rows").write_text("\n".join(map(json.dumps, rows)))
    result = cli("compare", "rows", "--objective", "coverage", "--k", "3", "--max-age", "15")
    table = {line.split("  ")[0]: line.split() for line in result.out.splitlines()}
    assert float(table["greedy"][1]) == float(table["steady"][1]) == 9 > float(table["random"][1])
    assert "swapping" not in table


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--max-age", "1M"), "like 90s, 15m"),
        (("--max-age", "0"), "above 0"),
        (("--max-age", "1h", "--time-format", "dd/MM/yyyy"), "strptime"),
        (("--max-age", "1h", "--k", "1000"), "at most 950"),
        (("--time-field", "time"), "time-field has no effect"),
    ],
)
def test_settings_that_cannot_work_say_why(cli, flags, words):
    assert words in cli("summarize", csv_of(ROWS), "--objective", "coverage", *flags).err
