"""The topics that a worker or a router sees to before it joins its group."""

import logging
import time

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import AbandonedError, Cluster
from steadyset.kafka.client.topics import Identity, Topics, create_own, identities, problems
from steadyset.kafka.worker.topic_watch import TopicWatch
from steadyset.service.logs import Throttle

log = logging.getLogger(__name__)


def await_topic(cluster: Cluster, topic: str, warning: str) -> Identity:
    throttle = Throttle(log)
    while not (found := identities(cluster, topic)):
        throttle.warning("topic", warning, topic, counted=False)
        if cluster.abandoned():
            raise AbandonedError
        time.sleep(0.25)
    return found[topic]


def prepare_topics(cluster: Cluster, topics: Topics, source: str | None = None, *, routed: bool = False) -> TopicWatch:
    maker = "route" if routed else "topics create --partitions N"
    warning = f"waiting for the input topic %s; `steadyset {maker}` makes it"
    for topic in create_own(cluster, topics, await_topic(cluster, topics.input, warning).partitions):
        log.info("made the topic %s", topic)
    if faults := problems(cluster, topics):
        raise ConsistencyError(faults[0])
    return TopicWatch(cluster, topics, source)
