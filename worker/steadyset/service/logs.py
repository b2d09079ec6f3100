"""Logs on stderr: readable on a terminal, JSON elsewhere."""

import json
import logging
import math
import sys
import time
from collections import Counter
from datetime import UTC, datetime

from steadyset.terminal import printable


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():7} {printable(record.message)}"


def configure(level: str, format: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    as_text = format == "text" or (format == "auto" and sys.stderr.isatty())
    handler.setFormatter(_Text() if as_text else _Json())
    for name, lowest in (("steadyset", level), ("uvicorn", "error")):  # any client can make uvicorn warn
        logger = logging.getLogger(name)
        logger.handlers = [handler]
        logger.setLevel(lowest.upper())


class Throttle:
    """Lets one warning of each kind through per interval, so that a flood makes few lines."""

    def __init__(self, logger: logging.Logger, seconds: float = 30.0) -> None:
        self._logger = logger
        self._seconds = seconds
        self._last: dict[str, float] = {}
        self._held_back: Counter[str] = Counter()

    def warning(self, kind: str, message: str, *arguments: object, counted: bool = True) -> None:
        """Unless `counted` is False, as for a lasting state, the next line says how many were held back."""
        now = time.monotonic()
        if now - self._last.get(kind, -math.inf) < self._seconds:
            if counted:
                self._held_back[kind] += 1
            return
        self._last[kind] = now
        more = self._held_back.pop(kind, 0)
        self._logger.warning(message + (f" (and {more:,} more like it)" if more else ""), *arguments)

    def flush(self, *, all: bool = False) -> None:
        """Says how many were held back of each kind that has since gone quiet."""
        now = time.monotonic()
        for kind in [kind for kind in self._held_back if all or now - self._last[kind] >= self._seconds]:
            self._logger.warning("%s: %d more like the last one", kind, self._held_back.pop(kind))
