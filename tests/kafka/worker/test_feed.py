"""What a partition is handed of the records that the client has fetched."""

import math
import sys

from steadyset.events.reader import Demands, EventReader
from steadyset.kafka.worker.feed import Feed
from tests.support.pipeline import wait_for

EVENT = {"id": "a", "vector": [1, 2]}


class Recorder:
    demands = None
    position = finished = load = 0
    until, unfinished = sys.maxsize, False

    def __init__(self):
        self.batches = []

    def apply(self, batch, max_load, deadline):
        assert batch.offsets[0] >= self.position
        self.batches.append(list(batch.offsets))
        self.skip_to(batch.offsets[-1] + 1)

    def skip_to(self, offset):
        self.position = max(self.position, offset)


def test_records_that_trickled_in_reach_their_partition_in_one_batch(pipeline):
    feed, partitions = Feed(pipeline.cluster, pipeline.input, EventReader(Demands()), {}), [Recorder(), Recorder()]
    try:
        for number, partition in enumerate(partitions):
            feed.start(number, partition)

        def fetched():
            return pipeline.ends(pipeline.input) == {at: feed._reader.last_known_end(at) for at in (0, 1)}

        for _ in range(3):
            for number in (0, 1):
                pipeline.send(b"key", EVENT, number)
            pipeline.flush()
            wait_for(fetched, "the client's fetch")
        pipeline.open_transaction("events", b"key", b"{}").abort_transaction()
        wait_for(lambda: pipeline.ends(pipeline.input) == {0: 5, 1: 5} and fetched(), "the abort's markers")
        wait_for(lambda: feed.run(math.inf, 1) or [it.position for it in partitions] == [5, 5], "both ends")
    finally:
        feed.close()
    assert [partition.batches for partition in partitions] == [[[0, 1, 2]], [[0, 1, 2]]]
