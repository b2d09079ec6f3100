"""Finds each partition's latest marker without reading all its checkpoints."""

from dataclasses import replace

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.scan import last_records
from steadyset.kafka.client.topics import Topics, identities, partitions_of
from steadyset.records.checkpoints import MARKER_KEY, Marker, decode_marker
from steadyset.settings.model import PipelineSettings


def input_of(markers: dict[int, Marker], otherwise: str) -> str:
    """The topic that a pipeline really reads, so that commands which inspect it need only its name."""
    return next((marker.origin.input_topic for marker in markers.values()), otherwise)


def topics_of(cluster: Cluster, settings: PipelineSettings | None = None) -> Topics:
    """A pipeline that a backfill made reads another's input. Its checkpoints say which, so users need not."""
    topics = Topics.of(settings := settings or cluster.settings)
    if settings.input_topic or identities(cluster, topics.input) or not identities(cluster, topics.checkpoints):
        return topics
    return replace(topics, input=input_of(latest_markers(cluster, topics.checkpoints), topics.input))


def pipeline_named_after(cluster: Cluster, topic: str) -> str | None:
    """The pipeline whose default input this is, if there is one."""
    pipeline = topic.removesuffix(".events")
    return pipeline if pipeline != topic and identities(cluster, f"{pipeline}.checkpoints") else None


def latest_markers(cluster: Cluster, topic: str) -> dict[int, Marker]:
    """Every transaction ends with a marker, so reading the last few records is enough."""
    found = last_records(
        cluster,
        topic,
        partitions_of(cluster, topic),
        stable=True,
        wanted=lambda message: message.key() == MARKER_KEY and bool(message.value()),
    )
    markers = {}
    for partition, message in sorted(found.items()):
        try:
            markers[partition] = decode_marker(message.value())
        except ConsistencyError as error:
            raise ConsistencyError(f"{topic}, partition {partition}: {error}") from None
    return markers
