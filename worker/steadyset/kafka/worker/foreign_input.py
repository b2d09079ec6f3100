"""Keeps a router out of another pipeline's input."""

import logging
from contextlib import suppress

from steadyset.errors import BrokerError, SettingsError, SteadysetError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import committed_offsets, group_names
from steadyset.kafka.client.markers import input_of, latest_markers, pipeline_named_after
from steadyset.kafka.client.topics import ROUTER_SUFFIX, identities, partitions_of

_PATIENCE_SECONDS = 15.0

log = logging.getLogger(__name__)


def guard_input(cluster: Cluster, source: str, topic: str) -> None:
    """`cluster` has the router's settings. A router that has read `source` before gets a warning, not an error."""
    group = cluster.settings.name
    if topic == f"{group.removesuffix(ROUTER_SUFFIX)}.events":
        return
    partitions = partitions_of(cluster, source)
    has_routed = bool(committed_offsets(cluster, source, partitions))
    others = Cluster(cluster.settings, patience=_PATIENCE_SECONDS, abandoned=cluster.abandoned)
    try:
        groups = [name for name in group_names(others) if name.endswith(ROUTER_SUFFIX)]
        readers = (name for name in groups if name != group and committed_offsets(others, source, partitions, name))
        pipelines = (name.removesuffix(ROUTER_SUFFIX) for name in readers)
        if identities(others, topic) and (owner := next((it for it in pipelines if _input(others, it) == topic), None)):
            problem = f"the routers of {owner} have written {source} into {topic}, so it would get each event twice"
        elif not has_routed and group not in groups and (owner := pipeline_named_after(others, topic)):
            problem = f"{topic} is the input of the pipeline {owner}, whose summaries would get these events too"
        else:
            return
    except BrokerError as error:  # a router need not have the right to see other pipelines
        if not has_routed:
            log.warning("going on without knowing whether %s is another pipeline's input: %s", topic, error)
        return
    advice = (
        f"{problem}; to feed that topic, run routers only with --name {owner}, which serves every pipeline that "
        "reads it, or else leave out --input-topic and route into a pipeline of its own"
    )
    if not has_routed:
        raise SettingsError(advice)
    log.warning("%s", advice)


def _input(cluster: Cluster, pipeline: str) -> str:
    """The input that a pipeline's checkpoints name; or the default one, if we cannot read any."""
    usual = f"{pipeline}.events"
    with suppress(SteadysetError):
        return input_of(latest_markers(cluster, f"{pipeline}.checkpoints"), usual)
    return usual
