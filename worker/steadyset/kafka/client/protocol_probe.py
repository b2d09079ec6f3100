"""Finds out whether a listener speaks another security protocol than the client."""

import socket
import ssl
import struct
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

from confluent_kafka import KafkaError

from steadyset.errors import BrokerError

_TIMEOUT_SECONDS = 2.0


def require_protocol(address: str, ours: str) -> None:
    """To the client, the wrong protocol looks like an outage. Only an answer in another one tells them apart."""
    uses_tls = ours.endswith("SSL")
    theirs = _protocol_at(address, tls=uses_tls) or _protocol_at(address, tls=not uses_tls)
    if theirs and ours not in theirs:
        raise BrokerError(
            f"cannot connect to Kafka: {address} does not speak {ours}; "
            f"set the Kafka property security.protocol to {' or '.join(theirs)}, or give another --bootstrap"
        )


def _protocol_at(address: str, *, tls: bool) -> list[str]:
    """Those that the listener may speak; none if it does not answer. It is sent no credentials."""
    plain = "SSL" if tls else "PLAINTEXT"
    possible = []
    with suppress(OSError, ValueError, struct.error), ExitStack() as stack:
        place = urlsplit(f"//{address.rpartition('://')[2]}")
        link = stack.enter_context(socket.create_connection((place.hostname, place.port or 9092), _TIMEOUT_SECONDS))
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # trust is the real client's business
            link = stack.enter_context(context.wrap_socket(link, server_hostname=place.hostname))
            possible = [f"SASL_{plain}", plain]  # it may yet hang up, for want of a client certificate
        # SaslHandshake (key 17, version 1), with no client id and no mechanism. The error tells if SASL is spoken.
        link.sendall(struct.pack(">ihhihh", 12, 17, 1, 1, 0, 0))
        _, correlation, code = struct.unpack(">iih", link.recv(10))
        if correlation == 1:
            return [f"SASL_{plain}" if code == KafkaError.UNSUPPORTED_SASL_MECHANISM else plain]
    return possible
