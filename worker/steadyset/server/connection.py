"""Uvicorn's HTTP connection, with an end for clients that hold one and do nothing."""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

PATIENCE_SECONDS = 30.0
MAX_REQUEST_BYTES = 128 * 1_024


class Connection(HttpToolsProtocol):
    """An application can only close a connection, and closing waits for the client to read what is buffered."""

    _request_bytes = 0
    _request_due: asyncio.TimerHandle | None = None
    _reading_due: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._request_due = self._abort_later()

    def data_received(self, data: bytes) -> None:
        self._request_bytes += len(data)
        super().data_received(data)
        if self._request_bytes > MAX_REQUEST_BYTES:
            self.transport.abort()
        elif self._request_bytes and self._request_due is None:
            self._request_due = self._abort_later()

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self._request_bytes = 0
        if self._request_due:
            self._request_due.cancel()
            self._request_due = None

    def pause_writing(self) -> None:
        super().pause_writing()
        self._reading_due = self._abort_later()

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._reading_due:
            self._reading_due.cancel()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for timer in filter(None, (self._request_due, self._reading_due)):
            timer.cancel()

    def _abort_later(self) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(PATIENCE_SECONDS, self.transport.abort)
