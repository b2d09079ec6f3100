"""Makes one pipeline's state another's, on that other's own topics.

It first marks every partition as being copied, which keeps workers out. Each key is then compared with the summary
that subscribers have, and written in one transaction with its change. So a second run finds only what is left to do.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace as with_fields

from confluent_kafka import TopicPartition
from msgspec import UNSET
from msgspec.structs import replace

from steadyset.errors import ConsistencyError, SettingsError
from steadyset.events.control import Adopt, request_in
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import members
from steadyset.kafka.client.markers import established_markers, latest_markers
from steadyset.kafka.client.outgoing import BatchEncoder
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.requests import histories_ahead, requests_ahead
from steadyset.kafka.client.scan import Scan
from steadyset.kafka.client.topics import Topics, expected_identities, partitions_of
from steadyset.kafka.tools.checkpoint_audit import restored_partitions
from steadyset.kafka.tools.takeover import Takeover, limits_of
from steadyset.kafka.tools.transactions import Transactions
from steadyset.records.batch import Batch, Outgoing
from steadyset.records.checkpoints import KEY, MARKER_KEY, SIGNATURE, VERSION, Marker, encode_marker
from steadyset.records.codec import ENCODERS
from steadyset.records.history import Adoption, Erasure, History, settings_along

_FEW_OFFSETS = 100


class Adopter:
    """Making it reads and checks both pipelines, and changes nothing."""

    def __init__(self, cluster: Cluster, source: str) -> None:
        self._cluster, self._name, self._source = cluster, cluster.settings.name, source
        self._theirs = Cluster(cluster.settings.model_copy(update={"name": source, "input_topic": None})).connect()
        self._topics, self._their_topics = Topics.of(cluster.settings), Topics.of(self._theirs.settings)
        self._partitions = partitions_of(cluster, self._topics.changes)
        self._require_no_workers()
        self._sources = established_markers(cluster, source)
        self.origin = next(iter(self._sources.values())).origin
        if self.origin.partitions != len(self._partitions):
            raise SettingsError(
                f"{source} has {self.origin.partitions} partitions and {self._name} has {len(self._partitions)}, so "
                f"they place keys differently; move the subscribers to {source} instead"
            )
        if len(self._sources) < len(self._partitions) or any(it.until is not None for it in self._sources.values()):
            raise SettingsError(f"the backfill of {source} has not finished; run it again first")
        self._transactions = Transactions(cluster, *self._topics.own, self.origin.input_topic)
        self._markers = latest_markers(cluster, self._topics.checkpoints)
        self.takeover = Takeover(cluster, self._topics, self._their_topics)
        self._histories = histories_ahead(cluster, source, self._sources)
        newest = max(self._histories.values(), key=lambda history: history.last_id)
        self.settings = settings_along(self.origin.settings, newest.revisions)[-1]

    @property
    def settings_before(self) -> dict[str, object]:
        newest = max(self._markers.values(), key=lambda marker: marker.past.last_id, default=None)
        return settings_along(newest.origin.settings, newest.past.revisions)[-1] if newest else {}

    @property
    def input_before(self) -> str:
        return next((marker.origin.input_topic for marker in self._markers.values()), self._topics.input)

    @property
    def behind(self) -> int:
        """How many offsets of the same input it will read a second time."""
        same = [at for at, it in self._markers.items() if it.origin.input_topic == self.origin.input_topic]
        return sum(max(self._markers[at].processed - self._sources[at].processed, 0) for at in same)

    def adopt(self, report: Callable[[int, int], object]) -> None:
        """`report` gets how many keys have been copied, and how many there are."""
        cluster, topics, copied = self._cluster, self._topics, 0
        self._require_untouched(self._markers)
        markers = self._new_markers()
        self._commit({number: Batch(marker, 0) for number, marker in markers.items()})
        self._require_untouched(markers)  # any worker that joins from here on sees the mark
        for number, restored in restored_partitions(cluster, self._their_topics.checkpoints):
            if restored.marker != self._sources[number]:
                raise ConsistencyError(f"{self._source} was written meanwhile; stop its workers, and run this again")
            for batch in self.takeover.batches(number, restored, markers[number], self._stored_names(number)):
                self._commit({number: batch})
                copied += sum(name.startswith(KEY) for name, value in batch.checkpoints.items() if value)
                report(copied, sum(marker.keys for marker in markers.values()))
                markers[number] = batch.marker or markers[number]
        signature = SIGNATURE + expected_identities(cluster, topics.checkpoints)[topics.checkpoints].id
        offsets = [TopicPartition(self.origin.input_topic, at, it.resume, signature) for at, it in markers.items()]
        self._commit({number: Batch(_finished(marker), 0) for number, marker in markers.items()}, offsets)

    def _require_no_workers(self) -> None:
        for cluster in (self._cluster, self._theirs):
            if group := members(cluster, ""):
                raise SettingsError(f"{cluster.settings.name} has workers, such as {group[0].name}; stop them first")

    def _require_untouched(self, markers: Mapping[int, Marker]) -> None:
        self._require_no_workers()
        if latest_markers(self._cluster, self._topics.checkpoints) != markers:
            raise ConsistencyError(f"{self._name} was written meanwhile; stop its workers, and run this again")

    def _new_markers(self) -> dict[int, Marker]:
        cluster, topic = self._cluster, self.origin.input_topic
        value = ENCODERS[cluster.settings.format](Adopt(self._name, self._source))
        if fresh := [number for number in self._partitions if not self._was_begun(number)]:
            self._transactions.commit([(topic, value, None, number, None, 0) for number in fresh])
        ids = [request.id for *_, request in requests_ahead(cluster, self._sources) if request.pipeline == self._name]
        last_id = max([*ids, *(marker.past.last_id for marker in self._markers.values())], default=0)
        own_id = expected_identities(cluster, self._topics.checkpoints)[self._topics.checkpoints].id
        markers = dict(self._markers)
        for number in fresh:
            source, ours = self._sources[number], self._markers.get(number)
            if (end := self._end_if_no_events(number)) is not None:
                source = replace(source, resume=end, processed=end)
            # The changes take the last offset that no event will have again. A replay may finish the last record.
            spare = source.processed - 1 - (source.resume < source.processed)
            unused = max(self.takeover.unused_offset(number), ours.processed + ours.past.base if ours else 0)
            base, limits = max(unused - spare, 0), limits_of(ours) if ours else []
            copying = self._sources[number].processed, source.digest
            adoption = Adoption(self._source, int(time.time() * 1000), spare + base, base, last_id, limits, copying)
            markers[number] = replace(
                source,
                origin=replace(source.origin, checkpoints_id=own_id),
                history=replace(self._histories[number], adoption=adoption),
                version=VERSION,
                backfill=None,
                writer=None,
                erasure=Erasure(max(source.resume - 1, 0))
                if source.erasure or (ours and ours.erasure)
                else UNSET,  # so that copies are rewritten
            )
        return markers

    def _was_begun(self, number: int) -> bool:
        """By a run that was interrupted, and from the same state."""
        adoption, source = (
            self._markers[number].past.adoption if number in self._markers else None,
            self._sources[number],
        )
        return bool(
            adoption and (adoption.source, adoption.copying) == (self._source, (source.processed, source.digest))
        )

    def _end_if_no_events(self, number: int) -> int | None:
        """The offset after our own record, if nothing but such records lies between the source's position and there."""
        source, topic = self._sources[number], self.origin.input_topic
        end = self._cluster.ends(topic, [number])[number]
        if source.resume < source.processed or source.processed < self._cluster.starts(topic, [number])[number]:
            return None
        position = None
        with Reader(self._cluster, topic) as reader:
            for record in Scan(reader, {number: min(end, source.processed + _FEW_OFFSETS)}, {number: source.processed}):
                if not isinstance(request_in(record), Adopt):
                    break
                position = record.offset() + 1
        return position

    def _stored_names(self, number: int) -> Iterator[bytes]:
        """Of all our checkpoint records, whether or not they are sound."""
        names: set[bytes] = set()
        with Reader(self._cluster, self._topics.checkpoints) as reader:
            for record in Scan(reader, self._cluster.ends(reader.topic, [number])):
                (names.discard if record.value() is None else names.add)(record.key() or b"")
        return iter(sorted(names - {MARKER_KEY, b""}))

    def _commit(self, batches: Mapping[int, Batch], offsets: list[TopicPartition] | None = None) -> None:
        encoder = BatchEncoder(self._topics, "", len(self._partitions), self._cluster.settings.format, 0)
        records: list[Outgoing] = []
        for number, batch in batches.items():
            assert batch.marker
            checkpoints = batch.checkpoints | {MARKER_KEY: encode_marker(batch.marker)}
            records += encoder.records(number, with_fields(batch, checkpoints=checkpoints))
        self._transactions.commit(records, offsets)


def _finished(marker: Marker) -> Marker:
    history: History = marker.past
    assert history.adoption
    return replace(marker, history=replace(history, adoption=replace(history.adoption, copying=None)))
