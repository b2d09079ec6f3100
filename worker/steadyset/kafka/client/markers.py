"""Finds each partition's latest marker without reading all its checkpoints."""

from contextlib import suppress
from dataclasses import replace

from steadyset.errors import ConsistencyError, SettingsError, SteadysetError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.scan import last_records
from steadyset.kafka.client.topics import Topics, identities, partitions_of
from steadyset.records.checkpoints import MARKER_KEY, REBUILD, Marker, decode_marker
from steadyset.settings.model import PipelineSettings


def input_of(markers: dict[int, Marker], otherwise: str) -> str:
    """The topic that a pipeline really reads, so that commands which inspect it need only its name."""
    return next((marker.origin.input_topic for marker in markers.values()), otherwise)


def topics_of(cluster: Cluster, settings: PipelineSettings | None = None) -> Topics:
    """A pipeline that a backfill made reads another's input. Its checkpoints say which, so users need not."""
    topics = Topics.of(settings := settings or cluster.settings)
    if settings.input_topic:
        return topics
    if identities(cluster, topics.input):  # then only an adoption makes it read another
        with suppress(SteadysetError):  # a producer need not have the right to read the checkpoints
            markers = latest_markers(cluster, topics.checkpoints)
            adopted = {number: marker for number, marker in markers.items() if marker.past.adoption}
            return replace(topics, input=input_of(adopted, topics.input))
    elif identities(cluster, topics.checkpoints):
        return replace(topics, input=input_of(latest_markers(cluster, topics.checkpoints), topics.input))
    return topics


def established_markers(cluster: Cluster, pipeline: str) -> dict[int, Marker]:
    """Of a pipeline that has run, and is not halfway through an adoption."""
    topic = f"{pipeline}.checkpoints"
    if not (markers := latest_markers(cluster, topic) if identities(cluster, topic) else {}):
        raise SettingsError(f"there is no pipeline {pipeline} with checkpoints; check its name, or start it first")
    for marker in markers.values():
        require_whole(marker, pipeline)
    return markers


def require_whole(marker: Marker, pipeline: str) -> None:
    if (adoption := marker.past.adoption) and adoption.copying:
        raise ConsistencyError(
            f"{pipeline} is halfway through an adoption; "
            f"finish it with `steadyset adopt {adoption.source} --name {pipeline}`"
        )


def pipeline_named_after(cluster: Cluster, topic: str) -> str | None:
    """The pipeline whose default input this is, if there is one."""
    pipeline = topic.removesuffix(".events")
    return pipeline if pipeline != topic and identities(cluster, f"{pipeline}.checkpoints") else None


def latest_markers(cluster: Cluster, topic: str) -> dict[int, Marker]:
    """Every transaction ends with a marker, so reading the last few records is enough."""
    markers = {}
    for partition, value in _marker_records(cluster, topic, stable=True).items():
        try:
            markers[partition] = decode_marker(value)
        except ConsistencyError as error:
            raise ConsistencyError(f"{topic}, partition {partition}: {error}") from None
    return markers


def undamaged_markers(cluster: Cluster, topic: str) -> dict[int, Marker]:
    """For a command that replaces the checkpoints. It waits for open transactions, and so sees its own last one."""
    markers = {}
    for partition, value in _marker_records(cluster, topic, stable=False).items():
        try:
            markers[partition] = decode_marker(value)
        except ConsistencyError as error:
            if REBUILD not in str(error):  # a newer release has written it, which is no damage
                raise ConsistencyError(f"{topic}, partition {partition}: {error}") from None
    return markers


def _marker_records(cluster: Cluster, topic: str, *, stable: bool) -> dict[int, bytes]:
    found = last_records(
        cluster,
        topic,
        partitions_of(cluster, topic),
        stable=stable,
        wanted=lambda message: message.key() == MARKER_KEY and bool(message.value()),
    )
    return {partition: message.value() for partition, message in sorted(found.items())}
