"""The demo's data: the airports of Mike Borsetti's `airportsdata` package (MIT licence)."""

import random
from typing import Any

import airportsdata

Row = tuple[bytes, dict[str, Any]]
"""A key and an event."""

SUMMARY: dict[str, Any] = {"objective": "log-det", "metric": "geo", "bandwidth": 1500, "k": 10, "min_gain": 0.1}


def airport_rows() -> list[Row]:
    airports = sorted(airportsdata.load().items())
    random.Random(0).shuffle(airports)  # else one country would come after another
    return [
        (
            airport["country"].encode(),
            {"id": code, "vector": [airport["lat"], airport["lon"]], "data": airport["city"] or airport["name"]},
        )
        for code, airport in airports
    ]
