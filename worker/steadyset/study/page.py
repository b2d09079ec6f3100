"""A comparison as one HTML page that loads nothing."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from steadyset.study.comparison import Comparison, Result
from steadyset.study.stream import Stream, is_element
from steadyset.study.table import HEADINGS, LEGEND, cells_of
from steadyset.terminal import printable, quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2126; background: white; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2.2rem } small { color: #56606a } img { width: 100% }
div { overflow-x: auto } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #dde1e5; text-align: right; white-space: nowrap }
tr > :first-child { text-align: left }
</style>"""


def page_of(title: str, flags: str, notes: Sequence[str], comparison: Comparison, first: Stream, *, plots: bool) -> str:
    parts = [_HEAD, _tag("title", title), _tag("h1", title), f"<p>{_tag('code', flags)}</p>"]
    parts += ["<ul>", *(_tag("li", note) for note in notes), "</ul>"]
    parts += [_table(comparison.results), f"<p>{_tag('small', LEGEND)}</p>"]
    parts += _sections(comparison, first) if plots else [_table(comparison.sweep.values())]
    return "\n".join([*parts, "</html>\n"])


def _sections(comparison: Comparison, first: Stream) -> Iterator[str]:
    from steadyset.study import figures

    yield _tag("h2", "Along the stream")
    yield _image(figures.curves(comparison), "Each algorithm's value and total additions, beside greedy and random")
    yield _tag("h2", "Value against changes")
    yield _tag("p", "A higher min-gain makes steady change less, and give up some value. Up and to the left is better.")
    yield _image(figures.trade_off(comparison), "Share of greedy against total additions")
    yield _table(comparison.sweep.values())
    if places := _places(first):
        yield _tag("h2", "The chosen points")
        yield _tag("p", f"The final summaries of the key {quoted(first.key)}, among its {len(places):,} points.")
        drawn = figures.chosen_points(comparison, places, geo=first.settings.metric == "geo")
        yield _image(drawn, "The points that each algorithm chose")


def _places(stream: Stream) -> dict[str, Sequence[float]]:
    """The two-dimensional points that are live at the end."""
    places: dict[str, Sequence[float]] = {}
    for event in stream.events:
        if event is None:
            places.clear()
        elif event.get("op") == "remove":
            places.pop(event["id"], None)
        elif is_element(event) and len(event.get("vector", ())) == 2:
            places[event["id"]] = event["vector"]
    return places


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(printable(text))}</{name}>"


def _table(results: Iterable[Result]) -> str:
    rows = [[_tag("th", heading) for heading in HEADINGS]]
    rows += [[_tag("td", cell) for cell in cells_of(result)] for result in results]
    return "\n".join(["<div><table>", *(f"<tr>{''.join(row)}</tr>" for row in rows), "</table></div>"])


def _image(figure: "Figure", description: str) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=160)
    return (
        f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'
    )
