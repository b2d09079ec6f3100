"""What the brokers know of a pipeline's consumer group."""

from collections.abc import Iterable
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from steadyset.kafka.client.cluster import REQUEST_SECONDS, Cluster


def committed_offsets(cluster: Cluster, topic: str, partitions: Iterable[int]) -> dict[int, int]:
    """It does not wait for open transactions."""
    asked = [TopicPartition(topic, number) for number in partitions]
    with closing(cluster.consumer({}, {"isolation.level": "read_uncommitted"})) as consumer:
        answers = cluster.retry("read the group's offsets", lambda: consumer.committed(asked, REQUEST_SECONDS))
    return {answer.partition: answer.offset for answer in answers if answer.offset >= 0}


def owners(cluster: Cluster, topic: str) -> dict[int, str]:
    """The client id of each partition's worker."""
    group = cluster.settings.name

    def ask() -> dict[int, str]:
        try:
            described = cluster.answer(
                cluster.admin.describe_consumer_groups([group], request_timeout=REQUEST_SECONDS)[group]
            )
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
                return {}
            raise
        return {
            held.partition: member.client_id
            for member in described.members
            for held in member.assignment.topic_partitions
            if held.topic == topic
        }

    return cluster.retry(f"describe the group {group}", ask)
