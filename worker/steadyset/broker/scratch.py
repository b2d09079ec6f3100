"""A temporary directory and child processes that cannot outlive this process."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_WATCHDOG = Path(__file__).with_name("watchdog.py")


class Scratch:
    """Children join a watchdog's process group, which also keeps a terminal's Ctrl-C from them.

    Should this process die before `close`, the watchdog cleans up and runs `if_orphaned`.
    """

    def __init__(self, *, under: Path | None = None, if_orphaned: Sequence[str] = ()) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="steadyset-kafka-", dir=under)).absolute()
        self._children: list[subprocess.Popen[bytes]] = []
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", _WATCHDOG, str(os.getpid()), self.directory, *if_orphaned],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def spawn(self, command: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
        with log.open("wb") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=self._watchdog.pid,
            )
        self._children.append(child)
        return child

    def run(self, command: Sequence[str], seconds: float) -> str | None:
        """Runs a command to its end. Returns its output if it failed, else None."""
        log = self.directory / "command.log"
        child = self.spawn(command, log)
        try:
            return log.read_text(errors="replace") if child.wait(seconds) else None
        except subprocess.TimeoutExpired:
            child.kill()
            return f"it did not finish in {seconds:g} s"

    def close(self) -> None:
        if self._watchdog.returncode is not None:
            return
        for child in self._children:
            child.kill()
            child.wait()
        shutil.rmtree(self.directory, ignore_errors=True)
        # The watchdog goes last, in case we are killed on the way. macOS refuses a group of zombies.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._watchdog.pid, signal.SIGKILL)
        self._watchdog.communicate()
