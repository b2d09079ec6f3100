"""A worker or router that dies by SIGKILL after the step CRASH_AFTER of its first transaction with results."""

import os
import signal
import sys

from steadyset.cli.main import main
from steadyset.kafka.worker import transactions


class Crashing(transactions.Transaction):
    def _produce(self, records):
        self.armed = any(topic.endswith((".changes", ".events")) for topic, *_ in records)
        self.after("records", super()._produce(records))

    def _send_offsets(self, offsets, group):
        self.after("offsets", super()._send_offsets(offsets, group))

    def _commit(self, offsets, group):
        return self.after("commit", super()._commit(offsets, group))

    def after(self, step, result):
        if self.armed and step == os.environ["CRASH_AFTER"]:
            self._producer.flush()
            os.kill(os.getpid(), signal.SIGKILL)
        return result


if __name__ == "__main__":
    transactions.Transaction = Crashing
    sys.exit(main())
