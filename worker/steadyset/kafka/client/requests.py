"""Finds the requests for new settings that lie in the input, where no worker has reached them yet."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from steadyset.errors import InvalidEventError
from steadyset.events.control import Reconfigure, request_in
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import Scan
from steadyset.records.checkpoints import Marker
from steadyset.records.history import History

_GLANCE = 100_000
"""How many of a partition's last offsets a glance reads."""


def histories_ahead(
    cluster: Cluster, pipeline: str, markers: Mapping[int, Marker], *, glance: bool = False
) -> dict[int, History]:
    """As they will be once the pipeline's workers have caught up.

    A `glance` may miss a request, as it reads only the last records, and waits for no open transaction.
    """
    histories = {number: marker.past for number, marker in markers.items()}
    for number, offset, request in requests_ahead(cluster, markers, glance=glance):
        if request.pipeline == pipeline:
            from steadyset.core.revisions import with_request  # it loads the compiler, which `status` seldom needs

            with suppress(InvalidEventError):
                histories[number] = with_request(markers[number].origin.settings, histories[number], offset, request)
    return histories


def latest_history(cluster: Cluster, pipeline: str, markers: Mapping[int, Marker], *, glance: bool = False) -> History:
    """A request reaches all partitions or none. So it reads only one: of the best informed, the one with least lag."""
    ends = cluster.ends(next(iter(markers.values())).origin.input_topic, markers)
    best = max(markers, key=lambda at: (markers[at].past.last_id, markers[at].processed - ends[at]))
    return histories_ahead(cluster, pipeline, {best: markers[best]}, glance=glance)[best]


def requests_ahead(
    cluster: Cluster, markers: Mapping[int, Marker], *, glance: bool = False
) -> Iterator[tuple[int, int, Reconfigure]]:
    """Each with its partition and its offset, for any pipeline."""
    topic = next(iter(markers.values())).origin.input_topic
    ends, firsts = cluster.ends(topic, markers, stable=glance), cluster.starts(topic, markers)
    starts = {at: max(it.processed, firsts[at], ends[at] - _GLANCE if glance else 0) for at, it in markers.items()}
    if unread := {at: end for at, end in ends.items() if starts[at] < end}:
        with Reader(cluster, topic) as reader:
            for record in Scan(reader, unread, {at: starts[at] for at in unread}):
                if isinstance(request := request_in(record), Reconfigure):
                    yield record.partition(), record.offset(), request
