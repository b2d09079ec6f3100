"""A pipeline's topics: their names, how they are made, and what they must be like."""

import itertools
import logging
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from steadyset.errors import SettingsError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, Cluster
from steadyset.kafka.client.properties import MAX_PRODUCED_BYTES
from steadyset.kafka.client.remedies import more_partitions
from steadyset.limits import MAX_RECORD_BYTES
from steadyset.settings.model import PipelineSettings

_DEFAULT_MAX_BYTES = 1_048_588
_HEADER_ROOM = 65_536
_METADATA_LAG_SECONDS = 3.0

# Compaction skips the active segment, which by default lasts a week.
_TUNING = {"segment.bytes": str(64 * 2**20), "segment.ms": "600000", "min.cleanable.dirty.ratio": "0.1"}
_REFUSALS = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)

FRAMING_BYTES = 128
"""What a record takes of max.message.bytes beyond its key and value."""

ROUTER_SUFFIX = ".route"
"""Follows a pipeline's name in that of its routers' group."""

NO_ID = "A" * 22
"""The id of all zeros, which the client gives where the broker has none."""

log = logging.getLogger(__name__)


class MissingTopicError(SettingsError):
    """It may yet be made."""


@dataclass(frozen=True)
class Topics:
    input: str
    changes: str
    summaries: str
    checkpoints: str
    dead_letters: str

    @classmethod
    def of(cls, settings: PipelineSettings) -> "Topics":
        own = [f"{settings.name}.{suffix}" for suffix in ("changes", "summaries", "checkpoints", "dead-letters")]
        if settings.input_topic in own:
            raise SettingsError(f"{settings.input_topic} is this pipeline's own output; choose another --name")
        return cls(settings.input_topic or f"{settings.name}.events", *own)

    @property
    def own(self) -> dict[str, str]:
        """With the cleanup.policy of each."""
        return {
            self.changes: "delete",
            self.summaries: "compact",
            self.checkpoints: "compact",
            self.dead_letters: "delete",
        }


@dataclass(frozen=True)
class Identity:
    id: str
    partitions: int


def router_settings(settings: PipelineSettings) -> PipelineSettings:
    """For a router's clients. The name is that of their consumer group, and begins their transactional ids."""
    return settings.model_copy(update={"name": settings.name + ROUTER_SUFFIX})


def ids_differ(first: str, second: str) -> bool:
    return first != second and NO_ID not in (first, second)


def ask_identities(cluster: Cluster, names: list[str]) -> dict[str, Future[Any]]:
    return dict(cluster.admin.describe_topics(TopicCollection(names), request_timeout=REQUEST_SECONDS))


def await_identities(cluster: Cluster, answers: dict[str, Future[Any]]) -> dict[str, Identity]:
    """Of those topics that exist."""
    found = {}
    for name, answer in answers.items():
        if described := cluster.answer_unless(KafkaError.UNKNOWN_TOPIC_OR_PART, answer):
            found[name] = Identity(str(described.topic_id), len(described.partitions))
    return found


def identities(cluster: Cluster, *names: str) -> dict[str, Identity]:
    action = f"describe {', '.join(names)}"
    return cluster.retry(action, lambda: await_identities(cluster, ask_identities(cluster, list(names))))


def expected_identities(cluster: Cluster, *names: str) -> dict[str, Identity]:
    """Asks again for a while if one is missing: a broker may not know yet of a topic that another has shown us."""
    deadline = time.monotonic() + _METADATA_LAG_SECONDS
    while len(found := identities(cluster, *names)) < len(names) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def partitions_of(cluster: Cluster, topic: str) -> range:
    if found := identities(cluster, topic):
        return range(found[topic].partitions)
    raise MissingTopicError(
        f"the topic {topic} does not exist; check --name, or make it with `steadyset topics create --partitions N`"
    )


def configuration(cluster: Cluster, topic: str) -> dict[str, str]:
    def ask() -> dict[str, str]:
        resource = ConfigResource(ResourceType.TOPIC, topic)
        entries = cluster.answer(cluster.admin.describe_configs([resource], request_timeout=REQUEST_SECONDS)[resource])
        return {name: entry.value for name, entry in entries.items()}

    return cluster.retry(f"read the settings of {topic}", ask)


