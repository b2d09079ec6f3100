"""One Kafka server in KRaft mode, as a child process."""

import json
import secrets
import subprocess
import time
from collections.abc import Mapping
from typing import Self

from steadyset.broker.config import HOST, START_SECONDS, STARTED, free_port, server_properties
from steadyset.broker.errors import failed_start
from steadyset.broker.java import java_command
from steadyset.broker.scratch import Scratch


class KafkaNode:
    """A broker and controller in one. Leaving its `with` block kills it and deletes its data.

    `properties` override the defaults, and may be edited before any `start`. The nodes of a cluster share a
    `cluster_id` and `controller.quorum.voters`. None is up without a majority, so start them all at once.
    """

    def __init__(
        self,
        properties: Mapping[str, str] | None = None,
        *,
        node_id: int = 1,
        cluster_id: str | None = None,
        port: int | None = None,
        controller_port: int | None = None,
    ) -> None:
        self.port = port or free_port()
        self.address = f"{HOST}:{self.port}"
        self.cluster_id = cluster_id or secrets.token_urlsafe(16)
        self._scratch = Scratch()
        self.directory = self._scratch.directory
        self.properties = {
            **server_properties(node_id, self.port, controller_port or free_port()),
            "log.dirs": str(self.directory / "data"),
            **(properties or {}),
        }
        self._formatted = False
        self._log = self.directory / "server.log"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def pid(self) -> int | None:
        """The JVM's process id, while it runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def alive(self) -> bool:
        return self.pid is not None

    def log(self) -> str:
        """What the server has logged since it last started."""
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def start(self, *, wait: bool = True) -> None:
        """Starts the server unless it runs. After `kill` it has the same ports and data."""
        if not self.alive():
            file = self.directory / "server.properties"
            # Java reads the file as Latin-1, and understands the escapes of a JSON string.
            file.write_text("".join(f"{key}={json.dumps(value)[1:-1]}\n" for key, value in self.properties.items()))
            if not self._formatted:
                self._format(str(file))
            # The codecs unpack native libraries into the temporary directory.
            command = java_command("kafka.Kafka", str(file), flags=[f"-Djava.io.tmpdir={self.directory}"])
            self._process = self._scratch.spawn(command, self._log)
        # The log tells when it is up, whatever login its listeners demand of a client.
        deadline = time.monotonic() + START_SECONDS
        while wait and STARTED not in self.log():
            if not self.alive():
                raise failed_start("Kafka did not start", self.log())
            if time.monotonic() > deadline:
                raise failed_start(f"Kafka did not start in {START_SECONDS} s", self.log())
            time.sleep(0.05)

    def kill(self) -> None:
        """SIGKILL. The data stays."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def restart(self) -> None:
        self.kill()
        self.start()

    def close(self) -> None:
        self._scratch.close()

    def _format(self, file: str) -> None:
        args = ["format", f"--cluster-id={self.cluster_id}", "--config", file]
        log = self._scratch.run(java_command("kafka.tools.StorageTool", *args), START_SECONDS)
        if log is not None:
            raise failed_start("Kafka could not format its storage", log)
        self._formatted = True
