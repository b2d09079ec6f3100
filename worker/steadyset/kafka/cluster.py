"""Makes clients, and repeats a request for as long as that makes sense."""

import itertools
import logging
import math
import re
import socket
import ssl
import struct
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import urlsplit

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from steadyset.errors import BrokerError, SettingsError
from steadyset.kafka import properties
from steadyset.kafka.properties import Properties
from steadyset.logs import Throttle
from steadyset.settings.model import PipelineSettings

REQUEST_SECONDS = 2.0
"""No single call blocks for longer, so that a stop is noticed."""

_PROBE_EVERY_SECONDS = 2.0
_REFUSAL_SECONDS = 45.0
"""How long a refused login counts. The client reports the same error only every 30 seconds."""

_CHECK_ACLS = "grant the ACLs that docs/security.md lists"
_REMEDIES = {
    KafkaError._AUTHENTICATION: "check sasl.mechanism, sasl.username, sasl.password and security.protocol",
    KafkaError.SASL_AUTHENTICATION_FAILED: "check sasl.mechanism, sasl.username and sasl.password",
    KafkaError._SSL: (
        "check ssl.ca.location, that the broker's certificate has the host name used here, and any client certificate"
    ),
    KafkaError.TOPIC_AUTHORIZATION_FAILED: _CHECK_ACLS,
    KafkaError.GROUP_AUTHORIZATION_FAILED: _CHECK_ACLS,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: _CHECK_ACLS,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: _CHECK_ACLS,
    KafkaError.MSG_SIZE_TOO_LARGE: "raise max.message.bytes on the pipeline's topics",
    KafkaError.POLICY_VIOLATION: "have the topics made as docs/records.md describes them",
    KafkaError.INVALID_CONFIG: "have the topics made as docs/records.md describes them",
    KafkaError.INVALID_REPLICATION_FACTOR: "ask for no more replicas than there are brokers",
    KafkaError.TOPIC_EXCEPTION: "choose another --name",
    KafkaError.INVALID_SESSION_TIMEOUT: "set the Kafka property session.timeout.ms within the brokers' limits",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "set the Kafka property transaction.timeout.ms within the brokers' limit",
    KafkaError.FENCED_INSTANCE_ID: "give each worker an --instance-id of its own",
    KafkaError.UNRELEASED_INSTANCE_ID: "give each worker an --instance-id of its own",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "let no other application use this --name as its group",
}

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class AbandonedError(Exception):
    """The answer is not wanted any more."""


