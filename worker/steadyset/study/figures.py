"""Draws a comparison. No text of the user's comes here, as matplotlib would read a $ in it as a formula."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from steadyset.study.comparison import GREEDY, RANDOM, Comparison

# Okabe and Ito's colours and a dark violet, which stay apart for colour-blind readers.
_STYLES: dict[str, dict[str, Any]] = {
    "steady": {"color": "#d55e00", "linewidth": 2.4, "zorder": 3},
    "patient": {"color": "#4b2991", "linewidth": 2.4, "zorder": 3.2},
    "chasing-local-opt": {"color": "#0072b2"},
    "encompassing-set": {"color": "#009e73"},
    "swapping": {"color": "#cc79a7"},
    "sieve-streaming": {"color": "#56b4e9", "linewidth": 1},
    "sieve-streaming++": {"color": "#999999", "linewidth": 1},
    GREEDY: {"color": "black", "linestyle": ":", "marker": ".", "zorder": 4},
    RANDOM: {"color": "#555555", "linestyle": "-.", "marker": "x", "markersize": 4, "linewidth": 1, "zorder": 4},
}
_OTHER_STYLE: dict[str, Any] = {"color": "#e69f00", "linestyle": "--", "zorder": 3.5}


def curves(comparison: Comparison, title: str = "") -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle(title)
    value, changes = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    for result in comparison.results:
        trace, style = result.trace, _STYLES.get(result.label, _OTHER_STYLE)
        events = np.linspace(0, comparison.events, len(trace.values) + 1)[1:]
        value.plot(events, trace.values, label=result.label, **style)
        changes.plot(events, np.where(trace.additions > 0, trace.additions, np.nan), **style)
    value.set(xlabel="events", ylabel="value")
    changes.set(xlabel="events", ylabel="additions so far (log scale)")
    if any(result.trace.additions[-1] for result in comparison.results):
        changes.set_yscale("log")
        changes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        changes.yaxis.set_major_formatter("{x:,g}")
        changes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return _tidied(figure)


def trade_off(comparison: Comparison) -> Figure:
    """The sweep of min-gain, among the other algorithms."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="additions in total", ylabel="share of greedy")
    spots: dict[tuple[float, float], list[str]] = {}
    for min_gain, result in comparison.sweep.items():
        spots.setdefault((result.trace.additions[-1], result.share), []).append(f"{min_gain:g}")
    if spots:
        axes.plot(*zip(*spots, strict=True), marker="o", label="steady, by min-gain", **_STYLES["steady"])
    for spot, labels in spots.items():
        axes.annotate(", ".join(labels), spot, xytext=(-5, 7), textcoords="offset points", ha="right")
    for result in comparison.results:
        if result.label not in ("steady", GREEDY, RANDOM):
            colour = _STYLES.get(result.label, _OTHER_STYLE)["color"]
            axes.plot(result.trace.additions[-1], result.share, "D", color=colour, label=result.label, markersize=8)
    axes.set_xscale("symlog", linthresh=1)
    axes.autoscale_view()
    low, high = axes.get_xlim()
    ticks = [step * 10**power for power in range(9) for step in (1, 2, 5) if low <= step * 10**power <= high]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.margins(0.1)
    if axes.lines:
        figure.legend(loc="outside right center", frameon=False)
    return _tidied(figure)


def chosen_points(comparison: Comparison, places: Mapping[str, Sequence[float]], *, geo: bool) -> Figure:
    x, y = np.array(list(places.values())).T
    aspect = 1.0
    if geo:
        x, y, aspect = y, x, 1 / max(math.cos(math.radians(np.median(x))), 0.1)
        if np.ptp(x % 360) < np.ptp(x) - 90:  # the points straddle the date line
            x = x % 360
    rows = -(-len(comparison.results) // 4)
    figure = Figure(figsize=(10, 2.8 * rows), layout="constrained")
    index = {id: number for number, id in enumerate(places)}
    for place, result in enumerate(comparison.results, start=1):
        axes = figure.add_subplot(rows, 4, place, xticks=[], yticks=[])
        chosen = [index[id] for id in result.trace.members if id in index]
        axes.scatter(x, y, s=5 if len(x) > 300 else 20, color="#b8c0c8", linewidths=0, rasterized=True)
        axes.scatter(x[chosen], y[chosen], s=36, color=_STYLES.get(result.label, _OTHER_STYLE)["color"], edgecolors="w")
        axes.set_title(result.label, fontsize=9.5)
        axes.set_aspect(aspect, adjustable="datalim")
    return figure


def _tidied(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8e8e8")
    return figure
