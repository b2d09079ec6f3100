"""Turns `--bandwidth auto` into a number, from a sample of the whole file."""

from steadyset.cli.output import note
from steadyset.engine.recipe import Recipe
from steadyset.objectives.space import Space
from steadyset.settings.model import Settings
from steadyset.study.bandwidth import PointSample, bandwidth_of
from steadyset.study.spool import Spool

_MOST_KEYS = 32
_ANY_BANDWIDTH = 1.0


def provisional(settings: Settings) -> Settings:
    """Good for checking the other settings and the rows, before the bandwidth is known."""
    return settings.model_copy(update={"bandwidth": _ANY_BANDWIDTH}) if settings.bandwidth == "auto" else settings


def is_open(settings: Settings, recipe: Recipe) -> bool:
    """Whether a bandwidth is still to be picked."""
    if settings.bandwidth == "auto" and "bandwidth" not in recipe.settings:
        note("--bandwidth auto has no effect, as this objective and metric use no bandwidth")
    return settings.bandwidth == "auto" and "bandwidth" in recipe.settings


def resolved(settings: Settings, spool: Spool) -> Settings:
    samples = {key: PointSample() for key, _ in spool.keys.most_common(_MOST_KEYS)}
    space = Space(settings.metric, None)
    for row in spool.rows():
        if row.key in samples and row.event and row.event.get("op") in (None, "add"):
            samples[row.key].offer(space.point(row.event["vector"]))
    bandwidth = bandwidth_of(samples.values(), settings)
    if bandwidth is None:
        bandwidth = _ANY_BANDWIDTH
        note("no two sampled points of one key differ, so the bandwidth is a guess; pick it again on other data")
    unit = " km" if settings.metric == "geo" else ""
    note(f"bandwidth auto is {bandwidth:g}{unit}; give the worker --bandwidth {bandwidth:g}")
    return settings.model_copy(update={"bandwidth": bandwidth})
