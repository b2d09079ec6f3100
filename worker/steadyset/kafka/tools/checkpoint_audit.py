"""Checks that each key's checkpoint can be decoded, and that the shared vectors are those that keys refer to."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from steadyset.core.recipe import Recipe
from steadyset.engine.failures import cause_of
from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.scan import Scan
from steadyset.kafka.client.topics import partitions_of
from steadyset.kafka.tools.audit import Offence
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import KEY, VECTOR, decode_key
from steadyset.records.restoring import Collector, Restored
from steadyset.records.vectors import split_ids
from steadyset.state.store import KeyStore

RecipeFor = Callable[[Mapping[str, Any]], Recipe]
"""Takes the settings that a marker records."""

_READS, _CATCH_UPS = 2, 4


def vector_offences(collector: Collector, partition: int) -> Iterator[Offence]:
    vectors, found, counted = collector.entries[VECTOR], Counter[bytes](), dict(collector.holders())
    for key in collector.entries[KEY]:
        found.update(ids := split_ids(decode_key(collector.backend.get(KEY + key)).vectors))
        if gone := set(ids).difference(vectors):
            yield Offence("missing-vector", key, partition, None, f"it refers to {min(gone).hex()}, which is gone")
    for id in vectors:
        if found[id] != (holders := counted.get(id, 1)):
            detail = f"{found[id]} keys refer to the vector {id.hex()}, and its count is {holders}"
            yield Offence("vector-holders", b"", partition, None, detail)


def key_offences(collector: Collector, partition: int, recipe_for: RecipeFor) -> Iterator[Offence]:
    restored, damaged = None, [name[1:] for name in collector.unopened if name.startswith(KEY)]
    yield from (Offence("checkpoint", key, partition, None, "it is damaged") for key in damaged)
    try:
        restored = collector.as_found()
        collector.finish()
    except ConsistencyError as error:
        if not damaged:
            yield Offence("checkpoint", b"", partition, None, str(error))
    if restored is None:
        return
    store = KeyStore(recipe_for(restored.marker.origin.settings), restored)
    for name in store.open_keys():
        try:
            faults = [f"when a worker opens it, {repair}" for repair in store.repairs_of(name)]
        except Exception as error:
            faults = [f"it cannot be decoded ({cause_of(error)})"]
        yield from (Offence("checkpoint", name, partition, None, fault) for fault in faults)


def checkpoint_offences(cluster: Cluster, topic: str, recipe_for: RecipeFor) -> Iterator[Offence]:
    with Reader(cluster, topic) as reader:
        for partition in partitions_of(cluster, topic):
            collector = _collect(reader, partition)
            yield from (of_vectors := list(vector_offences(collector, partition)))
            # A wrong vector also fails the keys that use it, and the marker (key b""). It is reported only once.
            explained = {b"", *(offence.key for offence in of_vectors)} if of_vectors else set()
            yield from (it for it in key_offences(collector, partition, recipe_for) if it.key not in explained)


def restored_partitions(cluster: Cluster, topic: str) -> Iterator[tuple[int, Restored]]:
    """One at a time, for those that have checkpoints. Workers may be writing meanwhile."""
    with Reader(cluster, topic) as reader:
        for partition in partitions_of(cluster, topic):
            if restored := _collect(reader, partition).finish():
                yield partition, restored


def _collect(reader: Reader, partition: int) -> Collector:
    """Compaction during the read can remove a record or a tombstone before we reach it, which looks like damage.

    So while the records do not match their marker, it reads on to the new end, and then once more from the start.
    """
    for _ in range(_READS):
        collector, position = Collector(Backend(keeps=True)), dict[int, int]()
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
