"""The demo's data: the airports of Mike Borsetti's `airportsdata` package (MIT licence)."""

import random
from typing import Any

import airportsdata

from steadyset.files import Row

SUMMARY: dict[str, Any] = {"objective": "log-det", "metric": "geo", "bandwidth": 1500, "k": 10, "min_gain": 0.1}


def airport_rows() -> list[Row]:
    airports = sorted(airportsdata.load().items())
    random.Random(0).shuffle(airports)  # else one country would come after another
    return [
        Row(
            index,
            index + 1,
            airport["country"].encode(),
            {"id": code, "vector": [airport["lat"], airport["lon"]], "data": airport["city"] or airport["name"]},
        )
        for index, (code, airport) in enumerate(airports)
    ]
