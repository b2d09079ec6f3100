"""Only a worker's Kafka calls: it reads, writes as many records of the same size, and commits ten times a second."""

import json
import sys
import time
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.bench import PARTITIONS
from steadyset.kafka.client import properties


def main(job: dict[str, Any]) -> None:
    client = properties.COMMON | {"bootstrap.servers": job["bootstrap"]}
    reading = properties.READER | properties.input_reader(0.1) | {"group.id": job["name"], "enable.auto.commit": False}
    consumer = Consumer(client | reading)
    consumer.assign([TopicPartition(job["topic"], number, OFFSET_BEGINNING) for number in range(PARTITIONS)])
    roomy = {"queue.buffering.max.kbytes": 2**21, "queue.buffering.max.messages": 0}  # for the warm-up's backlog
    producer = Producer(client | roomy | {"transactional.id": job["name"]})
    producer.init_transactions()
    value, topic, owed = bytes(job["record_bytes"]), f"{job['name']}.changes", 0.0
    while True:
        offsets, count, due = {}, 0, time.monotonic() + 0.1
        while (left := due - time.monotonic()) > 0:
            for message in consumer.consume(2_000, left):
                message.key(), message.value()
                offsets[message.partition()], count = message.offset() + 1, count + 1
        if offsets:
            producer.begin_transaction()
            owed += count * job["records"]
            for number in range(int(owed)):
                producer.produce(topic, value, b"key", number % PARTITIONS)
            owed %= 1
            read = [TopicPartition(job["topic"], number, offset) for number, offset in offsets.items()]
            producer.send_offsets_to_transaction(read, consumer.consumer_group_metadata(), 10)
            producer.commit_transaction(10)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
