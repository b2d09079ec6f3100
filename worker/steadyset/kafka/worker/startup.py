"""What a worker sees to before it joins its group."""

import logging
import time
from typing import Any

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import AbandonedError, Cluster
from steadyset.kafka.client.topics import Topics, create_own, identities, problems
from steadyset.kafka.worker.topic_watch import TopicWatch
from steadyset.records.checkpoints import Origin
from steadyset.service.logs import Throttle

log = logging.getLogger(__name__)


def prepare_topics(cluster: Cluster, topics: Topics) -> TopicWatch:
    throttle = Throttle(log)
    while not (found := identities(cluster, topics.input)):
        throttle.warning(
            "input", "waiting for the input topic %s; `steadyset topics create --partitions N` makes it", topics.input
        )
        if cluster.abandoned():
            raise AbandonedError
        time.sleep(0.25)
    for topic in create_own(cluster, topics, found[topics.input].partitions):
        log.info("made the topic %s", topic)
    if faults := problems(cluster, topics):
        raise ConsistencyError(faults[0])
    return TopicWatch(cluster, topics)


def origin_of(topics: Topics, watch: TopicWatch, settings: dict[str, Any]) -> Origin:
    source = watch.known[topics.input]
    return Origin(topics.input, source.id, watch.known[topics.checkpoints].id, source.partitions, settings)
