"""Checks that each shared vector that a key refers to is there, and that each that is there has its holders."""

from collections import Counter
from collections.abc import Iterator

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import Scan
from steadyset.kafka.client.topics import partitions_of
from steadyset.kafka.tools.audit import Offence
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import HOLDERS, KEY, VECTOR, decode_key
from steadyset.records.restoring import Collector
from steadyset.records.vectors import split_ids

_READS, _CATCH_UPS = 2, 4


class References(Backend):
    """Keeps of a key only the ids that it refers to, and nothing of a vector."""

    def put(self, name: bytes, body: bytes) -> None:
        super().put(name, decode_key(body).vectors if name[:1] == KEY else body if name[:1] == HOLDERS else b"")


def offences_in(collector: Collector, partition: int) -> Iterator[Offence]:
    """The collector's backend is `References`."""
    vectors, found, counted = collector.entries[VECTOR], Counter[bytes](), dict(collector.holders())
    for key in collector.entries[KEY]:
        found.update(ids := split_ids(collector.backend.get(KEY + key)))
        if gone := set(ids).difference(vectors):
            yield Offence("missing-vector", key, partition, None, f"it refers to {min(gone).hex()}, which is gone")
    for id in vectors:
        if found[id] != (holders := counted.get(id, 1)):
            detail = f"{found[id]} keys refer to the vector {id.hex()}, and its count is {holders}"
            yield Offence("vector-holders", b"", partition, None, detail)


def vector_offences(cluster: Cluster, topic: str) -> Iterator[Offence]:
    with Reader(cluster, topic) as reader:
        for partition in partitions_of(cluster, topic):
            yield from offences_in(_collect(reader, partition), partition)


def _collect(reader: Reader, partition: int) -> Collector:
    """Compaction can take a record from under the reader for a later one, or a tombstone that it has yet to read.

    So unless the records match their marker, it reads on, and then once more from the start.
    """
    for _ in range(_READS):
        collector, position = Collector(References()), dict[int, int]()
        for _ in range(_CATCH_UPS):
            ends = reader.cluster.ends(reader.topic, [partition], stable=True)
            for message in Scan(reader, ends, position):
                collector.add(message.key() or b"", message.value())
            position = ends
            try:
                collector.finish()
            except ConsistencyError:
                continue
            return collector
    return collector
