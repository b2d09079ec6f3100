"""The demo's processes."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steadyset.broker.scratch import Scratch
from steadyset.errors import BrokerError
from steadyset.settings.problems import dashed


class Crew:
    """Under a watchdog, so that they end with the demo however it ends."""

    def __init__(self, settings: Mapping[str, Any], kafka: Mapping[str, str]) -> None:
        self._scratch = Scratch()
        # In a private file, as a command line would show the Kafka properties' secrets to everyone.
        self._config = self._scratch.directory / "settings.toml"
        self._config.write_text("\n".join([*_toml(settings), "[kafka]", *_toml(kafka)]), encoding="utf-8")
        self._running: list[tuple[str, subprocess.Popen[bytes], Path]] = []

    def start(self, command: str, settings: Mapping[str, Any] | None = None) -> None:
        given = {"config": self._config, "log_format": "text", **(settings or {})}
        flags = [f"--{dashed(name)}={value}" for name, value in given.items()]
        log = self._scratch.directory / f"{command}-{len(self._running)}.log"
        process = self._scratch.spawn([sys.executable, "-m", "steadyset", command, *flags], log)
        self._running.append((command, process, log))

    def check(self) -> None:
        for command, process, log in self._running:
            if process.poll() is not None:
                raise BrokerError(f"`steadyset {command}` has stopped: {' '.join(log.read_text().splitlines()[-1:])}")

    def kill_one(self) -> int:
        _, process, _ = self._running.pop()
        process.kill()
        process.wait()
        return process.pid

    def close(self) -> None:
        self._scratch.close()


def _toml(table: Mapping[str, Any]) -> list[str]:
    return [f"{json.dumps(name)} = {json.dumps(value, ensure_ascii=False)}" for name, value in table.items()]
