"""Makes clients, and repeats a request for as long as that makes sense."""

import itertools
import logging
import math
import time
import weakref
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from confluent_kafka import (
    OFFSET_INVALID,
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
from steadyset.kafka.client import properties
from steadyset.kafka.client.disposal import destroy_in_background
from steadyset.kafka.client.properties import Properties
from steadyset.kafka.client.protocol_probe import require_protocol
from steadyset.kafka.client.remedies import remedy_for, token_remedy_for
from steadyset.kafka.client.tokens import Tokens
from steadyset.service.logs import Throttle
from steadyset.settings.model import PipelineSettings

REQUEST_SECONDS = 2.0
"""No single call blocks for longer, so that a stop is noticed."""

_PROBE_EVERY_SECONDS = 2.0
_REFUSAL_SECONDS = 45.0
"""How long a refused login counts. The client reports the same error only every 30 seconds."""

_UNANSWERED_SECONDS = 12.0
_CONNECT_SECONDS, _SECURE_CONNECT_SECONDS = 6.0, 20.0
"""A busy broker takes seconds over the handshakes."""
_EARLIEST, _LATEST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]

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
        """Seconds to go on trying. A worker's is infinite, so that it survives any outage."""
        self.abandoned = abandoned
        """Says whether to give up waiting, as when the process is told to stop."""
        self.users_properties = properties.users_properties(settings)
        self.transaction_seconds = properties.transaction_seconds(self.users_properties)
        self.longest_transaction_wait = 2 * self.transaction_seconds + 60
        """The brokers abort a transaction within 10 seconds of its timeout. One that is open this long hangs."""
        self._tokens = Tokens(settings.token_callback, self.users_properties) if settings.token_callback else None
        self._last_cause: KafkaError | None = None
        """The most telling error that a client has reported since a request last succeeded."""
        self._refusal: tuple[float, KafkaError] | None = None
        self._connected = False
        self._admin: AdminClient | None = None
        self._release_admin: Callable[[], object] = bool
        self._unanswered_since: float | None = None
        self._throttle = Throttle(log)

    @property
    def waits_forever(self) -> bool:
        return math.isinf(self.patience)

    @property
    def admin(self) -> AdminClient:
        if (admin := self._admin) is None:
            admin = self._admin = self._client(AdminClient, {}, {})
            self._release_admin = destroy_in_background(admin, self)
        return admin

    def answer(self, future: Future[_Result]) -> _Result:
        """After a broker's restart, an admin client may never get an answer again. It is then replaced."""
        try:
            result = future.result(_UNANSWERED_SECONDS)
        except (KafkaException, TimeoutError) as failure:
            error = failure.args[0] if isinstance(failure, KafkaException) else KafkaError(KafkaError._TIMED_OUT)
            if error.code() < 0 and self._connected:  # the client's own error, not a broker's answer
                self._unanswered_since = self._unanswered_since or time.monotonic()
                if time.monotonic() - self._unanswered_since > _UNANSWERED_SECONDS:
                    self._release_admin()
                    self._admin = self._unanswered_since = None
            raise KafkaException(error) from None
        self._unanswered_since = None
        return result

    def answer_unless(self, expected_error: int, future: Future[_Result]) -> _Result | None:
        """None if the brokers answer with that error."""
        try:
            return self.answer(future)
        except KafkaException as failure:
            if failure.args[0].code() != expected_error:
                raise
            return None

    def producer(self, defaults: Properties, fixed: Properties) -> Producer:
        return self._client(Producer, properties.PRODUCER | defaults, {"enable.idempotence": True} | fixed)

    def consumer(self, defaults: Properties, fixed: Properties) -> Consumer:
        ours = {"group.id": self.settings.name, "enable.auto.commit": False, "isolation.level": "read_committed"}
        return self._client(Consumer, properties.READER | defaults, ours | fixed)

    def connect(self) -> Self:
        """Fails at once on wrong credentials, and soon on a wrong address or protocol."""
        protocol = self.users_properties.get("security.protocol", "PLAINTEXT").upper()
        addresses, probe_due = itertools.cycle(self.settings.bootstrap.split(",")), 0.0

        def ask() -> None:
            nonlocal probe_due
            try:
                self.answer(self.admin.describe_cluster(request_timeout=1.0))
            except KafkaException:
                self.admin.poll(0)  # delivers the cause to _on_client_error
                self.raise_if_refused()
                if self._last_cause:
                    self.raise_if_hopeless(self._last_cause, "connect to Kafka")
                if time.monotonic() >= probe_due:
                    require_protocol(next(addresses).strip(), protocol)
                    probe_due = time.monotonic() + _PROBE_EVERY_SECONDS
                raise

        soon = _CONNECT_SECONDS if protocol == "PLAINTEXT" else _SECURE_CONNECT_SECONDS
        self.retry("reach Kafka", ask, patience=self.patience if self.waits_forever else soon)
        self._connected = True
        return self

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
                self.admin.poll(0)  # drains old errors, or they would be blamed for a later wait
                self._last_cause = self._refusal = None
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
        cause = self.describe(self._last_cause or error)
        if waited > (patience or self.patience):
            raise BrokerError(
                f"cannot {action} at {self.settings.bootstrap} ({cause}); "
                "check --bootstrap, or start a local broker with `steadyset broker`"
            )
        if self.waits_forever:
            self._throttle.warning(action, "waiting to %s at %s: %s", action, self.settings.bootstrap, cause)

    def raise_if_hopeless(self, error: KafkaError, action: str) -> None:
        if remedy := self._remedy_for(error):
            raise BrokerError(f"cannot {action}: {self.describe(error)}; {remedy}")
        if error.code() == KafkaError._TIMED_OUT:  # all that a request sees of a refused login
            self.raise_if_refused()

    def raise_if_refused(self) -> None:
        """If a login or a certificate was refused just now, as after a change of password."""
        if (refusal := self._refusal) and time.monotonic() - refusal[0] < _REFUSAL_SECONDS:
            self.raise_if_hopeless(refusal[1], "connect to Kafka")

    def describe(self, error: KafkaError | None) -> str:
        return properties.without_secrets(error.str(), self.users_properties) if error else "no progress"

    def ends(self, topic: str, partitions: Collection[int], *, stable: bool = False) -> dict[int, int]:
        """With `stable`, a partition ends where its first open transaction begins."""
        return self._offsets(topic, partitions, _LATEST, stable=stable)

    def try_ends(self, topic: str, partitions: Collection[int], *, stable: bool) -> dict[int, int]:
        """Like `ends`, but it asks only once, and raises KafkaException if that fails."""
        return self._try_offsets(topic, partitions, _LATEST, stable)

    def starts(self, topic: str, partitions: Collection[int]) -> dict[int, int]:
        return self._offsets(topic, partitions, _EARLIEST)

    def at_time(self, topic: str, partitions: Collection[int], milliseconds: int) -> dict[int, int]:
        """The first offset with this timestamp or a later one; negative where there is none."""
        return self._offsets(topic, partitions, OffsetSpec.for_timestamp(milliseconds))

    def _offsets(self, topic: str, partitions: Collection[int], at: OffsetSpec, stable: bool = False) -> dict[int, int]:
        return self.retry(f"list the offsets of {topic}", lambda: self._try_offsets(topic, partitions, at, stable))

    def _try_offsets(self, topic: str, partitions: Collection[int], at: OffsetSpec, stable: bool) -> dict[int, int]:
        level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        wanted = {TopicPartition(topic, partition): at for partition in partitions}
        # list_offsets trusts the client's cache of leaders, even a wrong one; describing the topic renews that.
        self.answer(self.admin.describe_topics(TopicCollection([topic]), request_timeout=REQUEST_SECONDS)[topic])
        answers = self.admin.list_offsets(wanted, isolation_level=level, request_timeout=REQUEST_SECONDS)
        found = {asked.partition: self.answer(answer).offset for asked, answer in answers.items()}
        # If the request to a leader fails, the client reports no error and gives this in place of an offset.
        if OFFSET_INVALID in found.values():
            raise KafkaException(KafkaError(KafkaError._TRANSPORT, "a partition's leader did not answer"))
        return found

    def _client(self, kind: Callable[[Any], _Result], defaults: Properties, fixed: Properties) -> _Result:
        on_error = weakref.WeakMethod(self._on_client_error)  # a client that outlives us must not keep us alive
        ours: Properties = {"bootstrap.servers": self.settings.bootstrap, "allow.auto.create.topics": False}
        ours["error_cb"] = lambda error: (method := on_error()) and method(error)
        if self._tokens:
            self._await_token(self._tokens)
            ours["oauth_cb"] = self._tokens
        if not self.users_properties.keys() & {"debug", "log_level"}:
            defaults = defaults | properties.SILENT
        try:
            return kind(properties.COMMON | defaults | self.users_properties | ours | fixed)
        except KafkaException as failure:
            # It quotes the value that it refuses, and a secret's file may have been given to the wrong property.
            cause = properties.without_secrets(failure.args[0].str(), self.users_properties, self.settings.kafka_files)
            raise SettingsError(f"the Kafka client refuses its properties: {cause}") from None

    def _await_token(self, tokens: Tokens) -> None:
        started = time.monotonic()
        while not tokens.ready():
            if self.abandoned():
                raise AbandonedError
            if not self.waits_forever and time.monotonic() - started > _CONNECT_SECONDS:
                raise BrokerError(f"cannot connect to Kafka: {tokens.trouble}; mend that, and try again")
            time.sleep(0.25)

    def _remedy_for(self, error: KafkaError) -> str | None:
        if error.code() == KafkaError._AUTHENTICATION and properties.uses_tokens(self.users_properties):
            # Once a token has been accepted, waiting may help: the client fetches another every 10 seconds.
            return None if self._connected else token_remedy_for(error)
        return remedy_for(error)

    def _on_client_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            if self._connected:
                self._throttle.warning("down", "no broker answers at %s; waiting for one", self.settings.bootstrap)
            return
        hopeless = self._remedy_for(error)
        if hopeless and error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL):
            self._refusal = time.monotonic(), error
        elif error.code() == KafkaError._AUTHENTICATION and self._connected:
            self._throttle.warning("login", "a login has failed, and will be tried again: %s", self.describe(error))
        if self._last_cause is None or hopeless or not self._remedy_for(self._last_cause):
            self._last_cause = error
