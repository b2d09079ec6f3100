"""Greedy on 20 prefixes of some streams takes over a minute, so the values of `greedy_along` are recorded."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from steadyset.study.baselines import greedy_along
from steadyset.study.replay import prefix_lengths

RECORDED = json.loads(Path(__file__).with_name("greedy_values.json").read_text())


def values_of_greedy(name, stream):
    if RECORDED.get(name, {}).get("events") != len(stream.events):
        return greedy_along(stream).values
    values, second = RECORDED[name]["values"], prefix_lengths(len(stream.events), 20)[1]
    afresh = greedy_along(replace(stream, events=stream.events[:second]), prefixes=1).values[0]
    assert afresh == pytest.approx(values[1], rel=1e-6), "greedy_values.json is out of date"
    return np.array(values)
