"""A pipeline of the demo's own, with its topics and its processes. All of it goes when the stack is closed."""

import json
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from steadyset.broker.scratch import Scratch
from steadyset.demo.airports import Row
from steadyset.errors import BrokerError
from steadyset.kafka.client import topics
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.codec import ENCODERS
from steadyset.settings.model import PipelineSettings
from steadyset.settings.problems import dashed

PARTITIONS = 4
_WAIT_SECONDS = 120
_QUICK_FAIL_OVER = {"session.timeout.ms": "6000", "transaction.timeout.ms": "6000"}
_SHORT_LIVED = {"retention.ms": "600000", "segment.ms": "600000"}


class Pipeline:
    def __init__(self, stack: ExitStack, given: PipelineSettings, address: str, summary: Mapping[str, Any]) -> None:
        self.name = name = f"steadyset-demo-{secrets.token_hex(3)}"
        settings = PipelineSettings(bootstrap=address, name=name, kafka=given.kafka, kafka_files=given.kafka_files)
        self.cluster = cluster = Cluster(settings)
        self.topics = names = topics.Topics.of(settings)
        cluster.connect()
        stack.callback(topics.delete, cluster, names.input, *names.own)
        topics.create(cluster, names.input, PARTITIONS, _SHORT_LIVED, {})
        topics.create_own(cluster, names, PARTITIONS)
        self.publisher = Publisher(cluster, names.input)

        self._scratch = stack.enter_context(closing(Scratch()))  # its processes end even if the demo is killed
        self._running: list[tuple[str, subprocess.Popen[bytes], Path]] = []
        # In a private file, as a command line would show the Kafka properties' secrets to everyone.
        self._config = self._scratch.directory / "settings.toml"
        shared, kafka = {**summary, "bootstrap": address, "name": name}, _QUICK_FAIL_OVER | cluster.users_properties
        self._config.write_text("\n".join([*_toml(shared), "[kafka]", *_toml(kafka)]), encoding="utf-8")

    def start(self, command: str, settings: Mapping[str, Any] | None = None) -> None:
        given = {"config": self._config, "log_format": "text", **(settings or {})}
        flags = [f"--{dashed(name)}={value}" for name, value in given.items()]
        log = self._scratch.directory / f"{command}-{len(self._running)}.log"
        process = self._scratch.spawn([sys.executable, "-m", "steadyset", command, *flags], log)
        self._running.append((command, process, log))

    def check_processes(self) -> None:
        for command, process, log in self._running:
            if process.poll() is not None:
                raise BrokerError(f"`steadyset {command}` has stopped: {' '.join(log.read_text().splitlines()[-1:])}")

    def kill_one(self) -> int:
        _, process, _ = self._running.pop()
        process.kill()
        process.wait()
        return process.pid

    def send(self, rows: Iterable[Row]) -> None:
        for key, event in rows:
            self.publisher.send(key, ENCODERS["msgpack"](event))

    def processed(self) -> dict[int, int]:
        """How far the workers have got, for each partition that has been committed."""
        return {at: marker.processed for at, marker in latest_markers(self.cluster, self.topics.checkpoints).items()}

    def wait_for(self, what: str, done: Callable[[], bool], pause: Callable[[float], None] = time.sleep) -> None:
        deadline = time.monotonic() + _WAIT_SECONDS
        while not done():
            self.check_processes()
            if time.monotonic() > deadline:
                raise BrokerError(f"waited {_WAIT_SECONDS} s for {what}; try again on a less busy machine")
            pause(0.2)


def _toml(table: Mapping[str, Any]) -> list[str]:
    return [f"{json.dumps(name)} = {json.dumps(value, ensure_ascii=False)}" for name, value in table.items()]
