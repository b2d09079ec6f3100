"""How far a pipeline has come."""

import time
from collections import Counter
from dataclasses import dataclass, replace

from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import committed_offsets, owners
from steadyset.kafka.client.markers import input_of, latest_markers
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.client.topics import Topics, identities, partitions_of, problems, router_settings
from steadyset.records.dead_letters import REASON, explanation


@dataclass(frozen=True)
class PartitionStatus:
    partition: int
    owner: str | None
    processed: int | None
    lag: int
    checkpoint_age: float | None
    """Seconds since the last periodic checkpoint. An idle partition makes none."""
    to_replay: int
    """The offsets that a new owner would read again."""
    keys: int


@dataclass(frozen=True)
class RoutedStatus:
    partition: int
    owner: str | None
    processed: int | None
    lag: int


@dataclass(frozen=True)
class Status:
    name: str
    input_topic: str
    partitions: list[PartitionStatus]
    dead_letters: dict[str, int]
    problems: list[str]
    """With the topics, each with its remedy."""
    routed: list[RoutedStatus]
    """The partitions of `source-topic`, if that is given."""


def read_status(cluster: Cluster, topics: Topics, routed: str | None = None) -> Status:
    markers = latest_markers(cluster, topics.checkpoints)
    source = input_of(markers, topics.input)
    numbers = partitions_of(cluster, source)
    starts, ends = cluster.starts(source, numbers), cluster.ends(source, numbers, stable=True)
    held_by, partitions = owners(cluster, source), []
    for number in numbers:
        if marker := markers.get(number):
            lag, age = max(ends[number] - marker.processed, 0), round(max(time.time() - marker.checkpointed_at, 0), 1)
            progress = (marker.processed, lag, age, marker.processed - marker.resume, marker.keys)
            partitions.append(PartitionStatus(number, held_by.get(number), *progress))
        else:
            partitions.append(
                PartitionStatus(number, held_by.get(number), None, ends[number] - starts[number], None, 0, 0)
            )
    reasons = Counter(explanation(letter).get(REASON, "unknown") for letter in read_topic(cluster, topics.dead_letters))
    faults = problems(cluster, replace(topics, input=source))
    return Status(
        cluster.settings.name,
        source,
        partitions,
        dict(reasons.most_common()),
        faults,
        _routed(cluster, routed) if routed else [],
    )


def _routed(pipelines: Cluster, topic: str) -> list[RoutedStatus]:
    cluster = Cluster(router_settings(pipelines.settings))
    if not identities(pipelines, topic):
        raise SettingsError(f"the topic {topic} does not exist; check --source-topic")
    numbers, held_by = partitions_of(cluster, topic), owners(cluster, topic)
    starts, ends = cluster.starts(topic, numbers), cluster.ends(topic, numbers, stable=True)
    offsets = committed_offsets(cluster, topic, numbers)
    return [
        RoutedStatus(at, held_by.get(at), offsets.get(at), max(ends[at] - offsets.get(at, starts[at]), 0))
        for at in numbers
    ]
