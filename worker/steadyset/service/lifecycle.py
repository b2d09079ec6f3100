"""Whether a long-running command is advancing, and whether it has been asked to stop."""

import logging
import os
import signal
import threading
import time
from types import FrameType
from typing import Literal

_STUCK_SECONDS = 60.0
_SILENCE_SECONDS = 5.0
_LAST_RESORT_SECONDS = 25.0

log = logging.getLogger(__name__)


class Lifecycle:
    def __init__(self) -> None:
        self.stopping = False
        self.signal: int | None = None
        self.phase: Literal["starting", "joining", "restoring", "ready"] = "starting"
        self.last_beat = time.monotonic()
        """When the loop last turned, be it only to wait for the broker."""
        self._last_progress: float | None = None

    @property
    def advancing(self) -> bool:
        return time.monotonic() - self.last_beat < _STUCK_SECONDS

    def stop_on_signals(self) -> None:
        """The handler only sets `stopping`, as an exception would lose the batch that is being applied."""
        signal.signal(signal.SIGTERM, self._signalled)
        signal.signal(signal.SIGINT, self._signalled)

    def beat(self) -> None:
        self.last_beat = self._last_progress = time.monotonic()

    def out_of_patience(self) -> bool:
        """Whether to give up waiting for Kafka: after a stop, unless the loop has just turned and may still commit."""
        now = time.monotonic()
        if threading.current_thread() is threading.main_thread():  # a loop that waits for Kafka is not stuck
            self.last_beat = now
        return self.stopping and (self._last_progress is None or now - self._last_progress > _SILENCE_SECONDS)

    def _signalled(self, number: int, frame: FrameType | None) -> None:
        if not self.stopping:
            self.stopping, self.signal = True, number
            timer = threading.Timer(_LAST_RESORT_SECONDS, _exit_now)
            timer.daemon = True
            timer.start()


def _exit_now() -> None:
    log.error(
        "could not stop within %.0f s, and exits now; the next owner replays what was not committed",
        _LAST_RESORT_SECONDS,
    )
    os._exit(1)
