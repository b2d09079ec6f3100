"""A pipeline on the real broker, with workers as processes. It reads and writes with the bare Kafka client."""

import itertools
import json
import os
import random
import re
import shlex
import signal
import struct
import subprocess
import sys
import time
import uuid
from collections import defaultdict
from pathlib import Path

import msgpack
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic, OffsetSpec

from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.disposal import destroy_in_background
from steadyset.kafka.client.groups import owners
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.topics import configuration
from steadyset.records.outputs import change_fields, fold_all, snapshot_fields
from steadyset.settings.model import PipelineSettings
from tests.support.background import Background
from tests.support.cases import OBJECTIVES, Case
from tests.support.engine import record, undisturbed

ROOT = Path(__file__).parents[2]
QUICK_FAIL_OVER = {"session.timeout.ms": 6000, "transaction.timeout.ms": 6000}


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def flags(settings):
    words = []
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if isinstance(value, dict):
            words += [f"--{flag}={property}={given}" for property, given in value.items()]
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            words.append(f"--{flag}={value}")
    return words


def environment(extra=None):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("STEADYSET_")}
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))  # it may choose the compiled build
    return inherited | {"PYTHONPATH": path} | (extra or {})


def steadyset(*words, stdin=None, env=None, **settings):
    command = [sys.executable, "-m", "steadyset", *map(str, words), *flags(settings)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, env=environment(env), timeout=150)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def decoded(value):
    return json.loads(value) if value[:1] == b"{" else msgpack.unpackb(value)


