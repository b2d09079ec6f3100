"""Puts the routes, the probes and the page together as an ASGI application."""

from collections.abc import Awaitable
from pathlib import Path

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from steadyset.server.access import Access
from steadyset.server.hub import Hub
from steadyset.server.openapi import document
from steadyset.server.routes import JSON, Routes
from steadyset.server.wire import as_json
from steadyset.service.metrics import ServerMetrics

_PAGE = Path(__file__).with_name("page")
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_ON_EVERY_RESPONSE = [(b"cache-control", b"no-cache"), (b"x-content-type-options", b"nosniff")]
_CLEARER_ERRORS = {
    "Not Found": "there is no such route; /openapi.json lists them",
    "Method Not Allowed": "this server only reads; use GET",
}


class _AnyKey(PathConvertor):
    regex = r"[\s\S]*"  # the usual one stops at a line break


register_url_convertor("any_key", _AnyKey())


def application(hub: Hub, access: Access, max_streams: int) -> ASGIApp:
    async def readiness(request: Request) -> Response:
        phase = hub.phase
        return PlainTextResponse(f"{phase}\n", 200 if phase == "ready" else 503)

    async def metrics(request: Request) -> Response:
        return Response(generate_latest(hub.metrics.registry), media_type="text/plain; version=0.0.4")

    reading = Routes(hub, access, max_streams)
    page = HTMLResponse((_PAGE / "index.html").read_bytes(), headers={"Content-Security-Policy": _POLICY})
    routes = [
        Route("/summaries/{key:any_key}", reading.summary),  # routes are tried in order, so the busiest is first
        Route("/healthz", PlainTextResponse("ok\n"), methods=["GET"]),
        Route("/summaries", reading.summaries),
        Route("/changes", reading.changes),
        Route("/readyz", readiness),
        Route("/metrics", metrics),
        Route("/openapi.json", Response(as_json(document()), media_type=JSON), methods=["GET"]),
        Route("/", page, methods=["GET"]),
        Mount("/page", StaticFiles(directory=_PAGE)),
    ]
    middleware = [Middleware(_EveryResponse, hub.metrics)]
    if access.origins:
        allowed = ["Authorization", "If-None-Match", "Cache-Control"]
        middleware.append(
            Middleware(CORSMiddleware, access.origins, ["GET", "HEAD"], allowed, expose_headers=["ETag", "Retry-After"])
        )
    app = Starlette(routes=routes, middleware=middleware, exception_handlers={HTTPException: _refusal})
    app.router.redirect_slashes = False  # a redirect would trust the Host header
    return app


async def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    content = as_json({"error": _CLEARER_ERRORS.get(error.detail, error.detail)})
    return Response(content, error.status_code, error.headers, JSON)


class _EveryResponse:
    """Adds the common headers to each response, and counts it."""

    def __init__(self, app: ASGIApp, metrics: ServerMetrics) -> None:
        self._app = app
        self._responses = metrics.responses

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        def send_marked(message: Message) -> Awaitable[None]:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_ON_EVERY_RESPONSE]
                self._responses[message["status"] // 100].inc()
            return send(message)

        await self._app(scope, receive, send_marked)