def max_record_bytes(cluster: Cluster, topic: str) -> int:
    return min(int(configuration(cluster, topic).get("max.message.bytes", _DEFAULT_MAX_BYTES)), MAX_PRODUCED_BYTES)


def create(
    cluster: Cluster, topic: str, partitions: int, *configs: dict[str, str], replicas: int = -1
) -> dict[str, str]:
    """With the first of `configs` that the cluster accepts, which it returns once the topic can be seen."""
    untried = list(configs or [{}])

    def ask() -> None:
        request = NewTopic(topic, partitions, replicas, config=untried[0])
        try:
            cluster.answer(cluster.admin.create_topics([request], request_timeout=5 * REQUEST_SECONDS)[topic])
        except KafkaException as failure:
            if failure.args[0].code() in _REFUSALS and len(untried) > 1:
                del untried[0]
                ask()
            elif failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker may have been quicker
                raise

    cluster.retry(f"make the topic {topic}", ask)
    started = time.monotonic()
    while not identities(cluster, topic):
        cluster.keep_waiting(f"see the new topic {topic}", started, None)
        time.sleep(0.05)
    return untried[0]


def delete(cluster: Cluster, *names: str) -> None:
    """As far as it can, for tidying up."""
    wait(cluster.admin.delete_topics(list(names), request_timeout=REQUEST_SECONDS).values(), 2 * REQUEST_SECONDS)


def create_own(cluster: Cluster, topics: Topics, partitions: int, replicas: int = -1) -> list[str]:
    """Makes those of the pipeline's own topics that are missing, and returns their names."""
    existing = identities(cluster, *topics.own)
    missing = [topic for topic in topics.own if topic not in existing]
    refused: set[str] = set()
    for topic in missing:
        configs = _configs(cluster, topics, topic)
        accepted = create(cluster, topic, partitions, *configs, replicas=replicas)
        refused |= {name for name, _ in configs[0].items() - accepted.items()}
    if refused:
        log.warning(
            "the cluster refuses our %s, so the topics are made without; see docs/brokers.md",
            ", ".join(sorted(refused)),
        )
    return missing


def _configs(cluster: Cluster, topics: Topics, topic: str) -> list[dict[str, str]]:
    """From all that we want, down to the one setting that we need."""
    sizes = [_DEFAULT_MAX_BYTES]
    if topic == topics.dead_letters:  # it should take the largest input record, and our headers
        largest = max(_DEFAULT_MAX_BYTES, max_record_bytes(cluster, topics.input))
        sizes = [largest + _HEADER_ROOM, largest]
    policy = topics.own[topic]
    all_but_size = {name: value for name, value in _TUNING.items() if name != "segment.bytes"}
    tunings = [_TUNING, all_but_size, {}] if policy == "compact" else [{}]
    limits = [*({"max.message.bytes": str(size)} for size in sizes), {}]
    return [{"cleanup.policy": policy} | limit | tuning for limit, tuning in itertools.product(limits, tunings)]


def problems(cluster: Cluster, topics: Topics) -> list[str]:
    """Each with its remedy."""
    found = expected_identities(cluster, topics.input, *topics.own)
    faults = [
        f"{topic} does not exist; make it with `steadyset topics create --partitions N`"
        for topic in (topics.input, *topics.own)
        if topic not in found
    ]
    for topic in (topic for topic in topics.own if topic in found):
        if topics.input in found and found[topic].partitions != found[topics.input].partitions:
            faults.append(
                f"{topics.input} has {found[topics.input].partitions} partitions and {topic} has "
                f"{found[topic].partitions}; {more_partitions(topics.input)}"
            )
        config, policy = configuration(cluster, topic), topics.own[topic]
        if config["cleanup.policy"] != policy:
            wanted = "be compacted, and only that" if policy == "compact" else "not be compacted"
            faults.append(
                f"{topic} has cleanup.policy={config['cleanup.policy']} and must {wanted}; set it to {policy}"
            )
        if int(config.get("max.message.bytes", _DEFAULT_MAX_BYTES)) < MAX_RECORD_BYTES + 2_048:
            faults.append(f"{topic} takes only small records; set its max.message.bytes to {_DEFAULT_MAX_BYTES}")
    return faults
