"""Makes one pipeline's state another's, on that other's own topics.

It first marks every partition as being copied, which keeps workers out. Each key is then compared with the summary
that subscribers have, and written in one transaction with its change. So a second run finds only what is left to do.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace as with_fields
from functools import cached_property

from confluent_kafka import TopicPartition
from msgspec import UNSET
from msgspec.structs import replace

from steadyset.errors import ConsistencyError, SettingsError
from steadyset.events.control import Adopt, request_in
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.groups import members
from steadyset.kafka.client.markers import established_markers, input_of, undamaged_markers
from steadyset.kafka.client.outgoing import BatchEncoder
from steadyset.kafka.client.reader import Reader
from steadyset.kafka.client.requests import histories_ahead, requests_ahead
from steadyset.kafka.client.scan import Scan, last_records
from steadyset.kafka.client.topics import Topics, expected_identities, ids_differ, partitions_of
from steadyset.kafka.tools.checkpoint_audit import restored_partitions
from steadyset.kafka.tools.published_limits import limits_of
from steadyset.kafka.tools.takeover import Takeover
from steadyset.kafka.tools.transactions import Transactions
from steadyset.records.batch import Batch, Outgoing
from steadyset.records.checkpoints import KEY, MARKER_KEY, SIGNATURE, VERSION, Marker, encode_marker
from steadyset.records.codec import ENCODERS, Format, is_json
from steadyset.records.history import Adoption, Erasure, Fingerprint, settings_along
from steadyset.records.outputs import Change, decode_output
from steadyset.records.restoring import Restored

_FEW_OFFSETS = 100


class Adopter:
    """Making it reads and checks both pipelines, and changes nothing."""

    def __init__(self, cluster: Cluster, source: str) -> None:
        self._cluster, self._name, self._source = cluster, cluster.settings.name, source
        self._theirs = Cluster(cluster.settings.model_copy(update={"name": source, "input_topic": None})).connect()
        self._topics, self._their_topics = Topics.of(cluster.settings), Topics.of(self._theirs.settings)
        self._partitions = partitions_of(cluster, self._topics.checkpoints)
        self._checkpoints_id = expected_identities(cluster, self._topics.checkpoints)[self._topics.checkpoints].id
        self._require_no_workers()
        self._sources = established_markers(cluster, source)
        self.origin = next(iter(self._sources.values())).origin
        self._require_a_fitting_source()
        self._transactions = Transactions(cluster, *self._topics.own, self.origin.input_topic)
        self._markers = undamaged_markers(cluster, self._topics.checkpoints)
        self._last_changes = last_records(cluster, self._topics.changes, self._partitions, stable=False)
        self.takeover = Takeover(cluster, self._topics, self._their_topics, self.format)
        self._histories = histories_ahead(cluster, source, self._sources)
        newest = max(self._histories.values(), key=lambda history: history.last_id)
        self.settings = settings_along(self.origin.settings, newest.revisions)[-1]
        for _ in self._source_partitions():  # damage must show while our own state is still whole
            pass

    @cached_property
    def format(self) -> Format:
        """The one that subscribers have been reading."""
        found = last_records(
            self._cluster, self._topics.summaries, self._partitions, stable=False, wanted=lambda it: bool(it.value())
        )
        if not found:
            return self._cluster.settings.format
        return "json" if is_json(max(found.values(), key=lambda it: it.timestamp()[1]).value()) else "msgpack"

    @property
    def settings_before(self) -> Fingerprint:
        newest = max(self._markers.values(), key=lambda marker: marker.past.last_id, default=None)
        return settings_along(newest.origin.settings, newest.past.revisions)[-1] if newest else {}

    @property
    def input_before(self) -> str:
        return input_of(self._markers, self._topics.input)

    @property
    def behind(self) -> int:
        """How many offsets of the same input it will read a second time."""
        same = [at for at, it in self._markers.items() if it.origin.input_topic == self.origin.input_topic]
        return sum(max(self._markers[at].processed - self._sources[at].processed, 0) for at in same)

    @property
    def may_undo_erasures(self) -> bool:
        """Whether the live pipeline has erased keys at records that the source has not read."""
        return any(
            marker.erasure
            and (
                marker.origin.input_topic != self.origin.input_topic
                or marker.erasure.offset >= self._sources[at].processed
            )
            for at, marker in self._markers.items()
        )

    def adopt(self, report: Callable[[int, int], object]) -> None:
        """`report` gets how many keys have been copied, and how many there are."""
        self._require_untouched(self._markers)
        markers = self._new_markers()
        self._commit({number: Batch(marker, 0) for number, marker in markers.items()})
        self._require_untouched(markers)  # any worker that joins from here on sees the mark
        copied, total = 0, sum(marker.keys for marker in markers.values())
        for number, restored in self._source_partitions():
            for batch in self.takeover.batches(number, restored, markers[number], self._stored_names(number)):
                self._commit({number: batch})
                copied += sum(name.startswith(KEY) for name, value in batch.checkpoints.items() if value)
                report(copied, total)
                markers[number] = batch.marker or markers[number]
        topic, signature = self.origin.input_topic, SIGNATURE + self._checkpoints_id
        offsets = [TopicPartition(topic, number, marker.resume, signature) for number, marker in markers.items()]
        self._commit({number: Batch(_finished(marker), 0) for number, marker in markers.items()}, offsets)
        undamaged_markers(self._cluster, self._topics.checkpoints)  # returns once readers see that commit

    def _require_a_fitting_source(self) -> None:
        source, origin = self._source, self.origin
        if origin.partitions != len(self._partitions):
            raise SettingsError(
                f"{source} has {origin.partitions} partitions and {self._name} has {len(self._partitions)}, so "
                f"they place keys differently; move the subscribers to {source} instead"
            )
        if len(self._sources) < len(self._partitions) or any(it.until is not None for it in self._sources.values()):
            raise SettingsError(f"the backfill of {source} has not finished; run it again first")
        now = expected_identities(self._cluster, origin.input_topic).get(origin.input_topic)
        if now is None or ids_differ(now.id, origin.input_id) or now.partitions != origin.partitions:
            raise SettingsError(
                f"{origin.input_topic} is no longer the topic that {source} has read, as it was deleted or has got "
                "more partitions; no worker could go on from that state, so make a new backfill"
            )

    def _require_no_workers(self) -> None:
        for cluster in (self._cluster, self._theirs):
            if group := members(cluster, ""):
                raise SettingsError(f"{cluster.settings.name} has workers, such as {group[0].name}; stop them first")

    def _require_untouched(self, markers: Mapping[int, Marker]) -> None:
        self._require_no_workers()
        if undamaged_markers(self._cluster, self._topics.checkpoints) != markers:
            raise _written_meanwhile(self._name)
        if undamaged_markers(self._cluster, self._their_topics.checkpoints) != self._sources:
            raise _written_meanwhile(self._source)

    def _source_partitions(self) -> Iterator[tuple[int, Restored]]:
        """One at a time, as all together may not fit into memory."""
        topic = self._their_topics.checkpoints
        try:
            for number, restored in restored_partitions(self._cluster, topic):
                if restored.marker != self._sources[number]:
                    raise _written_meanwhile(self._source)
                yield number, restored
        except ConsistencyError as error:
            raise ConsistencyError(f"{topic}: {error}") from None

    def _new_markers(self) -> dict[int, Marker]:
        """Marked as being copied. Those of an interrupted run are kept, and with them the offset of its changes."""
        fresh = [number for number in self._partitions if not self._was_begun(number)]
        if not fresh:
            return dict(self._markers)
        value = ENCODERS[self.format](Adopt(self._name, self._source))
        self._transactions.commit([(self.origin.input_topic, value, None, number, None, 0) for number in fresh])
        requests = (request for *_, request in requests_ahead(self._cluster, self._sources))
        ids = [request.id for request in requests if request.pipeline == self._name]
        last_id = max([*ids, *(marker.past.last_id for marker in self._markers.values())], default=0)
        return self._markers | {number: self._new_marker(number, last_id) for number in fresh}

    def _new_marker(self, number: int, last_id: int) -> Marker:
        source, ours = self._sources[number], self._markers.get(number)
        copying = source.processed, source.digest
        if (end := self._end_if_no_events(number)) is not None:
            source = replace(source, resume=end, processed=end)
        # The changes take the last offset at which no worker will publish. A replay may finish the last record's sweep.
        spare = source.processed - 1 - (source.resume < source.processed)
        base = max(self._last_published(number) + 1 - spare, 0)
        similar = ours or next(iter(self._markers.values()), None)
        limits = limits_of(similar) if similar else []
        adoption = Adoption(self._source, int(time.time() * 1000), spare + base, base, last_id, limits, copying)
        has_erased = source.erasure or (ours and ours.erasure)  # then workers must rewrite their `state-dir` again
        return replace(
            source,
            origin=replace(source.origin, checkpoints_id=self._checkpoints_id),
            history=replace(self._histories[number], adoption=adoption),
            version=VERSION,
            backfill=None,
            writer=None,
            erasure=Erasure(max(source.resume - 1, 0)) if has_erased else UNSET,
        )

    def _last_published(self, number: int) -> int:
        """No change has had a higher offset. The marker alone would do, were it not that it may be lost or stale."""
        offsets = [self.takeover.last_offset(number)]
        if ours := self._markers.get(number):
            offsets.append(ours.processed - 1 + ours.past.base)
        if (record := self._last_changes.get(number)) is not None:
            with suppress(ConsistencyError):  # subscribers could not read it either
                offsets.append(decode_output(Change, record.key(), record.value()).offset)
        return max(offsets)

    def _was_begun(self, number: int) -> bool:
        """By a run that was interrupted, and from the same state."""
        if number not in self._markers or not (adoption := self._markers[number].past.adoption):
            return False
        source = self._sources[number]
        return (adoption.source, adoption.copying) == (self._source, (source.processed, source.digest))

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

    def _stored_names(self, number: int) -> set[bytes]:
        """Of all our checkpoint records, whether or not they are sound."""
        names: set[bytes] = set()
        with Reader(self._cluster, self._topics.checkpoints) as reader:
            for record in Scan(reader, self._cluster.ends(reader.topic, [number])):
                (names.discard if record.value() is None else names.add)(record.key() or b"")
        return names - {MARKER_KEY, b""}

    def _commit(self, batches: Mapping[int, Batch], offsets: list[TopicPartition] | None = None) -> None:
        encoder = BatchEncoder(self._topics, "", len(self._partitions), self.format, 0)
        records: list[Outgoing] = []
        for number, batch in batches.items():
            assert batch.marker
            checkpoints = batch.checkpoints | {MARKER_KEY: encode_marker(batch.marker)}
            records += encoder.records(number, with_fields(batch, checkpoints=checkpoints))
        self._transactions.commit(records, offsets)


def _finished(marker: Marker) -> Marker:
    history = marker.past
    assert history.adoption
    return replace(marker, history=replace(history, adoption=replace(history.adoption, copying=None)))


def _written_meanwhile(pipeline: str) -> ConsistencyError:
    return ConsistencyError(f"{pipeline} was written meanwhile; stop its workers, and run this again")
