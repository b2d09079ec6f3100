"""Runs Postgres, and Kafka Connect with Debezium, for the tutorial: `python -m tools.postgres_and_connect`."""

import os
import signal
import sys
from contextlib import suppress

from steadyset.broker.config import HOST
from steadyset.errors import BrokerError
from tests.support.debezium import Connect
from tests.support.postgres import USER, Postgres
from tools.deploy_tools import UnavailableError


def report(line):
    print(line, file=sys.stderr)


def main():
    bootstrap = os.environ.get("STEADYSET_BOOTSTRAP")
    if not bootstrap:
        sys.exit("STEADYSET_BOOTSTRAP is not set; run the `export` line that `steadyset broker` prints")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), Postgres() as postgres, Connect(bootstrap, report) as connect:
            report("Postgres and Kafka Connect are up. Ctrl-C stops them and deletes their data.")
            variables = f"PGHOST={HOST} PGPORT={postgres.port} PGUSER={USER} CONNECT=http://{HOST}:{connect.port}"
            print(f"export {variables}", flush=True)
            signal.pause()
    except UnavailableError as error:
        sys.exit(f"no Postgres: {error}")
    except BrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
