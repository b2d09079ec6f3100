"""This worker's place in the consumer group."""

import logging
import os
import socket
import struct
from collections.abc import Callable
from typing import Any, Protocol

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition

from steadyset.errors import BrokerError, SettingsError
from steadyset.kafka import properties
from steadyset.kafka.cluster import Cluster
from steadyset.logs import Throttle
from steadyset.settings.model import Settings

log = logging.getLogger(__name__)

BACKFILL_CLIENT = "steadyset-backfill"
_EPOCH_IN_METADATA = struct.Struct("=7xi")  # after the tag "CGMDv2:"


class Listener(Protocol):
    def assigned(self, numbers: set[int]) -> None: ...
    def revoked(self, numbers: set[int]) -> None: ...
    def lost(self, numbers: set[int]) -> None: ...


class Membership:
    """Its consumer only holds partitions, and keeps them paused; the Feed reads them.

    So no rebalance runs in the middle of a batch, and a partition starts at its restored offset without a seek.
    """

    def __init__(
        self, cluster: Cluster, topic: str, settings: Settings, listener: Listener, *, backfilling: bool
    ) -> None:
        self._was_assigned = False
        self._brokers_assign = cluster.users_properties.get("group.protocol") == "consumer"
        self._cluster = cluster
        self._listener = listener
        self._failure: Exception | None = None
        self._throttle = Throttle(log)
        # `status` names a partition's owner by this id, and a backfill tells a live worker by it.
        role = BACKFILL_CLIENT if backfilling else "steadyset-worker"
        client = [role, settings.instance_id or _host_and_process(), cluster.users_properties.get("client.id")]
        defaults: properties.Properties = {}
        fixed: properties.Properties = {"client.id": "-".join(filter(None, client))}
        if not self._brokers_assign:  # else the broker sets all three
            defaults |= properties.CLASSIC_MEMBER
            fixed["partition.assignment.strategy"] = "cooperative-sticky"
        if settings.static_membership:
            if not settings.instance_id:
                raise SettingsError("--static-membership needs an --instance-id that is kept across restarts")
            fixed["group.instance.id"] = settings.instance_id
        self._consumer = cluster.consumer(defaults, fixed)
        self._consumer.subscribe([topic], on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost)

    @property
    def joined(self) -> bool:
        if self._was_assigned or not self._brokers_assign:
            return self._was_assigned
        # Under this protocol the client reports no empty assignment. Only its epoch shows that a spare is in.
        metadata: Any = self._consumer.consumer_group_metadata()
        return bool(_EPOCH_IN_METADATA.unpack_from(metadata)[0] > 0)

    def poll(self) -> None:
        """Runs the listeners, and raises what they raise."""
        while (message := self._consumer.poll(0)) is not None:
            if error := message.error():
                self._check(error)
        if self._failure:
            raise self._failure

    def metadata(self) -> Any:
        """None once the client has given up its place: the broker checks no transaction that names no member."""
        metadata = self._consumer.consumer_group_metadata()
        return metadata if self._consumer.memberid() else None

    def leave(self) -> None:
        self._consumer.close()

    def _check(self, error: KafkaError) -> None:
        self._cluster.raise_if_hopeless(error, "join the group")
        cause = self._cluster.describe(error)
        if error.fatal() or error.code() == KafkaError._FATAL:
            raise BrokerError(f"the group has shut this worker out: {cause}; give each worker its own --instance-id")
        self._throttle.warning(error.name(), "the consumer group reports: %s", cause)

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        held = [TopicPartition(given.topic, given.partition, OFFSET_END) for given in partitions]
        consumer.incremental_assign(held)
        consumer.pause(held)
        self._was_assigned = True
        self._tell(self._listener.assigned, partitions)

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._tell(self._listener.revoked, partitions)

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._was_assigned = False
        self._tell(self._listener.lost, partitions)

    def _tell(self, listener: Callable[[set[int]], None], partitions: list[TopicPartition]) -> None:
        try:
            if partitions and not self._failure:
                listener({given.partition for given in partitions})
        except Exception as error:  # raised through the client, it would leave the rebalance half done
            self._failure = error


def _host_and_process() -> str:
    return f"{socket.gethostname()}-{os.getpid()}"
