"""Finds each partition's latest marker without reading all its checkpoints."""

from contextlib import closing
from dataclasses import replace

from steadyset.errors import ConsistencyError
from steadyset.kafka.cluster import Cluster
from steadyset.kafka.scan import Scan
from steadyset.kafka.topics import Topics, identities, partitions_of
from steadyset.records.checkpoints import MARKER_KEY, Marker, decode_marker


def input_of(markers: dict[int, Marker], otherwise: str) -> str:
    """The topic that a pipeline really reads, so that commands which inspect it need only its name."""
    return next((marker.origin.input_topic for marker in markers.values()), otherwise)


def topics_of(cluster: Cluster) -> Topics:
    """A pipeline that a backfill made reads another's input. Its checkpoints say which, so users need not."""
    topics = Topics.of(cluster.settings)
    if cluster.settings.input_topic or identities(cluster, topics.input) or not identities(cluster, topics.checkpoints):
        return topics
    return replace(topics, input=input_of(latest_markers(cluster, topics.checkpoints), topics.input))


def latest_markers(cluster: Cluster, topic: str) -> dict[int, Marker]:
    """A marker ends every transaction, so it looks at the tail, and further back only past aborted ones."""
    partitions = partitions_of(cluster, topic)
    ends, starts = cluster.ends(topic, partitions, stable=True), cluster.starts(topic, partitions)
    values: dict[int, bytes] = {}
    reach = 4
    with closing(cluster.reader()) as reader:
        while ends := {number: end for number, end in ends.items() if number not in values and end > starts[number]}:
            tails = {number: max(end - reach, starts[number]) for number, end in ends.items()}
            for message in Scan(cluster, reader, topic, ends, tails):
                if message.key() == MARKER_KEY and message.value():
                    values[message.partition()] = message.value()
            ends, reach = tails, reach * 16
    markers = {}
    for partition, value in sorted(values.items()):
        try:
            markers[partition] = decode_marker(value)
        except ConsistencyError as error:
            raise ConsistencyError(f"{topic}, partition {partition}: {error}") from None
    return markers
