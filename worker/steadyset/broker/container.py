"""Kafka in a Docker container, through testcontainers."""

import os
import sys
import time
import uuid
from contextlib import ExitStack, closing, suppress
from typing import Any

from steadyset.broker.config import (
    HEAP,
    HOST,
    KAFKA_VERSION,
    START_SECONDS,
    STARTED,
    Report,
    free_port,
    server_properties,
)
from steadyset.broker.errors import failed_start
from steadyset.broker.probe import ready
from steadyset.broker.scratch import Scratch
from steadyset.errors import BrokerError

_CONTROLLER_PORT = 9093  # Inside the container only.
_REMOVE = "import docker, sys; docker.from_env().api.remove_container(sys.argv[1], v=True, force=True)"


def docker_answers() -> bool:
    """Whether testcontainers is installed and finds an engine."""
    try:
        from testcontainers.core.docker_client import DockerClient

        with closing(DockerClient(timeout=3).client) as client:
            return bool(client.ping())
    except Exception:  # Whatever went wrong, Java is the next thing to try.
        return False


class KafkaContainer:
    def __init__(self) -> None:
        self.image = os.environ.get("STEADYSET_KAFKA_IMAGE") or f"apache/kafka:{KAFKA_VERSION}"
        self.port = free_port()
        self.address = f"{HOST}:{self.port}"
        self._cleanup = ExitStack()
        self._running: Any = None

    def start(self, report: Report) -> None:
        try:
            self._create(report)
            self._wait_until_ready()
        except BrokerError:
            raise
        except Exception as error:  # The errors of docker, requests and testcontainers share no base class.
            cause = getattr(error, "explanation", None) or error
            raise failed_start(f"Docker could not run {self.image}", " ".join(str(cause).split())) from error

    def alive(self) -> bool:
        try:
            self._running.reload()
        except Exception:
            return False
        return bool(self._running.status == "running")

    def close(self) -> None:
        with suppress(Exception):  # The engine, or the container, may have gone first.
            self._cleanup.close()

    def _create(self, report: Report) -> None:
        from docker.errors import ImageNotFound
        from testcontainers.core.config import testcontainers_config
        from testcontainers.core.container import DockerContainer

        name = f"steadyset-kafka-{uuid.uuid4().hex[:12]}"
        # The port is the same inside and out, as the broker writes transaction markers to its advertised address.
        properties = server_properties(1, self.port, _CONTROLLER_PORT)
        properties["listeners"] = f"PLAINTEXT://:{self.port},CONTROLLER://{HOST}:{_CONTROLLER_PORT}"
        environment = {_variable(key): value for key, value in properties.items()}
        environment["KAFKA_HEAP_OPTS"] = " ".join(HEAP)
        container = DockerContainer(self.image, name=name, env=environment)
        # with_bind_ports cannot name an interface, and would publish on all of them.
        container.ports[f"{self.port}/tcp"] = (HOST, self.port)

        images = container.get_docker_client().client.images
        try:
            images.get(container.image)
        except ImageNotFound:
            report(f"Pulling {container.image} (once)")
            images.pull(container.image)

        # Our watchdog replaces testcontainers' reaper, Ryuk, which needs a second image and listens on every interface.
        self._cleanup.callback(Scratch(if_orphaned=[sys.executable, "-P", "-c", _REMOVE, name]).close)
        self._cleanup.callback(container.stop)
        before, testcontainers_config.ryuk_disabled = testcontainers_config.ryuk_disabled, True
        try:
            self._running = container.start().get_wrapped_container()
        finally:
            testcontainers_config.ryuk_disabled = before

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready(self.address):
            alive = self.alive()
            log = self._running.logs().decode(errors="replace")
            if not alive:
                raise failed_start(f"Kafka did not start in {self.image}", log)
            if STARTED in log:
                # Kafka is up, so Docker's loopback may not be ours, as with a remote engine. Do not wait long.
                deadline = min(deadline, time.monotonic() + 20)
            if time.monotonic() > deadline:
                raise failed_start(f"Kafka in {self.image} does not answer on {self.address}", log)
            time.sleep(0.2)


def _variable(key: str) -> str:
    """The name by which the image takes a server property."""
    return "KAFKA_" + key.replace("_", "__").replace("-", "___").replace(".", "_").upper()
