"""Serves /metrics, /healthz and /readyz."""

import logging
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import generate_latest

from steadyset.service.lifecycle import Lifecycle
from steadyset.service.listening import listen
from steadyset.service.metrics import Metrics

log = logging.getLogger(__name__)


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, lifecycle: Lifecycle, metrics: Metrics) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.lifecycle = lifecycle
        self.metrics = metrics

    def handle_error(self, request: object, client_address: object) -> None:
        log.debug("a request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        lifecycle = self.server.lifecycle
        match self.path.partition("?")[0]:
            case "/metrics":
                self._answer(200, generate_latest(self.server.metrics.registry), "; version=0.0.4")
            case "/healthz":
                self._answer(*((200, b"ok\n") if lifecycle.advancing else (503, b"the loop is stuck\n")))
            case "/readyz":
                phase = "stopping" if lifecycle.stopping else lifecycle.phase
                self._answer(200 if phase == "ready" else 503, f"{phase}\n".encode())
            case _:
                self._answer(404, b"there are /metrics, /healthz and /readyz\n")

    def log_message(self, format: str, *arguments: object) -> None:
        """Probes would drown the log."""

    def _answer(self, status: int, body: bytes, version: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"text/plain{version}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve(host: str, port: int | None, lifecycle: Lifecycle, metrics: Metrics) -> None:
    """Until the process ends."""
    server = _Server(listen(host, port), lifecycle, metrics)
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    log.info("serving /metrics, /healthz and /readyz on %s, port %d", host, server.server_address[1])
