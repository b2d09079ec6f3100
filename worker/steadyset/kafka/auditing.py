"""Feeds a pipeline's output topics to an Audit."""

from steadyset.errors import ConsistencyError
from steadyset.inspection.audit import Audit, Offence
from steadyset.kafka.cluster import Cluster
from steadyset.kafka.scan import read_topic
from steadyset.kafka.topics import Topics, partitions_of
from steadyset.records.outputs import Change, Snapshot, closed_at, decode_output


def audit_topics(cluster: Cluster, topics: Topics, k: int, max_additions: int) -> tuple[Audit, list[int]]:
    """Also returns the partitions whose first changes retention has deleted."""
    partitions = partitions_of(cluster, topics.changes)
    trimmed = sorted(number for number, start in cluster.starts(topics.changes, partitions).items() if start)
    audit = Audit(k, max_additions, trimmed)
    settled = cluster.ends(topics.changes, partitions, stable=True)
    for message in read_topic(cluster, topics.summaries):
        key, partition = message.key(), message.partition()
        try:
            if message.value() is None:
                audit.see_summary(partition, key, None, closed_at(message.headers()))
            else:
                audit.see_summary(partition, key, decode_output(Snapshot, key, message.value()))
        except ConsistencyError as error:
            audit.report(Offence("unreadable", key or b"", partition, None, f"in {topics.summaries}, {error}"))
    for message in read_topic(cluster, topics.changes):
        key, partition, offset = message.key(), message.partition(), message.offset()
        try:
            change = decode_output(Change, key, message.value())
        except ConsistencyError as error:
            audit.report(Offence("unreadable", key or b"", partition, offset, str(error)))
        else:
            audit.see_change(partition, offset, change, settled=offset < settled[partition])
    audit.finish()
    return audit, trimmed
