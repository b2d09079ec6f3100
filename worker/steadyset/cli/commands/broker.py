"""Runs a real Apache Kafka on loopback until SIGTERM or Ctrl-C.

The first line on stdout is its address. Its data goes with it.
"""

import argparse
import signal
import time

from steadyset.broker import local_broker
from steadyset.cli.output import note
from steadyset.errors import BrokerError
from steadyset.settings.model import Settings

SETTINGS = ()
_TO_START_ONE = "leave out --bootstrap and unset STEADYSET_BOOTSTRAP to start a broker"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --bootstrap or STEADYSET_BOOTSTRAP, it starts nothing and prints that address."


def given_address(settings: Settings) -> str | None:
    return settings.bootstrap if "bootstrap" in settings.model_fields_set else None


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with local_broker(given_address(settings), report=note) as broker:
            if not broker.alive():
                raise BrokerError(f"nothing answers at {broker.address}; {_TO_START_ONE}")
            print(broker.address, flush=True)
            ending = f"Nothing was started; {_TO_START_ONE}" if given_address(settings) else "Ctrl-C ends it"
            note(f"This is {broker.kind}. {ending}. For the other commands:")
            note(f"  export STEADYSET_BOOTSTRAP={broker.address}")
            while broker.alive():
                time.sleep(0.5)
            raise BrokerError(f"the broker at {broker.address} has stopped; start it again")
    except KeyboardInterrupt:
        return 0
