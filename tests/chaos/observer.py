"""Notes when a read_committed reader sees each partition's commits."""

import itertools
import time

from confluent_kafka import OFFSET_BEGINNING

from steadyset.kafka.client.reader import Reader
from steadyset.records.checkpoints import MARKER_KEY, decode_marker
from tests.support.background import Background


class Observer(Background):
    """Each transaction writes one marker to each of its partitions."""

    def __init__(self, pipeline):
        self.commit_times = {number: [] for number in range(pipeline.partitions)}
        self.processed = {}
        self.changes = 0
        # A bare consumer can stop fetching after a broker's restart, which would pass for a stuck partition.
        self._changes = Reader(pipeline.cluster, pipeline.topic("changes"))
        self._checkpoints = Reader(pipeline.cluster, pipeline.topic("checkpoints"))
        for reader in (self._changes, self._checkpoints):
            reader.assign(dict.fromkeys(self.commit_times, OFFSET_BEGINNING))
        super().__init__(self._read)

    @property
    def commits(self):
        return sum(map(len, self.commit_times.values()))

    def all_committed_after(self, moment):
        return all(times and times[-1] > moment for times in self.commit_times.values())

    def longest_pause(self, partitions, since):
        """Its start and end, among the pauses in these partitions' commits that ended after `since`."""
        pauses = (pause for number in partitions for pause in itertools.pairwise(self.commit_times[number]))
        return max((pause for pause in pauses if pause[1] > since), key=lambda pause: pause[1] - pause[0])

    def close(self):
        self.stop()
        self._changes.close()
        self._checkpoints.close()

    def _read(self):
        self.changes += sum(len(run) for run in self._changes.read(1_000, 0) if not run[0].error())
        for message in itertools.chain(*self._checkpoints.read(1_000, 0.02)):
            if not message.error() and message.key() == MARKER_KEY:
                self.commit_times[message.partition()].append(time.monotonic())
                self.processed[message.partition()] = decode_marker(message.value()).processed
