"""Reads every key's summary from a topic that is written and compacted meanwhile. docs/subscribing.md has the steps."""

from collections.abc import Callable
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


@dataclass(frozen=True)
class Current:
    latest: dict[Place, Snapshot | int | ConsistencyError]
    """For a closed key, the offset at which it was closed. For a record that cannot be read, why."""
    starts: dict[int, int]
    """In the changes topic. The summaries include every change below these offsets."""
    ends: dict[int, int]
    """And none from these on."""


def summary_in(message: Message) -> Snapshot | int | ConsistencyError:
    """As `Current.latest` has it."""
    if message.value() is None:
        return closed_at(message.headers())
    try:
        return decode_output(Snapshot, message.key(), message.value())
    except ConsistencyError as error:
        return error


def offset_of(summary: Snapshot | int | ConsistencyError) -> int:
    """Of the last event that it includes."""
    return summary.offset if isinstance(summary, Snapshot) else summary if isinstance(summary, int) else -1


def read_summaries(cluster: Cluster, topics: Topics, wanted: Callable[[Message], bool]) -> Current:
    """Compaction takes a key's summary from under a reader only if the key changes, and the changes say which did."""
    partitions = partitions_of(cluster, topics.changes)
    # 1. Note where the changes stand.
    starts = cluster.ends(topics.changes, partitions, stable=True)
    latest: dict[Place, Snapshot | int | ConsistencyError] = {}
    due: dict[Place, int] = {}
    with Reader(cluster, topics.summaries) as summaries, Reader(cluster, topics.changes) as changes:
        summaries_read, changes_read = dict[int, int](), starts
        behind: set[Place] | None = None
        while behind != set():
            # 2. Read the summaries up to their end.
            ends = cluster.ends(topics.summaries, partitions_of(cluster, topics.summaries))
            news = {_place(message): message for message in filter(wanted, Scan(summaries, ends, summaries_read))}
            latest |= {place: summary_in(message) for place, message in news.items()}
            summaries_read = ends
            # 3. See which keys changed meanwhile, and go back to step 2 while one has no summary from after step 1.
            ends, changed = cluster.ends(topics.changes, partitions), set()
            for message in filter(wanted, Scan(changes, ends, changes_read)):
                with suppress(ConsistencyError):  # whoever follows the changes reports it
                    change, place = decode_output(Change, message.key(), message.value()), _place(message)
                    changed.add(place)
                    due.setdefault(place, change.offset)
                    if change.closed and offset_of(latest.get(place, -1)) < change.offset:
                        latest[place] = change.offset  # its tombstone may be gone before we reach it
            changes_read = ends
            suspects = changed if behind is None else changed & behind
            behind = {place for place in suspects if offset_of(latest.get(place, -1)) < due[place]}
    return Current(latest, starts, changes_read)


def _place(message: Message) -> Place:
    return message.partition(), message.key() or b""
