"""The routes that give summaries and changes."""

import hashlib
from collections.abc import Collection
from urllib.parse import quote, unquote_to_bytes, urlencode

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from steadyset.limits import MAX_PAGE_BYTES
from steadyset.server.access import Access
from steadyset.server.hub import Hub
from steadyset.server.query import keys_wanted, page_wanted
from steadyset.server.table import Table
from steadyset.terminal import quoted

JSON = "application/json"
_RETRY_SOON = {"Retry-After": "1"}
# X-Accel-Buffering keeps nginx from collecting events before it passes them on.
_STREAM_HEADERS = {"Content-Type": "text/event-stream; charset=utf-8", "X-Accel-Buffering": "no"}


class Routes:
    def __init__(self, hub: Hub, access: Access, max_streams: int) -> None:
        self._hub = hub
        self._access = access
        self._max_streams = max_streams

    async def summary(self, request: Request) -> Response:
        table = self._table_for(request)
        # The framework's own path is text, and has lost any bytes that are not.
        key = unquote_to_bytes(request.scope["raw_path"])[len("/summaries/") :]
        if (content := table.json.get(key)) is None:
            raise HTTPException(404, f"there is no summary for the key {quoted(key)}")
        # A hash and not `seq`, as `seq` starts again when a key is reopened.
        tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
        if any(tag in tags or tags == "*" for tags in request.headers.getlist("if-none-match")):
            return Response(status_code=304, headers={"ETag": tag})
        return Response(content, headers={"ETag": tag}, media_type=JSON)

    async def summaries(self, request: Request) -> Response:
        table = self._table_for(request)
        prefix, after, limit = page_wanted(request.scope)
        page: list[bytes] = []
        size, next_page = 0, b"null"
        for key in table.keys_after(after, prefix):
            if len(page) == limit or size >= MAX_PAGE_BYTES:
                query = urlencode({"prefix": prefix, "after": after, "limit": limit}, quote_via=quote)
                next_page = f'"/summaries?{query}"'.encode()
                break
            page.append(table.json[key])
            size, after = size + len(page[-1]), key
        return Response(b'{"summaries":[%b],"next":%b}' % (b",".join(page), next_page), media_type=JSON)

    async def changes(self, request: Request) -> Response:
        """It is accepted while the summaries load, and waits: an EventSource that is refused never tries again."""
        self._access.require(request, token_in_query=True)
        keys = keys_wanted(request.scope)
        if len(self._hub.streams) >= self._max_streams:
            cause = f"{self._max_streams} streams are open, which is max-streams; try again, or another replica"
            raise HTTPException(503, cause, _RETRY_SOON)
        return Response(headers=_STREAM_HEADERS) if request.method == "HEAD" else _EventStream(self._hub, keys)

    def _table_for(self, request: Request) -> Table:
        self._access.require(request)
        if self._hub.table is None:
            raise HTTPException(
                503, "the summaries are not loaded yet; try again, and see the server's log", _RETRY_SOON
            )
        return self._hub.table


class _EventStream(Response):
    """Holds its place in the hub for just as long as it is being sent."""

    def __init__(self, hub: Hub, keys: Collection[bytes] | None) -> None:
        super().__init__()
        self._hub = hub
        self._keys = keys

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._hub.open(self._keys) as chunks:
            await StreamingResponse(chunks, headers=_STREAM_HEADERS)(scope, receive, send)
