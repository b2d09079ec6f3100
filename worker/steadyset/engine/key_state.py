"""One key: its solver, its members' data, and what subscribers have been told."""

from collections.abc import Iterator, Sequence
from itertools import filterfalse
from operator import itemgetter
from typing import Any

import msgspec

from steadyset.engine.recipe import Recipe
from steadyset.errors import ConsistencyError, InvalidEventError
from steadyset.events.batch import ADD, REMOVE, EventBatch
from steadyset.objectives.protocol import Features
from steadyset.records.outputs import Change, Snapshot
from steadyset.solvers.protocol import CHANGED, NOTHING, Effect
from steadyset.solvers.skimming import skim
from steadyset.terminal import quoted

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode


def seq_in(stored: bytes) -> int:
    """The `seq` of the last change that a dumped state has published."""
    seq: int = _decode(stored)[0]
    return seq


class KeyState:
    __slots__ = (
        "_data",
        "_objective",
        "_prune_at",
        "_revised",
        "key",
        "offset",
        "published",
        "seen",
        "seq",
        "solver",
        "withheld",
    )

    def __init__(self, recipe: Recipe, key: bytes, stored: bytes | None = None) -> None:
        self.key = key
        self.offset = -1
        """Of the last event that changed this state."""
        self.seen = 0
        self.seq = 0
        self.published: list[str] = []
        self.withheld: int | None = None
        """The offset of the last change that a net backfill has held back."""
        self._objective = recipe.objective.for_key(key)
        self.solver = recipe.solver.make(self._objective.empty())
        self._data: dict[str, bytes] = {}
        self._prune_at = 0
        self._revised: list[str] | None = None
        """Set where an event calls for a change though the members may be the same: ids with new data."""
        if stored is not None:
            self._load(stored)

    def apply(self, batch: EventBatch, at: int) -> Effect:
        """An element, a removal or a profile. If the objective fails, it raises and stays as it was."""
        saved, op = self.dump() if self._objective.fallible else None, batch.ops[at]
        try:
            if op == ADD:
                return self._add(batch.ids[at], batch.contents[at], batch.data[at])
            return self._remove(batch.ids[at]) if op == REMOVE else self._set_profile(batch.contents[at])
        except InvalidEventError:
            assert saved is not None
            self._load(saved)
            raise

    def _add(self, id: str, features: Features, data: bytes | None) -> Effect:
        solver, effect = self.solver, NOTHING
        if self._objective.observe(id, features):
            solver.revalue(self._objective.empty())
            effect = CHANGED
        held = solver.get(id)
        if held is not None:
            return effect | self._update(id, None if held == features else features, data)
        effect |= solver.insert(id, features)
        if effect and (data is not None or self._data):
            self._keep_data(id, data)
        return effect

    def skim(self, batch: EventBatch, places: Sequence[int]) -> Iterator[tuple[int, bool]]:
        """`skimming.skim` on these elements of the batch, of which there are several."""
        pick, start = itemgetter(*places), 0
        for index, taken in skim(self.solver, pick(batch.ids), pick(batch.contents)):
            for at in places[start : index + 1] if taken and (batch.has_data or self._data) else ():
                if self.solver.get(batch.ids[at]) is not None:
                    self._keep_data(batch.ids[at], batch.data[at])
            start = index + 1
            yield places[index], taken

    def _update(self, id: str, features: Features | None, data: bytes | None) -> Effect:
        new_data = self._data.get(id) != data
        if features is None and not new_data:
            return NOTHING
        value = self.solver.selection.value
        if features is not None:
            self.solver.update(id, features)
        self._keep_data(id, data)
        if id in self.published and (new_data or self.solver.selection.value != value):
            self._revised = [id] if new_data else []
        return CHANGED

    def _remove(self, id: str) -> Effect:
        effect = NOTHING
        if self._objective.forget(id):
            self.solver.revalue(self._objective.empty())
            effect = CHANGED
        if self.solver.get(id) is not None:
            self.solver.remove(id)
            effect = CHANGED
        self._data.pop(id, None)
        return effect

    def _set_profile(self, profile: Sequence[float]) -> Effect:
        if not self._objective.set_profile(profile):
            return NOTHING
        value = self.solver.selection.value
        self.solver.revalue(self._objective.empty())
        self.solver.adapt()
        if self.solver.selection.value != value:
            self._revised = []
        return CHANGED

    def _keep_data(self, id: str, data: bytes | None) -> None:
        self._data.pop(id, None)  # so that the order does not tell when data was last swept up
        if data is None:
            return
        self._data[id] = data
        if len(self._data) > self._prune_at:
            self._prune_data()

    def _prune_data(self) -> None:
        """Solvers forget elements without telling, so their data is swept up now and then."""
        self._data = {id: data for id, data in self._data.items() if self.solver.get(id) is not None}
        self._prune_at = len(self._data) * 5 // 4 + 4

    def take_change(self, offset: int, *, net: bool = False) -> Change | None:
        """All that subscribers have not been told yet."""
        members, revised, self._revised = self.solver.members, self._revised, None
        staying, remove = self.published, []
        add = list(filterfalse(set(staying).__contains__, members))
        if len(members) < len(staying) + len(add):
            remove = list(filterfalse(members.__contains__, staying))
            staying = list(filter(members.__contains__, staying))
        if net and self.seq:
            revised = staying
        if not add and not remove and revised is None:
            return None
        data = self._data_of(add)
        if revised:
            renewed = [id for id in revised if id in staying]
            data |= dict.fromkeys(renewed) | self._data_of(renewed)
        self.seq += 1
        self.published = staying + add
        value = self.solver.selection.value
        return Change(
            key=self.key, seq=self.seq, offset=offset, add=add, remove=remove, value=value, data=data, net=net
        )

    def withhold(self, offset: int) -> None:
        self.withheld, self._revised = offset, None

    def last_change(self, offset: int) -> Change:
        return Change(
            key=self.key, seq=self.seq + 1, offset=offset, add=[], remove=self.published, value=0.0, closed=True
        )

    def snapshot(self, offset: int, value: float) -> Snapshot:
        members = self.published
        return Snapshot(
            key=self.key, seq=self.seq, offset=offset, members=members, value=value, data=self._data_of(members)
        )

    def _data_of(self, ids: list[str]) -> dict[str, Any]:
        return {id: _decode(self._data[id]) for id in ids if id in self._data} if self._data else {}

    def dump(self) -> bytes:
        if self._data:
            self._prune_data()
        published = None if self.published == list(self.solver.members) else self.published
        return _encode((self.seq, published, self.withheld, self._data, self._objective.dump(), self.solver.dump()))

    def _load(self, stored: bytes) -> None:
        self.seq, published, self.withheld, self._data, objective, solver = _decode(stored)
        self._revised = None
        self._objective.load(objective)
        try:
            self.solver.load(solver, self._objective.empty())
        except InvalidEventError as error:
            raise ConsistencyError(
                f"for key {quoted(self.key)}, {error.detail} on elements that it has accepted before; "
                "mend it, so that the same elements always give the same value"
            ) from error
        self.published = list(self.solver.members) if published is None else published
