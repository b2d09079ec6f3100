"""The demo's worker processes."""

import json
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from steadyset.broker.scratch import Scratch
from steadyset.errors import BrokerError


class Crew:
    """Under a watchdog, so that they end with the demo however it ends."""

    def __init__(self, count: int, settings: Mapping[str, Any], kafka: Mapping[str, str]) -> None:
        self._scratch = Scratch()
        # In a private file, as a command line would show the Kafka properties' secrets to everyone.
        config = self._scratch.directory / "settings.toml"
        config.write_text("\n".join([*_toml(settings), "[kafka]", *_toml(kafka)]), encoding="utf-8")
        command = [sys.executable, "-m", "steadyset", "worker", "--config", str(config), "--log-format", "text"]
        self._logs = [self._scratch.directory / f"worker-{number}.log" for number in range(count)]
        self._running: list[subprocess.Popen[bytes]] = [self._scratch.spawn(command, log) for log in self._logs]

    def check(self) -> None:
        for process, log in zip(self._running, self._logs, strict=False):
            if process.poll() is not None:
                raise BrokerError(f"a worker has stopped: {' '.join(log.read_text().splitlines()[-1:])}")

    def kill_one(self) -> int:
        process = self._running.pop()
        process.kill()
        process.wait()
        return process.pid

    def close(self) -> None:
        self._scratch.close()


def _toml(table: Mapping[str, Any]) -> list[str]:
    return [f"{json.dumps(name)} = {json.dumps(value, ensure_ascii=False)}" for name, value in table.items()]
