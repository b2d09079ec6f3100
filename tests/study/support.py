"""Small inputs for `compare`, and a reader of its table."""

import json
import re
from pathlib import Path

LOG_DET = ("--objective", "log-det", "--bandwidth", 3, "--k", 3)


def write(events, name="in.jsonl"):
    Path(name).write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return name


def points(key, count):
    return [{"key": key, "id": str(number), "vector": [number % 7, number // 7]} for number in range(count)]


def worth(id, weight, **more):
    """Under coverage it adds its weight, whatever else is chosen."""
    return {"id": id, "items": {id: weight}, **more}


def table(result):
    """Each row's cells, by its label and by their headings."""
    headings, *rows = (re.split(r"\s\s+", line) for line in result.out.splitlines())
    return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}


def said(result, text):
    """On stderr, and on the page."""
    return text in result.err, text in Path("compare.html").read_text()
