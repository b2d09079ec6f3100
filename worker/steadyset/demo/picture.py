"""Draws a few countries' airports, and marks the chosen ones."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from steadyset.demo.airports import Row
from steadyset.errors import SettingsError
from steadyset.records.outputs import Snapshot

COUNTRIES = {b"AU": "Australia", b"BR": "Brazil", b"IN": "India", b"CA": "Canada", b"CN": "China", b"MX": "Mexico"}


def draw(rows: Sequence[Row], summaries: Mapping[bytes, Snapshot], path: Path) -> None:
    figure = Figure(figsize=(12, 7.4), layout="constrained")
    figure.suptitle("Ten well-spread airports for each country, chosen from a stream", fontsize=14)
    for place, (key, country) in enumerate(COUNTRIES.items(), start=1):
        axes, summary = figure.add_subplot(2, 3, place), summaries[key]
        places = {event["id"]: event["vector"] for country, event in rows if country == key}
        latitudes, longitudes = zip(*places.values(), strict=True)
        axes.scatter(longitudes, latitudes, s=5, color="#aab4be", linewidths=0)
        for id in summary.members:
            latitude, longitude = places[id]
            axes.scatter(longitude, latitude, s=55, color="#d9480f", edgecolors="white", zorder=3)
            axes.annotate(id, (longitude, latitude), xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8)
        axes.set_title(f"{country}: {len(places):,} airports, {summary.seq} changes", fontsize=11)
        axes.set_aspect(1 / math.cos(math.radians(sum(latitudes) / len(latitudes))), adjustable="datalim")
        axes.margins(0.08)
        axes.set_axis_off()
    try:
        figure.savefig(path, dpi=90)
    except (OSError, ValueError) as error:
        raise SettingsError(f"cannot write the picture {path} ({error}); give another --picture") from None
