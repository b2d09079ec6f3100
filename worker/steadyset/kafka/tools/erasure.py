"""Closes keys for good, and tells how long Kafka keeps what has been written of them."""

import time
from collections.abc import Iterable, Iterator

from steadyset.events.control import ERASE_HEADER
from steadyset.events.reshape import STANDARD_HEADER
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import members, older_members
from steadyset.kafka.client.markers import latest_markers, topics_of
from steadyset.kafka.client.topics import configuration, partitions_of
from steadyset.kafka.tools.publisher import Publisher

_FOR_EVER = 2**62
_UNITS = {"days": 86_400_000, "hours": 3_600_000, "minutes": 60_000, "seconds": 1_000}


class Erasing:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._topics = cluster, topics_of(cluster)
        self._partitions = partitions_of(cluster, self._topics.input)
        partitions_of(cluster, self._topics.checkpoints)  # so that a wrong name closes no other pipeline's keys
        self._since: dict[int, int] = {}
        self._ends: dict[int, int] = {}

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
            done = [
                it.erasure
                and it.erasure.done
                and it.erasure.offset >= self._since[at]
                and it.processed >= self._ends[at]
                for at, it in markers.items()
            ]
            if sum(map(bool, done)) == len(self._partitions):
                return True
            if not members(self._cluster, "") or older_members(self._cluster, self._topics.input):
                return False
            time.sleep(0.2)

    def remains(self) -> Iterator[tuple[str, str, str]]:
        """Each topic, with what it still has and for how long."""
        topics = self._topics
        for topic, what in ((topics.summaries, "old summaries"), (topics.checkpoints, "old state and vectors")):
            config = configuration(self._cluster, topic)
            lag = _period(config.get("max.compaction.lag.ms"))
            bound = f"within {lag}" if lag else "at no set time; set max.compaction.lag.ms"
            yield topic, what, f"it is compacted: {bound}"
            yield topic, "the key's name", f"{_period(config.get('delete.retention.ms')) or 'for ever'} after that"
        for topic, what in (
            (topics.changes, "changes"),
            (topics.dead_letters, "refused events"),
            (topics.input, "events"),
        ):
            config = configuration(self._cluster, topic)
            retention, segment = _period(config.get("retention.ms")), _period(config.get("segment.ms"))
            if "delete" not in config.get("cleanup.policy", "delete"):
                yield topic, what, "it is compacted"
            elif retention:
                yield (
                    topic,
                    what,
                    f"{retention} from now (retention.ms)" + f", plus up to {segment} (segment.ms)" * bool(segment),
                )
            else:
                yield topic, what, "for ever; set retention.ms"


def _period(milliseconds: str | None) -> str | None:
    """None for one that has no end."""
    if milliseconds is None or not 0 <= (length := int(milliseconds)) < _FOR_EVER:
        return None
    unit = next((unit for unit, size in _UNITS.items() if length >= 2 * size), "seconds")
    return (
        f"{length / _UNITS[unit]:,.3g} {unit}"
        if length < 1_000 * _UNITS[unit]
        else f"{length // _UNITS[unit]:,} {unit}"
    )
