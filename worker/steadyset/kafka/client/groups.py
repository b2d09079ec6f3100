"""What the brokers know of a pipeline's consumer group."""

from confluent_kafka import KafkaError, KafkaException

from steadyset.kafka.client.cluster import REQUEST_SECONDS, Cluster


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
