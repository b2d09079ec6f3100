"""What it takes to turn one pipeline's summaries and checkpoints into those of another, key by key."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from steadyset.errors import ConsistencyError, SettingsError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.summaries import offset_of, read_summaries
from steadyset.kafka.client.topics import Topics
from steadyset.limits import MAX_RECORD_BYTES, RECORD_COST
from steadyset.records.batch import Batch
from steadyset.records.checkpoints import HOLDERS, KEY, VECTOR, VERSION, Marker, encode_key, write_record
from steadyset.records.codec import ENCODERS
from steadyset.records.history import Limit, settings_along
from steadyset.records.outputs import Change, Snapshot, change_fields, closing, fold
from steadyset.records.restoring import Restored
from steadyset.records.vectors import weight_of
from steadyset.settings.recorded import recorded_settings
from steadyset.solvers.choose import choose_solver
from steadyset.state.codec import as_published
from steadyset.terminal import quoted

_TRANSACTION_BYTES = 6 * 2**20


@dataclass
class Totals:
    keys: int = 0
    changed: int = 0
    opened: int = 0
    closed: int = 0
    added: int = 0
    removed: int = 0


class Takeover:
    def __init__(self, cluster: Cluster, ours: Topics, theirs: Topics) -> None:
        self._unused: dict[int, int] = {}
        self._ours, self._theirs = self._read(cluster, ours, self._unused), self._read(cluster, theirs, {})
        self._changes: dict[bytes, Change] = {}
        self.totals = totals = Totals(len(self._ours.keys() | self._theirs.keys()))
        for key in self._ours.keys() | self._theirs.keys():
            (home, old), (its_home, new) = self._ours.get(key, (-1, None)), self._theirs.get(key, (-1, None))
            if old and new and home != its_home:
                raise SettingsError(
                    f"the two place keys differently: {quoted(key)} is in partition {home} of {ours.summaries} and in "
                    f"{its_home} of {theirs.summaries}; write both inputs with the same partitioner"
                )
            if change := net_change(key, old, new):
                if (
                    len(change.add) + len(change.remove) > 500
                    and len(ENCODERS["json"](change_fields(change))) > MAX_RECORD_BYTES
                ):
                    raise SettingsError(f"the change of the key {quoted(key)} would not fit one record; erase it first")
                self._changes[key] = change
                totals.changed, totals.opened, totals.closed = (
                    totals.changed + 1,
                    totals.opened + (not old),
                    totals.closed + (not new),
                )
                totals.added, totals.removed = totals.added + len(change.add), totals.removed + len(change.remove)

    def unused_offset(self, partition: int) -> int:
        """Above that of every summary."""
        return self._unused.get(partition, 0)

    def batches(self, partition: int, source: Restored, marker: Marker, stored: Iterable[bytes]) -> Iterator[Batch]:
        """`stored` names our records. The last batch's marker has the digest of all that was written."""
        assert marker.past.adoption
        offset, batch, size, digest = marker.past.adoption.offset, Batch(marker, 0), 0, 0
        written: set[bytes] = set()
        keys = source.keys.keys() | {key for key, (home, _) in self._ours.items() if home == partition}
        names = [*(KEY + key for key in sorted(keys)), *(VECTOR + id for id in source.vectors)]
        for name in [*names, *(HOLDERS + id for id in source.holders)]:
            body = (
                self._take_key(partition, name[1:], source, batch, offset)
                if name[:1] == KEY
                else source.backend.get(name)
            )
            checksum = write_record(batch.checkpoints, name, body, VERSION)
            digest += checksum if body and name[:1] == KEY else 0
            size += 2 * len(body) + 3 * RECORD_COST + (2_000 if name[1:] in batch.summaries else 0)
            if size > _TRANSACTION_BYTES:
                written.update(batch.checkpoints)
                yield batch
                batch, size = Batch(marker, 0), 0
        written.update(batch.checkpoints)
        for name in stored:
            if name not in written:
                batch.checkpoints[name], size = None, size + len(name) + RECORD_COST
            if size > _TRANSACTION_BYTES:
                yield batch
                batch, size = Batch(marker, 0), 0
        digest += sum(weight_of(id, source.holders.get(id, 1)) for id in source.vectors)
        batch.marker = replace(marker, digest=digest)
        yield batch

    def _take_key(self, partition: int, key: bytes, source: Restored, batch: Batch, offset: int) -> bytes:
        """Puts its change and its summary into the batch. Returns its checkpoint, which is empty if it has none."""
        home, summary = self._ours.get(key, (partition, None))
        at_home = self._theirs.get(key, (home, None))[0] == partition
        summary, stored = summary if at_home else None, source.stored_key(key)
        if at_home and (change := self._changes.get(key)):
            batch.changes.append(change := replace(change, offset=offset))
            summary = fold(summary, change)
            batch.summaries[key] = summary or offset
        if stored is None or stored.state is None:
            return encode_key(stored) if stored else b""
        seq, members = (summary.seq, summary.members) if summary else (0, [])
        return encode_key(replace(stored, state=as_published(stored.state, seq, members)))

    @staticmethod
    def _read(cluster: Cluster, topics: Topics, unused: dict[int, int]) -> dict[bytes, tuple[int, Snapshot | None]]:
        found: dict[bytes, tuple[int, Snapshot | None]] = {}
        for (partition, key), summary in read_summaries(cluster, topics, lambda _: True).drain():
            if isinstance(summary, ConsistencyError):
                raise ConsistencyError(f"{topics.summaries}: {summary}")
            unused[partition] = max(unused.get(partition, 0), offset_of(summary) + 1)
            if isinstance(summary, Snapshot):
                if key in found:
                    raise ConsistencyError(f"{topics.summaries} has {quoted(key)} in two partitions; close it in one")
                found[key] = partition, summary
        return found


def net_change(key: bytes, old: Snapshot | None, new: Snapshot | None) -> Change | None:
    """From the one summary to the other. The order of the members is no difference."""
    if new is None:
        return closing(key, old.seq, old.members, -1, net=True) if old else None
    before = old or Snapshot(seq=0, offset=-1, members=[], value=0.0)
    had, has, as_json = set(before.members), set(new.members), ENCODERS["json"]  # the two may differ in their format
    data = {id: new.data.get(id) for id in new.members if as_json(new.data.get(id)) != as_json(before.data.get(id))}
    if old and had == has and not data and old.value == new.value:
        return None
    add, remove = [id for id in new.members if id not in had], [id for id in before.members if id not in has]
    return Change(key=key, seq=before.seq + 1, offset=-1, add=add, remove=remove, value=new.value, data=data, net=True)


def limits_of(marker: Marker) -> list[Limit]:
    """For all the changes that a partition has published, in their order."""
    history = marker.past
    limits, since = (list(history.adoption.limits), history.adoption.offset) if history.adoption else ([], 0)
    offsets = [since, *(revision.offset + history.base for revision in history.revisions)]
    for offset, settings in zip(offsets, settings_along(marker.origin.settings, history.revisions), strict=True):
        additions = choose_solver(recorded_settings(settings)).max_additions
        limits.append(Limit(max(offset, since), settings["k"], additions))
    return limits
