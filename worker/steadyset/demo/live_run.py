"""The demo's run on Kafka: two workers, of which one is killed while the airports stream in."""

import time
from collections.abc import Sequence
from contextlib import ExitStack

from steadyset.demo.airports import SUMMARY, Row
from steadyset.demo.pipeline import PARTITIONS, Pipeline
from steadyset.demo.screen import Screen
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.tools.subscriber import Subscriber
from steadyset.records.outputs import Change, decode_output
from steadyset.settings.model import PipelineSettings

_STREAM_SECONDS = 20
_STEPS_PER_SECOND = 20
_SHARE_BEFORE_THE_KILL = 0.3


def run_with_a_crash(
    stack: ExitStack, given: PipelineSettings, address: str, screen: Screen, rows: Sequence[Row]
) -> list[Change]:
    """Returns all the changes that the workers published."""
    pipeline = Pipeline(stack, given, address, SUMMARY)
    cluster, topics = pipeline.cluster, pipeline.topics
    for _ in range(2):
        pipeline.start("worker")
    subscriber = stack.enter_context(Subscriber(bootstrap=address, name=pipeline.name, kafka=cluster.users_properties))

    def show_changes(seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if change := subscriber.poll(left):
                screen.show(change)

    def stream(part: Sequence[Row]) -> None:
        step = len(rows) // (_STREAM_SECONDS * _STEPS_PER_SECOND)
        for start in range(0, len(part), step):
            pipeline.send(part[start : start + step])
            screen.sent = pipeline.publisher.sent
            pipeline.check_processes()
            show_changes(1 / _STEPS_PER_SECOND)

    def both_have_partitions() -> bool:
        return len(set(owners(cluster, topics.input).values())) == 2

    screen.say("Starting two workers")
    pipeline.wait_for("both workers to have partitions", both_have_partitions, show_changes)
    screen.say(f"Streaming {len(rows):,} airports, keyed by country, into {PARTITIONS} partitions")
    cut = int(len(rows) * _SHARE_BEFORE_THE_KILL)
    stream(rows[:cut])
    pid = pipeline.kill_one()
    screen.say(f"Killed a worker (process {pid}) with SIGKILL; its partitions are on their own", "bold yellow")
    stream(rows[cut:])
    pipeline.publisher.flush()
    ends = cluster.ends(topics.input, range(PARTITIONS))
    pipeline.wait_for("the last airport", lambda: pipeline.processed() == ends, show_changes)
    screen.say("The other worker took them over from the checkpoints, and has caught up")
    return [decode_output(Change, record.key(), record.value()) for record in read_topic(cluster, topics.changes)]
