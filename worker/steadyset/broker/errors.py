"""Why a local broker did not start."""

import re

from steadyset.errors import BrokerError
from steadyset.terminal import printable

_THROWN = re.compile(r"^(?:Caused by: |Exception in thread \S+ )?(?:\w+\.)+(\w+(?:Exception|Error): .+)", re.M)
_PORT_TAKEN = re.compile("address already in use|port is already allocated|ports are not available", re.I)


class NoBrokerError(BrokerError):
    """This machine lacks what it takes to run Kafka."""


class PortTakenError(BrokerError):
    """Another process took a port between our choosing it and Kafka's binding it."""


def failed_start(what: str, log: str) -> BrokerError:
    """An error that quotes the cause from a log: the innermost exception, or else the last line."""
    lines = _THROWN.findall(log) or log.strip().splitlines() or ["its log is empty"]
    kind = PortTakenError if _PORT_TAKEN.search(log) else BrokerError
    return kind(f"{what}: {printable(lines[-1].strip()[:400])}")
