"""The demo's run on Kafka."""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from steadyset.demo.airports import SUMMARY, Row
from steadyset.demo.crew import Crew
from steadyset.demo.screen import Screen
from steadyset.errors import BrokerError
from steadyset.kafka.client import topics
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.tools.publisher import Publisher
from steadyset.kafka.tools.subscriber import Subscriber
from steadyset.records.codec import ENCODERS
from steadyset.records.outputs import Change, decode_output
from steadyset.settings.model import PipelineSettings

_PARTITIONS = 4
_STREAM_SECONDS = 20
_KILL_AT = 0.3
_WAIT_SECONDS = 120
_QUICK_FAIL_OVER = {"session.timeout.ms": "6000", "transaction.timeout.ms": "6000"}


class LiveRun:
    def __init__(self, stack: ExitStack, given: PipelineSettings, address: str, screen: Screen) -> None:
        name = f"steadyset-demo-{secrets.token_hex(3)}"
        settings = PipelineSettings(bootstrap=address, name=name, kafka=given.kafka, kafka_files=given.kafka_files)
        self._screen = screen
        self._cluster = cluster = Cluster(settings)
        self._topics = names = topics.Topics.of(settings)
        cluster.connect()
        stack.callback(topics.delete, cluster, names.input, *names.own)
        topics.create(cluster, names.input, _PARTITIONS)
        topics.create_own(cluster, names, _PARTITIONS)
        kafka = cluster.users_properties
        workers = SUMMARY | {"bootstrap": address, "name": name}
        self._crew = stack.enter_context(closing(Crew(2, workers, _QUICK_FAIL_OVER | kafka)))
        self._subscriber = stack.enter_context(Subscriber(bootstrap=address, name=name, kafka=kafka))

    def run(self, rows: Sequence[Row]) -> list[Change]:
        self._screen.say("Starting two workers")
        self._wait("both workers to have partitions", lambda: len(set(self._owners())) == 2)
        self._screen.say(f"Streaming {len(rows):,} airports, keyed by country, into {_PARTITIONS} partitions")
        publisher, cut = Publisher(self._cluster, self._topics.input), int(len(rows) * _KILL_AT)
        self._stream(publisher, rows[:cut], len(rows))
        pid = self._crew.kill_one()
        self._screen.say(
            f"Killed a worker (process {pid}) with SIGKILL; its partitions are on their own", "bold yellow"
        )
        self._stream(publisher, rows[cut:], len(rows))
        publisher.flush()
        ends = self._cluster.ends(self._topics.input, range(_PARTITIONS))
        self._wait("the last airport", lambda: self._processed() == ends)
        self._screen.say("The other worker took them over from the checkpoints, and has caught up")
        return [
            decode_output(Change, record.key(), record.value())
            for record in read_topic(self._cluster, self._topics.changes)
        ]

    def _processed(self) -> dict[int, int]:
        return {at: marker.processed for at, marker in latest_markers(self._cluster, self._topics.checkpoints).items()}

    def _owners(self) -> list[str]:
        return list(owners(self._cluster, self._topics.input).values())

    def _stream(self, publisher: Publisher, rows: Sequence[Row], total: int) -> None:
        step = total // (_STREAM_SECONDS * 20)
        for start in range(0, len(rows), step):
            for key, event in rows[start : start + step]:
                publisher.send(key, ENCODERS["msgpack"](event))
            self._screen.sent = publisher.sent
            self._show_changes(0.05)

    def _wait(self, what: str, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _WAIT_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise BrokerError(f"waited {_WAIT_SECONDS} s for {what}; try again on a less busy machine")
            self._show_changes(0.2)

    def _show_changes(self, seconds: float) -> None:
        self._crew.check()
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if change := self._subscriber.poll(left):
                self._screen.show(change)
