"""Feeds a pipeline's topics to an Audit."""

from contextlib import suppress

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.reader import Message
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.client.summaries import read_summaries, summary_in
from steadyset.kafka.client.topics import Topics, identities, partitions_of
from steadyset.kafka.tools.audit import Audit, Offence
from steadyset.kafka.tools.checkpoint_audit import RecipeFor, checkpoint_offences
from steadyset.kafka.tools.published_limits import limits_of
from steadyset.records.checkpoints import Marker
from steadyset.records.history import Limit
from steadyset.records.outputs import Change, Snapshot, decode_output
from steadyset.settings.summary import SummarySettings
from steadyset.solvers.choose import choose_solver


def audit_topics(cluster: Cluster, topics: Topics, settings: SummarySettings, recipe_for: RecipeFor) -> Audit:
    partitions = partitions_of(cluster, topics.changes)
    trimmed = sorted(number for number, start in cluster.starts(topics.changes, partitions).items() if start)
    audit = Audit(settings.k, choose_solver(settings).max_additions, trimmed)

    def check_readable(message: Message) -> bool:
        if message.topic() == topics.summaries and isinstance(error := summary_in(message), ConsistencyError):
            place = message.key() or b"", message.partition()
            audit.report(Offence("unreadable", *place, None, f"in {topics.summaries}, {error}"))
            return False
        return True

    for number, marker in _markers(cluster, topics).items():  # before the summaries, so that none is older
        if not marker.withholding and not (marker.past.adoption and marker.past.adoption.copying):
            audit.reached[number] = marker.resume - 1 + marker.past.base
    current = read_summaries(cluster, topics, check_readable)
    for (partition, key), summary in current.drain():
        if isinstance(summary, Snapshot):
            audit.see_summary(partition, key, summary)
        elif isinstance(summary, int):
            audit.see_summary(partition, key, None, summary)
    ends = current.ends  # from before the limits are read, so that no change is newer than they are
    audit.limits = _recorded_limits(cluster, topics)
    for message in read_topic(cluster, topics.changes, ends):
        key, partition, offset = message.key(), message.partition(), message.offset()
        try:
            change = decode_output(Change, key, message.value())
        except ConsistencyError as error:
            audit.report(Offence("unreadable", key or b"", partition, offset, str(error)))
        else:
            audit.see_change(partition, offset, change, settled=offset < current.starts[partition])
    audit.finish()
    if identities(cluster, topics.checkpoints):
        for offence in checkpoint_offences(cluster, topics.checkpoints, recipe_for):
            audit.report(offence)
    return audit


def _recorded_limits(cluster: Cluster, topics: Topics) -> dict[int, list[Limit]]:
    """A partition that has lost its marker is held to another's."""
    if not (markers := _markers(cluster, topics)):
        return {}
    other = next(iter(markers.values()))
    return {at: limits_of(markers.get(at, other)) for at in partitions_of(cluster, topics.changes)}


def _markers(cluster: Cluster, topics: Topics) -> dict[int, Marker]:
    if identities(cluster, topics.checkpoints):
        with suppress(ConsistencyError):  # damaged checkpoints are a good reason for an audit
            return latest_markers(cluster, topics.checkpoints)
    return {}
