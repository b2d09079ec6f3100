"""Asks a broker whether it is ready, in Kafka's own protocol: this package may not use the client."""

import socket
import struct
from contextlib import suppress

_NAME = struct.pack(">h9s", 9, b"steadyset")
_FIND_COORDINATOR, _INIT_PRODUCER_ID = 10, 22
# API key, version and body. The first two make the broker create its offsets and transaction topics;
# the last makes it fetch a block of producer ids. Else the first client would wait for each.
_REQUESTS = (
    (_FIND_COORDINATOR, 1, _NAME + b"\x00"),
    (_FIND_COORDINATOR, 1, _NAME + b"\x01"),
    (_INIT_PRODUCER_ID, 1, struct.pack(">hi", -1, 1000)),
)
# Timed out; coordinator loading, not available, or elsewhere.
_NOT_YET = {7, 14, 15, 16}


def ready(host: str, port: int) -> bool:
    """Whether a plaintext listener can serve groups and transactions now."""
    try:
        with socket.create_connection((host, port), timeout=5) as link, link.makefile("rb") as replies:
            errors = set()
            for key, version, body in _REQUESTS:
                request = struct.pack(">hhi", key, version, 0) + _NAME + body
                link.sendall(struct.pack(">i", len(request)) + request)
                (size,) = struct.unpack(">H", replies.read(4)[2:])  # These replies are short.
                _correlation, _throttle, error = struct.unpack_from(">iih", replies.read(size))
                errors.add(error)
            return errors.isdisjoint(_NOT_YET)
    except (OSError, struct.error):  # Docker accepts on a published port before anything listens behind it.
        return False


def reachable(addresses: str) -> bool:
    """Whether any of a comma-separated list of brokers accepts a connection."""
    for address in addresses.split(","):
        host, _, port = address.strip().rpartition("://")[2].rpartition(":")
        if not port.isdigit():
            host, port = address.strip(), "9092"
        with (
            suppress(OSError, ValueError),
            socket.create_connection((host.strip("[]"), int(port)), timeout=2),
        ):
            return True
    return False
