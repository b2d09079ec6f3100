"""The demo's run on Kafka."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from steadyset.demo.airports import SUMMARY, Row
from steadyset.demo.screen import Screen
from steadyset.demo.stage import PARTITIONS, WAIT_SECONDS, Stage
from steadyset.errors import BrokerError
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.tools.publisher import Publisher
from steadyset.kafka.tools.subscriber import Subscriber
from steadyset.records.codec import ENCODERS
from steadyset.records.outputs import Change, decode_output
from steadyset.settings.model import PipelineSettings

_STREAM_SECONDS = 20
_KILL_AT = 0.3


class LiveRun:
    def __init__(self, stack: ExitStack, given: PipelineSettings, address: str, screen: Screen) -> None:
        stage = Stage(stack, given, address, SUMMARY)
        self._screen = screen
        self._cluster, self._topics, self._crew = stage.cluster, stage.topics, stage.crew
        for _ in range(2):
            self._crew.start("worker")
        kafka = self._cluster.users_properties
        self._subscriber = stack.enter_context(Subscriber(bootstrap=address, name=stage.name, kafka=kafka))

    def run(self, rows: Sequence[Row]) -> list[Change]:
        self._screen.say("Starting two workers")
        self._wait("both workers to have partitions", lambda: len(set(self._owners())) == 2)
        self._screen.say(f"Streaming {len(rows):,} airports, keyed by country, into {PARTITIONS} partitions")
        publisher, cut = Publisher(self._cluster, self._topics.input), int(len(rows) * _KILL_AT)
        self._stream(publisher, rows[:cut], len(rows))
        pid = self._crew.kill_one()
        self._screen.say(
            f"Killed a worker (process {pid}) with SIGKILL; its partitions are on their own", "bold yellow"
        )
        self._stream(publisher, rows[cut:], len(rows))
        publisher.flush()
        ends = self._cluster.ends(self._topics.input, range(PARTITIONS))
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
        deadline = time.monotonic() + WAIT_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise BrokerError(f"waited {WAIT_SECONDS} s for {what}; try again on a less busy machine")
            self._show_changes(0.2)

    def _show_changes(self, seconds: float) -> None:
        self._crew.check()
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if change := self._subscriber.poll(left):
                self._screen.show(change)
