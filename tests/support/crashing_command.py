"""A command with small transactions, which dies by SIGKILL at the moment CRASH_AT.

The moments count from 0: before the first commit, after it, before the second, and so on.
"""

import itertools
import os
import signal
import sys

from steadyset.cli.main import main
from steadyset.kafka.tools import takeover, transactions

_moments = itertools.count()


class Crashing:
    def __init__(self, producer):
        self._producer = producer

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def commit_transaction(self, seconds):
        self._producer.flush()
        self._pass_a_moment()
        self._producer.commit_transaction(seconds)
        self._pass_a_moment()

    def _pass_a_moment(self):
        if next(_moments) == int(os.environ["CRASH_AT"]):
            os.kill(os.getpid(), signal.SIGKILL)


class Transactions(transactions.Transactions):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._producer = Crashing(self._producer)


if __name__ == "__main__":
    transactions.Transactions, takeover._TRANSACTION_BYTES = Transactions, int(os.environ["TRANSACTION_BYTES"])
    sys.exit(main())
