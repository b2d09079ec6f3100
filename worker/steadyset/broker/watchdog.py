"""A script that cleans up after a parent who died: `watchdog.py PARENT_PID DIRECTORY [COMMAND...]`.

It leads a process group. Once the parent is gone it kills that group, runs the command and removes
the directory. It imports only the standard library, to start at once and stay small.
"""

import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path


def main(parent: int, directory: Path, command: list[str]) -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    # Stdin ends when the parent does, unless a fork of the parent still holds the pipe.
    while os.getppid() == parent and not select.select([sys.stdin], [], [], 0.5)[0]:
        pass

    # A leader cannot leave its group, so a fork steps out to do the killing.
    group = os.getpid()
    if os.fork():
        os.wait()
        return
    os.setsid()
    os.killpg(group, signal.SIGKILL)

    if command:
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(command, timeout=60)
    # A dying process may still add a file.
    deadline = time.monotonic() + 10
    while directory.exists() and time.monotonic() < deadline:
        shutil.rmtree(directory, ignore_errors=True)
        time.sleep(0.05)


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
