"""Reads every key's summary from a topic that is written and compacted meanwhile. docs/subscribing.md has the steps."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Message, Reader
from steadyset.kafka.client.scan import Scan
from steadyset.kafka.client.topics import Topics, partitions_of
from steadyset.records.outputs import Change, Snapshot, closed_at, decode_output

Place = tuple[int, bytes]
"""A partition, and a key in it."""

Found = Snapshot | int | ConsistencyError
"""For a closed key, the offset at which it was closed. For a record that cannot be read, why."""


@dataclass(frozen=True)
class Current:
    _latest: dict[Place, bytes | int]
    """Still encoded, which takes a third of the memory."""
    starts: dict[int, int]
    """In the changes topic. The summaries include every change below these offsets."""
    ends: dict[int, int]
    """And none from these on."""
    reached: dict[Place, int]
    """For each key with a change between the two, the offset of the last event that its summary includes."""

    def drain(self) -> Iterator[tuple[Place, Found]]:
        """Lets go of each summary as it hands it out, so that they are never all held twice."""
        for place in list(self._latest):
            yield place, _decoded(place[1], self._latest.pop(place))


def summary_in(message: Message) -> Found:
    return _decoded(message.key(), _content(message))


def offset_of(summary: Found) -> int:
    """Of the last event that it includes."""
    return summary.offset if isinstance(summary, Snapshot) else summary if isinstance(summary, int) else -1


def read_summaries(cluster: Cluster, topics: Topics, wanted: Callable[[Message], bool]) -> Current:
    """Compaction can make us miss a key's summary only if the key changes meanwhile, so it reads the changes too."""
    partitions = partitions_of(cluster, topics.changes)
    # 1. Note where the changes stand.
    starts = cluster.ends(topics.changes, partitions, stable=True)
    latest: dict[Place, bytes | int] = {}
    due: dict[Place, int] = {}

    def reached(place: Place) -> int:
        return offset_of(_decoded(place[1], latest.get(place, -1)))

    with Reader(cluster, topics.summaries) as summaries, Reader(cluster, topics.changes) as changes:
        summaries_read, changes_read = dict[int, int](), starts
        behind: set[Place] | None = None
        while behind != set():
            # 2. Read the summaries up to their end.
            ends = cluster.ends(topics.summaries, partitions_of(cluster, topics.summaries))
            for message in filter(wanted, Scan(summaries, ends, summaries_read)):
                latest[_place(message)] = _content(message)
            summaries_read = ends
            # 3. See which keys changed meanwhile, and go back to step 2 while one has no summary from after step 1.
            ends, changed = cluster.ends(topics.changes, partitions), set()
            for message in filter(wanted, Scan(changes, ends, changes_read)):
                with suppress(ConsistencyError):  # whoever follows the changes reports it
                    change, place = decode_output(Change, message.key(), message.value()), _place(message)
                    changed.add(place)
                    due.setdefault(place, change.offset)
                    if change.closed and reached(place) < change.offset:
                        latest[place] = change.offset  # its tombstone may be gone before we reach it
            changes_read = ends
            suspects = changed if behind is None else changed & behind
            behind = {place for place in suspects if reached(place) < due[place]}
    return Current(latest, starts, changes_read, {place: reached(place) for place in due})


def last_summary(cluster: Cluster, topics: Topics, partition: int, key: bytes) -> Snapshot | None:
    """For the partition's owner, which alone could change it. It reads the whole partition."""
    found: Found | None = None
    with Reader(cluster, topics.summaries) as reader:
        for message in Scan(reader, cluster.ends(topics.summaries, [partition])):
            found = summary_in(message) if message.key() == key else found
    return found if isinstance(found, Snapshot) else None


def _content(message: Message) -> bytes | int:
    value: bytes | None = message.value()
    return closed_at(message.headers()) if value is None else value


def _decoded(key: bytes | None, content: bytes | int) -> Found:
    try:
        return content if isinstance(content, int) else decode_output(Snapshot, key, content)
    except ConsistencyError as error:
        return error


def _place(message: Message) -> Place:
    return message.partition(), message.key() or b""
