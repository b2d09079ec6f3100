"""A comparison as rows: of cells for people, of numbers for programs."""

from collections.abc import Sequence
from typing import Any

from steadyset.study.baselines import PICKS
from steadyset.study.comparison import GREEDY, RANDOM, Result
from steadyset.study.replay import PREFIXES

HEADINGS = ("algorithm", "final value", "of greedy", "additions", "most at once", "size", "lift")
LEGEND = (
    f"'of greedy' is the mean of value / offline greedy over {PREFIXES} evenly spaced prefixes. "
    "'most at once' counts the additions in one event. "
    "Greedy runs only on those prefixes, so its additions are a lower bound. "
    f"'random' is the mean of {PICKS} random picks of k on each of them. "
    "'lift' is the sum of value - random over that of greedy - random, across prefixes and keys: "
    "0 is no better than chance, and 1 is as good as greedy."
)


def fields_of(result: Result) -> dict[str, Any]:
    trace = result.trace
    return {
        "algorithm": result.label,
        "value": float(trace.values[-1]),
        "of_greedy": result.share,
        "additions": None if result.label == RANDOM else int(trace.additions[-1]),
        "most_at_once": trace.most_at_once,
        "size": result.size,
        "lift": result.lift,
    }


def cells_of(result: Result) -> list[str]:
    trace = result.trace
    additions = "-" if result.label == RANDOM else f"{trace.additions[-1]:,.0f}{'+' if result.label == GREEDY else ''}"
    most = "-" if trace.most_at_once is None else str(trace.most_at_once)
    value, size = f"{trace.values[-1]:,.6g}", f"{result.size:,}"
    lift = "-" if result.lift is None else f"{result.lift:z.2f}"
    return [result.label, value, f"{result.share:.3f}", additions, most, size, lift]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Plain text, which unlike a terminal table is never cut to a width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n".join(line.rstrip() for line in lines)
