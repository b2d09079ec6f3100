"""A pipeline of the demo's own, with its topics and its processes. All of it goes when the stack is closed."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from steadyset.demo.crew import Crew
from steadyset.kafka.client import topics
from steadyset.kafka.client.cluster import Cluster
from steadyset.settings.model import PipelineSettings

PARTITIONS = 4
WAIT_SECONDS = 120

_QUICK_FAIL_OVER = {"session.timeout.ms": "6000", "transaction.timeout.ms": "6000"}
_SHORT_LIVED = {"retention.ms": "600000", "segment.ms": "600000"}


class Stage:
    def __init__(self, stack: ExitStack, given: PipelineSettings, address: str, summary: Mapping[str, Any]) -> None:
        self.name = name = f"steadyset-demo-{secrets.token_hex(3)}"
        settings = PipelineSettings(bootstrap=address, name=name, kafka=given.kafka, kafka_files=given.kafka_files)
        self.cluster = cluster = Cluster(settings)
        self.topics = names = topics.Topics.of(settings)
        cluster.connect()
        stack.callback(topics.delete, cluster, names.input, *names.own)
        topics.create(cluster, names.input, PARTITIONS, _SHORT_LIVED, {})
        topics.create_own(cluster, names, PARTITIONS)
        shared = {**summary, "bootstrap": address, "name": name}
        self.crew = stack.enter_context(closing(Crew(shared, _QUICK_FAIL_OVER | cluster.users_properties)))
