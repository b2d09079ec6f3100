"""Opens the port of a long-running command."""

import errno
import os
import socket

from steadyset.errors import SettingsError

_FIRST_PORT = 9464
_PORTS_TRIED = 100
_BACKLOG = 2_048


def listen(host: str, port: int | None) -> socket.socket:
    """With no port given, it takes the first that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both_versions = host == "::" and socket.has_dualstack_ipv6()
    candidates = iter([*range(_FIRST_PORT, _FIRST_PORT + _PORTS_TRIED), 0] if port is None else [port])
    while True:
        candidate = next(candidates)
        try:
            return socket.create_server(
                (host, candidate), family=family, backlog=_BACKLOG, dualstack_ipv6=both_versions
            )
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                continue
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host is known"
            raise SettingsError(
                f"cannot listen on {host}, port {candidate}: {cause}; give another --http-host or --http-port"
            ) from None


def address_of(listener: socket.socket) -> str:
    """For a browser on this machine."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
