"""The real command, but it waits GRACE_SECONDS for a worker of an earlier release to come back."""

import os

from steadyset.cli.main import run_and_exit
from steadyset.kafka.worker import upgrade

if __name__ == "__main__":
    upgrade.GRACE_SECONDS = float(os.environ["GRACE_SECONDS"])
    run_and_exit()
