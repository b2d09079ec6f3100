"""Closes keys for good, and tells how long Kafka keeps what has been written of them."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Mapping

from steadyset.events.control import ERASE_HEADER
from steadyset.events.reshape import STANDARD_HEADER
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import members, older_members
from steadyset.kafka.client.markers import latest_markers, topics_of
from steadyset.kafka.client.summaries import read_summaries
from steadyset.kafka.client.topics import configuration, partitions_of
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.checkpoints import Marker

_FOR_EVER = 2**62
_UNITS = {"day": 86_400_000, "hour": 3_600_000, "minute": 60_000, "second": 1_000}


class Erasing:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._topics = cluster, topics_of(cluster)
        self._partitions = partitions_of(cluster, self._topics.input)
        partitions_of(cluster, self._topics.checkpoints)  # so that a wrong name closes no other pipeline's keys
        self._since: dict[int, int] = {}
        self._ends: dict[int, int] = {}

    def strangers(self, keys: Collection[bytes]) -> list[bytes]:
        """Those that have no summary."""
        wanted = set(keys)
        found = read_summaries(self._cluster, self._topics, lambda record: record.key() in wanted).drain()
        known = {key for (_, key), summary in found if not isinstance(summary, int)}
        return [key for key in keys if key not in known]

    def send(self, keys: Iterable[bytes]) -> None:
        """To every partition, as producers differ in where they put a key."""
        publisher = Publisher(self._cluster, self._topics.input)
        self._since = self._cluster.ends(self._topics.input, self._partitions)
        for key in keys:
            for number in self._partitions:
                publisher.send(key, None, [STANDARD_HEADER, ERASE_HEADER], number)
        publisher.flush()
        self._ends = self._cluster.ends(self._topics.input, self._partitions)

    def wait(self) -> bool:
        """Until all is done. False once there is no worker that would do it, or would say so."""
        while True:
            markers = latest_markers(self._cluster, self._topics.checkpoints)
            if all(number in markers and self._is_done(number, markers[number]) for number in self._partitions):
                return True
            if not members(self._cluster, "") or older_members(self._cluster, self._topics.input):
                return False
            time.sleep(0.2)

    def remains(self) -> Iterator[tuple[str, str, str]]:
        """Each topic, with what it still has and until when."""
        topics = self._topics
        for topic, what in ((topics.summaries, "old summaries"), (topics.checkpoints, "old state and vectors")):
            config = configuration(self._cluster, topic)
            yield topic, what, _until_compacted(config)
            yield topic, "the key's name", _until_the_tombstone_goes(config)
        logs = (topics.changes, "changes"), (topics.dead_letters, "refused events"), (topics.input, "events")
        for topic, what in logs:
            config = configuration(self._cluster, topic)
            is_deleted = "delete" in config.get("cleanup.policy", "delete")
            yield topic, what, _until_deleted(config) if is_deleted else _until_compacted(config)

    def _is_done(self, number: int, marker: Marker) -> bool:
        if not (erasure := marker.erasure):
            return False
        return erasure.done and erasure.offset >= self._since[number] and marker.processed >= self._ends[number]


def _until_compacted(config: Mapping[str, str]) -> str:
    """Kafka compacts no segment that is still open, and only a write closes one."""
    if lag := _period(config, "max.compaction.lag.ms"):
        return f"its partition's first write after {lag}"
    return "no set time; set max.compaction.lag.ms"


def _until_the_tombstone_goes(config: Mapping[str, str]) -> str:
    if retention := _period(config, "delete.retention.ms"):
        return f"the next compaction after a further {retention}"
    return "for ever; set delete.retention.ms"


def _until_deleted(config: Mapping[str, str]) -> str:
    """Kafka deletes a segment once its newest record is too old."""
    retention, segment = _period(config, "retention.ms"), _period(config, "segment.ms")
    if retention and segment:
        return f"{retention} from now, plus up to {segment}"
    return "no set time; set retention.ms and segment.ms"


def _period(config: Mapping[str, str], setting: str) -> str | None:
    """In words, rounded up, and with the setting's name. None for one that has no end."""
    if not 0 <= (milliseconds := int(config.get(setting) or -1)) < _FOR_EVER:
        return None
    unit = next((unit for unit, size in _UNITS.items() if milliseconds >= 2 * size), "second")
    count = math.ceil(milliseconds / _UNITS[unit])
    return f"{count:,} {unit}{'' if count == 1 else 's'} ({setting})"
