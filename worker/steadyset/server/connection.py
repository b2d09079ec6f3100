"""Uvicorn's HTTP connection, which is cut if a client stalls or its request is too large."""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_TIMEOUT_SECONDS = 30.0
_MAX_REQUEST_BYTES = 128 * 1_024


class Connection(HttpToolsProtocol):
    """The application cannot do this: it can only close a connection, which waits for the client to read the rest."""

    _request_bytes = 0
    _request_timeout: asyncio.TimerHandle | None = None
    _reading_timeout: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._request_timeout = self._abort_later()

    def data_received(self, data: bytes) -> None:
        self._request_bytes += len(data)
        super().data_received(data)
        if self._request_bytes > _MAX_REQUEST_BYTES:
            self.transport.abort()
        elif self._request_bytes and self._request_timeout is None:
            self._request_timeout = self._abort_later()

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self._request_bytes = 0
        if self._request_timeout:
            self._request_timeout.cancel()
            self._request_timeout = None

    def pause_writing(self) -> None:
        super().pause_writing()
        self._reading_timeout = self._abort_later()

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._reading_timeout:
            self._reading_timeout.cancel()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for timer in filter(None, (self._request_timeout, self._reading_timeout)):
            timer.cancel()

    def _abort_later(self) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(_TIMEOUT_SECONDS, self.transport.abort)
