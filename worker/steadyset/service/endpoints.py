"""Serves /metrics, /healthz and /readyz."""

import errno
import logging
import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

from prometheus_client import generate_latest

from steadyset.errors import SettingsError
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.metrics import Metrics

FIRST_PORT = 9464
_PORTS_TRIED = 100

log = logging.getLogger(__name__)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, lifecycle: Lifecycle, metrics: Metrics) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.lifecycle = lifecycle
        self.metrics = metrics
        super().__init__((host, port), _Handler)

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
    """Until the process ends. With no port given, it takes the first that is free."""
    for candidate in [*range(FIRST_PORT, FIRST_PORT + _PORTS_TRIED), 0] if port is None else [port]:
        try:
            server = _Server(host, candidate, lifecycle, metrics)
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                continue
            raise SettingsError(
                f"cannot listen on {host}, port {candidate}: {error.strerror}; give another --http-host or --http-port"
            ) from None
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        log.info("serving /metrics, /healthz and /readyz on %s, port %d", host, server.server_address[1])
        return
