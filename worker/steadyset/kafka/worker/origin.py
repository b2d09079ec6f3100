"""Settles what a worker's checkpoints are made with: its algorithm, its settings and its topics."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, get_args

from steadyset.core.recipe import Recipe
from steadyset.errors import SteadysetError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import latest_markers, pipeline_named_after
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.topic_watch import TopicWatch
from steadyset.records.checkpoints import Marker, Origin
from steadyset.settings.model import Settings
from steadyset.settings.summary import Algorithm
from steadyset.settings.unused import unused_by_the_summary
from steadyset.solvers.choose import choose_solver

log = logging.getLogger(__name__)


def settle_algorithm(settings: Settings, recipe: Recipe, markers: Iterable[Marker], live: Iterable[Marker]) -> Recipe:
    """Any partition's marker speaks for the whole pipeline, and so for partitions that have none yet.

    `live` are those of the pipeline that a backfill replays. With the same settings it must give the same changes.
    """

    def using(algorithm: str) -> Recipe:
        return recipe.with_solver(choose_solver(settings.model_copy(update={"algorithm": algorithm})))

    recorded = next((marker.origin.settings["algorithm"] for marker in markers), None)
    algorithm, reason = settings.choose_algorithm(recorded if recorded in get_args(Algorithm) else None)
    chosen_by_default = algorithm == "patient" and not (settings.algorithm or recorded)
    if chosen_by_default and any(marker.origin.settings == using("steady").settings for marker in live):
        algorithm, reason = "steady", "the live pipeline has it, with the same settings"
    log.info("the algorithm is %s, as %s", algorithm, reason)
    if algorithm != recipe.settings["algorithm"]:
        recipe = using(algorithm)
    for warning in unused_by_the_summary(settings, recipe.settings):
        log.warning("%s", warning)
    return recipe


def live_markers(cluster: Cluster, topics: Topics) -> Iterator[Marker]:
    """Of the pipeline that is named like the input. A backfill need not have the right to read them."""
    with suppress(SteadysetError):
        if (live := pipeline_named_after(cluster, topics.input)) is not None:
            yield from latest_markers(cluster, f"{live}.checkpoints").values()


def origin_of(topics: Topics, watch: TopicWatch, settings: dict[str, Any]) -> Origin:
    source = watch.known[topics.input]
    return Origin(topics.input, source.id, watch.known[topics.checkpoints].id, source.partitions, settings)