class Process:
    def __init__(self, words, log, env=None, module="steadyset", python=sys.executable):
        self._log = log
        with log.open("w") as output:
            command = [python, "-m", module, *words]
            env = env if python == sys.executable else {"PYTHONPATH": str(ROOT)} | (env or {})  # a release has its own
            self.popen = subprocess.Popen(command, stdout=output, stderr=output, env=environment(env))

    @property
    def log(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self.popen.poll() is None

    def wait_for_log(self, text, times=1):
        wait_for(lambda: not self.alive or self.log.count(text) >= times, f"{text!r} in the log")
        assert self.log.count(text) >= times, self.log

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.popen.wait(30) == 0, self.log

    def finish(self):
        """It ends by itself, and succeeds. Returns its log."""
        assert self.popen.wait(120) == 0, self.log
        return self.log

    def expect_stop(self, *phrases):
        """It ends by itself, and its last line names the cause and the remedy."""
        assert self.popen.wait(60) == 2, self.log
        assert "Traceback" not in self.log
        assert all(phrase in self.log.splitlines()[-1] for phrase in phrases), self.log
        return self.log.splitlines()[-1]


class Pipeline:
    def __init__(self, bootstrap, folder, partitions=2, kafka=None, **summary):
        self.name = f"test-{uuid.uuid4().hex[:10]}"
        self.input = f"{self.name}.events"
        self.partitions = partitions
        self.case = Case({"k": 4} | (summary if "objective" in summary else OBJECTIVES["log-det"] | summary))
        self.where = {"bootstrap": bootstrap, "name": self.name, "kafka": kafka or {}}
        self.client = {"bootstrap.servers": bootstrap, "log_level": 0} | (kafka or {})
        self.admin = AdminClient(self.client)
        self.cluster = Cluster(PipelineSettings(**self.where), patience=60)
        self.producer = Producer(self.client | {"enable.idempotence": True, "message.max.bytes": 2**26})
        for client in (self.admin, self.producer):
            destroy_in_background(client, self)
        self.sent = defaultdict(list)
        self.processes = []
        self._folder = folder
        self._group = None

    def close(self):
        for process in self.processes:
            process.kill()
            print(f"--- {process.popen.args[3:]}\n{process.log[-5000:]}")  # pytest shows it on a failure

    def topic(self, suffix):
        return f"{self.name}.{suffix}"

    def create(self, suffix="events", replicas=-1, **config):
        topic = self.topic(suffix)
        config = {name.replace("_", "."): value for name, value in config.items()}
        self.admin.create_topics([NewTopic(topic, self.partitions, replicas, config=config)])[topic].result()
        wait_for(lambda: self.ends(topic), f"{topic} to have leaders")
        return self

    def sibling(self, **summary):
        """Another pipeline on the same input."""
        other = Pipeline(self.where["bootstrap"], self._folder, self.partitions, self.where["kafka"])
        other.case, other.input, other.sent = Case(self.case.settings | summary), self.input, self.sent
        other.where["input_topic"], other.processes = self.input, self.processes
        return other

    def run(self, *words, **settings):
        return steadyset(*words, **self.where | settings)

    def succeed(self, *words, **settings):
        done = self.run(*words, **settings)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def run_printed(self, message, command, **settings):
        """Starts the command that a message quotes, with only these settings added, and the way to the broker."""
        words = shlex.split(re.search(rf"`steadyset ({command} [^`]*)`", message)[1])
        return self.start(*words, **dict.fromkeys([*self.case.settings, "name", "input_topic"]) | settings)

    def properties(self, kafka=None):
        properties = QUICK_FAIL_OVER | self.where["kafka"] | (kafka or {})
        if properties.get("group.protocol") == "consumer":
            del properties["session.timeout.ms"]
        return properties

    def start(self, command="worker", *words, env=None, kafka=None, module="steadyset", python=None, **settings):
        given = self.where | self.case.settings | {"kafka": self.properties(kafka), "log_format": "text"} | settings
        log = self._folder / f"{self.name}-{len(self.processes)}.log"
        self.processes.append(Process([command, *words, *flags(given)], log, env, module, python or sys.executable))
        return self.processes[-1]

    def send(self, key, event, partition=None, timestamp=None, headers=None):
        timestamp = timestamp or int(time.time() * 1000)
        value = record(0, event).value()

        def delivered(error, message):
            assert error is None, error
            self.sent[message.partition()].append(record(message.offset(), value, key, timestamp))

        if partition is None:
            partition = sum(key or b"") % self.partitions
        self.producer.produce(self.input, value, key, partition, delivered, timestamp=timestamp, headers=headers)

    def flush(self):
        assert self.producer.flush(60) == 0

    def load(self, seed, count=400, keys=8, timestamp=None):
        """Events of every kind, closes and garbage among them."""
        rng = random.Random(seed)
        for event in self.case.churn(seed, count, ids=60):
            roll = rng.random()
            event = None if roll < 0.01 else b"garbage" if roll < 0.03 else event
            self.send(f"key-{rng.randrange(keys)}".encode(), event, timestamp=timestamp)
        self.flush()

    def steady_load(self):
        """Until it is stopped. New keys keep arriving."""
        seeds = itertools.count(1_000)

        def step():
            seed = next(seeds)
            self.load(seed, 10, keys=seed - 990)
            time.sleep(0.05)

        return Background(step)

    def ends(self, topic):
        wanted = {TopicPartition(topic, number): OffsetSpec.latest() for number in range(self.partitions)}
        try:
            self.admin.list_topics(topic, 5)  # renews the client's cache of leaders
            answers = self.admin.list_offsets(wanted, request_timeout=5)
            ends = {asked.partition: answer.result(15).offset for asked, answer in answers.items()}
            return ends if min(ends.values()) >= 0 else None
        except (KafkaException, TimeoutError):
            return None

    def committed(self):
        # Through a consumer: the admin client's requests to a coordinator can abort the process if that restarts.
        settings = {"group.id": self.name, "enable.auto.commit": False, "isolation.level": "read_uncommitted"}
        if self._group is None:
            self._group = Consumer(self.client | settings)
            destroy_in_background(self._group, self)
        try:
            answers = self._group.committed([TopicPartition(self.input, at) for at in range(self.partitions)], 5)
        except KafkaException:
            return {}
        return {held.partition: held.offset for held in answers if held.offset >= 0}

    def owners(self):
        return owners(self.cluster, self.input)

    def markers(self):
        return latest_markers(self.cluster, self.topic("checkpoints"))

    def run_to_end(self, **settings):
        """Starts a worker, and stops it once it has caught up."""
        worker = self.start(**settings)
        worker.wait_for_log("restored", self.partitions)
        self.catch_up()
        worker.stop()
        return worker

    def configure(self, suffix, **config):
        entries = [
            ConfigEntry(name.replace("_", "."), value, incremental_operation=AlterConfigOpType.SET)
            for name, value in config.items()
        ]
        resource = ConfigResource("topic", self.topic(suffix), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()
        wanted = {entry.name: entry.value for entry in entries}
        wait_for(lambda: wanted.items() <= self.configuration(suffix).items(), "the new settings")

    def names_topic(self, suffix):
        """A test of a request's bytes. Newer versions name a topic by its id."""
        topic = self.topic(suffix)
        described = self.admin.describe_topics(TopicCollection([topic]))[topic].result().topic_id
        id = struct.pack(">qq", described.get_most_significant_bits(), described.get_least_significant_bits())
        return lambda frame: id in frame or topic.encode() in frame

    def configuration(self, suffix):
        return configuration(self.cluster, self.topic(suffix))

    def delete_before(self, suffix, offsets):
        cuts = [TopicPartition(self.topic(suffix), *cut) for cut in offsets.items()]
        for answer in self.admin.delete_records(cuts).values():
            answer.result()

    def delete(self, suffix):
        topic = self.topic(suffix)
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: topic not in self.admin.list_topics(timeout=30).topics, f"{topic} to go")

    def open_transaction(self, suffix, key, value):
        """As a worker that died in mid-commit leaves one, on every partition. It holds back the stable offset."""
        producer = Producer(self.client | {"transactional.id": str(uuid.uuid4()), "transaction.timeout.ms": 200_000})
        destroy_in_background(producer, self)
        producer.init_transactions(60)
        producer.begin_transaction()
        for number in range(self.partitions):
            producer.produce(self.topic(suffix), value, key, number)
        assert producer.flush(60) == 0
        return producer

    def wait_for_workers(self, count):
        def shared():
            held = self.owners()
            return len(held) == self.partitions and len(set(held.values())) == count

        wait_for(shared, f"{count} workers to share the partitions")

    def catch_up(self):
        self.flush()
        ends = wait_for(lambda: self.ends(self.input), "the input's end")

        def done():
            running = any(process.alive for process in self.processes)
            caught_up = self.committed() == ends
            assert caught_up or running, "no worker is running"
            return caught_up

        wait_for(done, "the group to reach the end")

    def read(self, suffix, isolation="read_committed"):
        """All records, by partition and then by offset. With no suffix, those of the input."""
        topic = self.topic(suffix) if suffix else self.input
        unread = {number: end for number, end in wait_for(lambda: self.ends(topic), topic).items() if end}
        settings = {"group.id": "tests", "enable.auto.commit": False, "enable.partition.eof": True}
        consumer = Consumer(self.client | settings | {"isolation.level": isolation, "fetch.wait.max.ms": 20})
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
        messages, deadline = [], time.monotonic() + 90
        while unread:
            assert time.monotonic() < deadline, f"{topic} does not end"
            for message in consumer.consume(1000, 0.05):
                if message.error() is None:
                    messages.append(message)
                    continue
                at_end = message.error().code() == KafkaError._PARTITION_EOF
                if at_end and message.offset() >= unread.get(message.partition(), 0):
                    unread.pop(message.partition(), None)
        consumer.close()
        return sorted(messages, key=lambda message: (message.partition(), message.offset()))

    def reread_input(self):
        """So that the offline run also has what commands, ticks and routers have written. Returns the records."""
        records = self.read(None)
        self.sent.clear()
        for it in records:
            self.sent[it.partition()].append(record(it.offset(), it.value(), it.key(), it.timestamp()[1]))
        return records

    def outputs(self):
        latest = {(message.partition(), message.key()): message.value() for message in self.read("summaries")}
        letters = [(message, dict(message.headers())) for message in self.read("dead-letters")]
        return {
            "changes": [(item.partition(), item.key(), decoded(item.value())) for item in self.read("changes")],
            "summaries": {place: decoded(value) for place, value in latest.items() if value is not None},
            "dead letters": [
                (
                    item.partition(),
                    int(why["steadyset.offset"]),
                    why["steadyset.reason"].decode(),
                    item.key(),
                    item.value(),
                )
                for item, why in letters
            ],
        }

    def offline(self, **changed):
        expected = {"changes": [], "summaries": {}, "dead letters": []}
        for number, inputs in sorted(self.sent.items()):
            partition = undisturbed(Case(self.case.settings | changed).recipe(), inputs, self.name)
            expected["changes"] += [(number, change.key, change_fields(change)) for change in partition.changes]
            for key, summary in fold_all(partition.changes).items():
                expected["summaries"][number, key] = snapshot_fields(summary)
            for letter in partition.dead_letters:
                source = letter.record
                expected["dead letters"].append(
                    (number, source.offset(), letter.error.reason, source.key(), source.value())
                )
        return expected

    def members(self):
        """By key, as an offline run has them."""
        return {key: summary["members"] for (_, key), summary in self.offline()["summaries"].items()}

    def follow_to_end(self, subscriber):
        expected = self.members()

        def caught_up():
            while subscriber.poll(0.1):
                pass
            return {key: summary.members for key, summary in subscriber.summaries.items()} == expected

        wait_for(caught_up, "the subscriber to catch up")

    def assert_equals_offline_run(self, **changed):
        self.catch_up()
        found, expected = self.outputs(), self.offline(**changed)
        assert expected["changes"]
        for kind in expected:
            assert found[kind] == expected[kind], kind
