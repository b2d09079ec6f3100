"""Only consumes and decodes, with the worker's own client settings and decoding library."""

import json
import sys
import time
from typing import Any

import msgspec
from confluent_kafka import TopicPartition

from steadyset.cli.service import relax_collector
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.topics import partitions_of
from steadyset.settings.model import PipelineSettings


def main(job: dict[str, Any]) -> dict[str, Any]:
    cluster = Cluster(PipelineSettings(bootstrap=job["bootstrap"]))
    decode = getattr(msgspec, job.get("format", "msgpack")).Decoder().decode
    relax_collector()
    partitions = partitions_of(cluster, job["topic"])
    unread = sum(cluster.ends(job["topic"], partitions).values())
    consumer: Any = cluster.consumer({}, {})
    consumer.assign([TopicPartition(job["topic"], number, 0) for number in partitions])
    messages = consumer.consume(1, 60)
    began = time.time()
    while True:
        for message in messages:
            decode(message.value())
        if not (unread := unread - len(messages)):
            return {"seconds": time.time() - began}
        messages = consumer.consume(min(unread, 2_000), 1)


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
