"""The member of a consumer group that re-keys and filters a topic into the pipeline's input."""

import logging
import math
import sys

from steadyset.errors import ConsistencyError, SettingsError
from steadyset.events.fields import Fields
from steadyset.events.readers import record_reader, routing_demands
from steadyset.events.reshape import standard_headers
from steadyset.kafka.client import topics as admin
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import topics_of
from steadyset.kafka.client.properties import GROWING_TOPIC, input_reader
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.topics import Topics, router_settings
from steadyset.kafka.worker.feed import Feed
from steadyset.kafka.worker.foreign_input import guard_input
from steadyset.kafka.worker.loop import GroupLoop
from steadyset.kafka.worker.membership import ROUTER_CLIENT
from steadyset.kafka.worker.outbox import Destination, Outbox
from steadyset.kafka.worker.restore import Job, Restorer, lose_input
from steadyset.kafka.worker.startup import await_topic, prepare_topics
from steadyset.kafka.worker.transactions import Writer
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.logs import Throttle
from steadyset.service.metrics import Metrics
from steadyset.settings.model import Settings

log = logging.getLogger(__name__)


class Router(GroupLoop[Outbox, int]):
    def __init__(self, settings: Settings, source: str, lifecycle: Lifecycle, metrics: Metrics) -> None:
        """Returns once the broker answers and the source topic exists."""
        reader = record_reader(settings, routing_demands(settings), log.warning, routing=True)
        cluster = Cluster(router_settings(settings), patience=math.inf, abandoned=lifecycle.out_of_patience).connect()
        topics = Topics.of(settings)
        if (read := topics_of(cluster, settings).input) != topics.input:
            raise SettingsError(
                f"{settings.name} reads {read}, which another pipeline's routers may write already; "
                "keep those running under their own --name, or choose a new one"
            )
        if source in (topics.input, *topics.own):
            raise SettingsError(f"{source} is a topic of this pipeline; give a --source-topic outside it")
        partitions = await_topic(cluster, source, "waiting for the source topic %s; check --source-topic").partitions
        guard_input(cluster, source, topics.input)
        if not admin.identities(cluster, topics.input):
            _make_input(cluster, topics.input, source, partitions)
        log.info("routing %s into %s", source, topics.input)
        watch = prepare_topics(cluster, topics, source)
        self._destination = _destination(cluster, topics, watch.known[topics.input].partitions, settings)
        super().__init__(
            settings,
            lifecycle,
            metrics,
            Writer(cluster, topics, source, watch, settings),
            OffsetRestorer(cluster, source, settings.skip_lost_input),
            Feed(cluster, source, reader, input_reader(settings.commit_interval) | GROWING_TOPIC),
            ROUTER_CLIENT,
        )

    def _open(self, number: int, restored: int) -> Outbox:
        return Outbox(self._destination, restored)


class OffsetRestorer(Restorer[int]):
    """A partition goes on from the group's offset, or else from its first record."""

    def __init__(self, cluster: Cluster, topic: str, skip_lost_input: bool) -> None:
        super().__init__(cluster, topic)
        self._skip_lost_input = skip_lost_input

    def _restore(self, job: Job[int], partitions: list[int]) -> None:
        cluster, topic = self._cluster, self._topic
        with Reader(cluster, topic) as reader:
            committed = self._committed(job, reader)
        starts, ends = cluster.starts(topic, committed), cluster.ends(topic, committed)
        for number, held in sorted(committed.items()):
            if held.offset > ends[number]:
                raise ConsistencyError(
                    f"{topic}, partition {number}, ends at offset {ends[number]}, but {held.offset} had been reached, "
                    f"so it lost records; reset the offsets of the group {cluster.settings.name} to go on"
                )
            if 0 <= held.offset < starts[number]:
                lose_input(topic, number, range(held.offset, starts[number]), allowed=self._skip_lost_input)
            log.info("partition %d: routing from offset %d", number, start := max(held.offset, starts[number]))
            job.results.put((number, start))


def _make_input(cluster: Cluster, topic: str, source: str, partitions: int) -> None:
    """Events keep their timestamps, so a shorter retention than the source's would delete old ones at once."""
    config = admin.configuration(cluster, source)
    retention = config.get("retention.ms", "-1") if "delete" in config.get("cleanup.policy", "") else "-1"
    policy = {"cleanup.policy": "delete"}
    admin.create(cluster, topic, partitions, policy | {"retention.ms": retention}, policy)
    log.info("made the topic %s, with as many partitions as the source has: %d", topic, partitions)


def _destination(cluster: Cluster, topics: Topics, partitions: int, settings: Settings) -> Destination:
    config = admin.configuration(cluster, topics.input)
    if "compact" in config.get("cleanup.policy", ""):
        raise ConsistencyError(f"{topics.input} is compacted, and would lose events; set its cleanup.policy to delete")
    stamps_itself = config.get("message.timestamp.type") == "LogAppendTime"
    if stamps_itself:
        log.warning("%s replaces the source's timestamps; set its message.timestamp.type to CreateTime", topics.input)
    behind, ahead = (
        sys.maxsize if stamps_itself else int(config.get(f"message.timestamp.{side}.max.ms", sys.maxsize))
        for side in ("before", "after")
    )
    return Destination(
        topics.input,
        partitions,
        settings.format,
        standard_headers(Fields.of(settings)),
        admin.max_record_bytes(cluster, topics.input),
        behind,
        ahead,
        int(config.get("retention.ms", -1)),
        Throttle(log),
    )