class Cluster:
    def __init__(
        self, settings: PipelineSettings, *, patience: float = 30.0, abandoned: Callable[[], bool] = bool
    ) -> None:
        self.settings = settings
        self.patience = patience
        """Seconds to go on trying. A worker's is infinite: it outwaits an outage."""
        self.abandoned = abandoned
        self.users_properties = properties.users_properties(settings)
        self._trouble: KafkaError | None = None
        self._refusal: tuple[float, KafkaError] | None = None
        self._connected = False
        self._throttle = Throttle(log)

    @cached_property
    def admin(self) -> AdminClient:
        return self._client(AdminClient, {}, {})

    def producer(self, defaults: Properties, fixed: Properties) -> Producer:
        return self._client(Producer, properties.PRODUCER | defaults, fixed | {"enable.idempotence": True})

    def consumer(self, defaults: Properties, fixed: Properties) -> Consumer:
        ours = {"group.id": self.settings.name, "enable.auto.commit": False, "isolation.level": "read_committed"}
        return self._client(Consumer, properties.READER | defaults, ours | fixed)

    def reader(self, on_missing_offset: str = "earliest") -> Consumer:
        """A consumer that is assigned its partitions by hand, and joins no group."""
        return self.consumer({}, {"enable.partition.eof": True, "auto.offset.reset": on_missing_offset})

    def connect(self) -> None:
        """Fails at once on wrong credentials, and soon on a wrong address or protocol."""
        protocol = self.users_properties.get("security.protocol", "PLAINTEXT").upper()
        addresses, probe_due = itertools.cycle(self.settings.bootstrap.split(",")), 0.0

        def ask() -> None:
            nonlocal probe_due
            try:
                self.admin.describe_cluster(request_timeout=1.0).result()
            except KafkaException:
                self.admin.poll(0)  # delivers the cause to _note
                self.raise_if_refused()
                if self._trouble:
                    self.raise_if_hopeless(self._trouble, "connect to Kafka")
                if time.monotonic() >= probe_due:
                    _require_protocol(next(addresses).strip(), protocol)
                    probe_due = time.monotonic() + _PROBE_EVERY_SECONDS
                raise

        soon = 6.0 if protocol == "PLAINTEXT" else 20.0  # a busy broker takes seconds over the handshakes
        self.retry("reach Kafka", ask, patience=self.patience if math.isinf(self.patience) else soon)
        self._connected = True

    def retry(self, action: str, request: Callable[[], _Result], *, patience: float | None = None) -> _Result:
        started = time.monotonic()
        while True:
            try:
                result = request()
            except KafkaException as failure:
                self.raise_if_hopeless(failure.args[0], action)
                self.keep_waiting(action, started, failure.args[0], patience)
                time.sleep(0.05)
            else:
                self._trouble = self._refusal = None
                return result

    def keep_waiting(self, action: str, since: float, error: KafkaError | None, patience: float | None = None) -> None:
        """Raises once waiting any longer makes no sense."""
        if self.abandoned():
            raise AbandonedError
        waited = time.monotonic() - since
        if waited < REQUEST_SECONDS:
            return
        self.admin.poll(0)
        self.raise_if_refused()
        cause = self.describe(self._trouble or error)
        if waited > (patience or self.patience):
            raise BrokerError(
                f"cannot {action} at {self.settings.bootstrap} ({cause}); "
                "check --bootstrap, or start a local broker with `steadyset broker`"
            )
        if math.isinf(self.patience):
            self._throttle.warning(action, "waiting to %s at %s: %s", action, self.settings.bootstrap, cause)

    def raise_if_hopeless(self, error: KafkaError, action: str) -> None:
        if remedy := _remedy(error):
            raise BrokerError(f"cannot {action}: {self.describe(error)}; {remedy}")
        if error.code() == KafkaError._TIMED_OUT:  # all that a request sees of a refused login
            self.raise_if_refused()

    def raise_if_refused(self) -> None:
        """If a login or a certificate was refused just now, as after a change of password."""
        if (refusal := self._refusal) and time.monotonic() - refusal[0] < _REFUSAL_SECONDS:
            self.raise_if_hopeless(refusal[1], "connect to Kafka")

    def describe(self, error: KafkaError | None) -> str:
        return properties.without_secrets(error.str(), self.users_properties) if error else "no progress"

    def offsets(self, topic: str, partitions: Iterable[int], at: OffsetSpec, *, stable: bool = False) -> dict[int, int]:
        """Unless `stable`, the latest offset counts open transactions too."""
        level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        wanted = {TopicPartition(topic, partition): at for partition in partitions}

        def ask() -> dict[int, int]:
            # list_offsets trusts the client's cache of leaders, even a wrong one; describing the topic renews that.
            self.admin.describe_topics(TopicCollection([topic]), request_timeout=REQUEST_SECONDS)[topic].result()
            answers = self.admin.list_offsets(wanted, isolation_level=level, request_timeout=REQUEST_SECONDS)
            return {asked.partition: answer.result().offset for asked, answer in answers.items()}

        return self.retry(f"list the offsets of {topic}", ask)

    def starts(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return self.offsets(topic, partitions, OffsetSpec.earliest())  # type: ignore[no-untyped-call]

    def ends(self, topic: str, partitions: Iterable[int], *, stable: bool = False) -> dict[int, int]:
        return self.offsets(topic, partitions, OffsetSpec.latest(), stable=stable)  # type: ignore[no-untyped-call]

    def at_time(self, topic: str, partitions: Iterable[int], milliseconds: int) -> dict[int, int]:
        """The first offset with this timestamp or a later one; negative where there is none."""
        return self.offsets(topic, partitions, OffsetSpec.for_timestamp(milliseconds))

    def _client(self, kind: Callable[[Any], _Result], defaults: Properties, fixed: Properties) -> _Result:
        ours = {"bootstrap.servers": self.settings.bootstrap, "allow.auto.create.topics": False, "error_cb": self._note}
        if not self.users_properties.keys() & {"debug", "log_level"}:
            defaults = defaults | properties.SILENT
        try:
            return kind(properties.COMMON | defaults | self.users_properties | ours | fixed)
        except KafkaException as failure:
            # It quotes the value that it refuses, and a secret's file may have been given to the wrong property.
            cause = properties.without_secrets(failure.args[0].str(), self.users_properties, self.settings.kafka_files)
            raise SettingsError(f"the Kafka client refuses its properties: {cause}") from None

    def _note(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN and self._connected:
            self._throttle.warning("down", "no broker answers at %s; waiting for one", self.settings.bootstrap)
        if error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL) and _remedy(error):
            self._refusal = time.monotonic(), error
        more_telling = self._trouble is None or _remedy(error) or not _remedy(self._trouble)
        if error.code() != KafkaError._ALL_BROKERS_DOWN and more_telling:
            self._trouble = error


def _remedy(error: KafkaError) -> str | None:
    """None if waiting may help. The client gives a cut handshake the code of a refused one, so the text decides."""
    if error.code() == KafkaError._AUTHENTICATION and re.search(r"Local: (Broker|Timed out)|Disconnected", error.str()):
        return None
    if error.code() == KafkaError._SSL and not re.search(r"certificate|alert (?!internal|user)", error.str()):
        return None
    return _REMEDIES.get(error.code())


def _require_protocol(address: str, ours: str) -> None:
    """To the client, the wrong protocol looks like an outage. Only an answer in another one tells them apart."""
    uses_tls = ours.endswith("SSL")
    theirs = _protocol_at(address, tls=uses_tls) or _protocol_at(address, tls=not uses_tls)
    if theirs and ours not in theirs:
        raise BrokerError(
            f"cannot connect to Kafka: {address} does not speak {ours}; "
            f"set the Kafka property security.protocol to {' or '.join(theirs)}, or give another --bootstrap"
        )


def _protocol_at(address: str, *, tls: bool) -> list[str]:
    """Those that the listener may speak; none if it does not answer. It is sent no credentials."""
    plain = "SSL" if tls else "PLAINTEXT"
    possible = []
    with suppress(OSError, ValueError, struct.error), ExitStack() as stack:
        place = urlsplit(f"//{address.rpartition('://')[2]}")
        link = stack.enter_context(socket.create_connection((place.hostname, place.port or 9092), REQUEST_SECONDS))
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # trust is the real client's business
            link = stack.enter_context(context.wrap_socket(link, server_hostname=place.hostname))
            possible = [f"SASL_{plain}", plain]  # it may yet hang up, for want of a client certificate
        # SaslHandshake (key 17, version 1), with no client id and no mechanism. The error tells if SASL is spoken.
        link.sendall(struct.pack(">ihhihh", 12, 17, 1, 1, 0, 0))
        _, correlation, code = struct.unpack(">iih", link.recv(10))
        if correlation == 1:
            return [f"SASL_{plain}" if code == KafkaError.UNSUPPORTED_SASL_MECHANISM else plain]
    return possible
