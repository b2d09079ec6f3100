"""The demo's data: the airports of Mike Borsetti's `airportsdata` package (MIT licence)."""

import random
from typing import Any

import airportsdata

Row = tuple[bytes, dict[str, Any]]
"""A key and an event."""

SUMMARY: dict[str, Any] = {"objective": "log-det", "metric": "geo", "bandwidth": 1500, "k": 10, "min_gain": 0.1}


def airport_rows(*, with_places: bool = False) -> list[Row]:
    airports = sorted(airportsdata.load().items())
    random.Random(0).shuffle(airports)  # else one country would come after another
    rows = []
    for code, airport in airports:
        name, latitude, longitude = airport["city"] or airport["name"], airport["lat"], airport["lon"]
        data = {"city": name, "lat": round(latitude, 2), "lon": round(longitude, 2)} if with_places else name
        rows.append((airport["country"].encode(), {"id": code, "vector": [latitude, longitude], "data": data}))
    return rows
