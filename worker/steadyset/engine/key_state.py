"""One key: its solver, its members' data, and what subscribers have been told."""

from collections.abc import Collection, Iterator, Sequence
from itertools import filterfalse
from operator import itemgetter
from typing import Any, cast

import msgspec

from steadyset.engine.recipe import Recipe
from steadyset.errors import ConsistencyError, InvalidEventError
from steadyset.events.batch import ADD, PIN, REMOVE, UNPIN, WITHDRAW, EventBatch
from steadyset.objectives.protocol import Features
from steadyset.records.outputs import Change, Snapshot
from steadyset.solvers.catalogue import TAKE_RULES
from steadyset.solvers.pins import Pinned
from steadyset.solvers.protocol import CHANGED, NOTHING, Effect, Solver
from steadyset.solvers.skimming import Stretch, skim
from steadyset.solvers.steady import Steady
from steadyset.terminal import quoted

LONGEST_SKIM = 256
"""One id among them that is not new sends them all one by one."""

Dumped = bytes | list[Any]
"""What `dump` or `parts` has returned."""

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode


def seq_in(stored: bytes) -> int:
    """The `seq` of the last change that a dumped state has published."""
    seq: int = _decode(stored)[0]
    return seq


class KeyState:
    __slots__ = (
        "_data",
        "_expired",
        "_objective",
        "_prune_at",
        "_recipe",
        "_revised",
        "key",
        "offset",
        "published",
        "seen",
        "seq",
        "solver",
        "withheld",
    )

    def __init__(self, recipe: Recipe, key: bytes, stored: Dumped | None = None) -> None:
        self.key = key
        self.offset = -1
        """Of the last event that changed this state."""
        self.seen = 0
        self.seq = 0
        self.published: list[str] = []
        self.withheld: int | None = None
        """The offset of the last change that a net backfill has held back."""
        self._recipe = recipe
        self._objective = recipe.objective.for_key(key)
        self._data: dict[str, bytes] = {}
        self._prune_at = 0
        self._revised: list[str] | None = None
        """Set where an event calls for a change though the members may be the same: ids with new data."""
        self._expired: Collection[str] = ()
        """What has left by age since the last change."""
        if stored is None:
            self.solver: Solver = recipe.solver.make(self._objective.empty())
        else:
            self._load(stored)

    def apply(self, batch: EventBatch, at: int) -> Effect:
        """Any event but one that closes the key. If it raises InvalidEventError, the state is as it was."""
        saved, op = self.dump() if self._objective.fallible else None, batch.ops[at]
        try:
            if op in (ADD, PIN):
                return (self._add if op == ADD else self._pin)(batch.ids[at], batch.contents[at], batch.data[at])
            if op in (REMOVE, WITHDRAW):
                return self._remove(batch.ids[at])
            return self._unpin(batch.ids[at]) if op == UNPIN else self._set_profile(batch.contents[at])
        except InvalidEventError as error:
            if saved is not None:
                self._load(saved)
            if op == WITHDRAW:
                return self._drop_with_the_reserve([batch.ids[at]], error)
            raise

    def _add(self, id: str, features: Features, data: bytes | None) -> Effect:
        solver = self.solver
        if type(solver) is Pinned and id in solver.pins:
            return self._pin(id, features, data)
        effect = self._observe(id, features)
        if solver.get(id) is not None:
            return effect | self._update(id, features, data)
        effect |= solver.insert(id, features)
        if effect and (data is not None or self._data):
            self._keep_data(id, data)
        return effect

    def _observe(self, id: str, features: Features) -> Effect:
        if self._objective.observe(id, features):
            self.solver.revalue(self._objective.empty())
            return CHANGED
        return NOTHING

    def skim(self, batch: EventBatch, places: Sequence[int]) -> Iterator[Stretch]:
        """`skimming.skim` on these elements of the batch, of which there are several."""
        pick, start = itemgetter(*places), 0
        ids = pick(batch.ids)
        data = dict(zip(ids, pick(batch.data), strict=True)) if batch.has_data else {}
        for index, effect, kept in skim(self.solver, ids, pick(batch.contents)):
            if effect and (data or self._data):  # the ids differ, or there would be no effect
                for id in self.solver.among(ids[start : index + 1]):
                    self._keep_data(id, data.get(id))
            start = index + 1
            yield places[index], effect, kept

    def _update(self, id: str, features: Features, data: bytes | None) -> Effect:
        held, new_data, value = self.solver.get(id), self._data.get(id) != data, self.solver.selection.value
        if held != features:
            self.solver.update(id, features)
        elif not new_data:
            return NOTHING
        self._revise(id, data, new_data, value)
        return CHANGED

    def _alike(self, held: Features, features: Features) -> bool:
        return bool(held == features)

    def _revise(self, id: str, data: bytes | None, new_data: bool, value_before: float) -> None:
        self._keep_data(id, data)
        if id in self.published and (new_data or self.solver.selection.value != value_before):
            self._revised = [id] if new_data else []

    def _pin(self, id: str, features: Features, data: bytes | None) -> Effect:
        solver = self._pinned()
        solver.check(id, features)
        if id in solver.pins and self._alike(solver.pins[id], features):
            return self._observe(id, features) | self._update(id, features, data)
        self.solver, value, new_data = solver, solver.selection.value, self._data.get(id) != data
        self._observe(id, features)
        solver.pin(id, features)
        self._revise(id, data, new_data, value)
        return CHANGED

    def _unpin(self, id: str) -> Effect:
        solver = self._pinned()
        if id not in solver.pins:
            return NOTHING
        solver.unpin(id)
        self.solver = solver if solver.pins else solver.rest
        return CHANGED

    def _pinned(self) -> Pinned:
        if (algorithm := self._recipe.settings["algorithm"]) not in TAKE_RULES:
            raise InvalidEventError("bad-pin", f"{algorithm} does not support pins; only steady and patient do")
        solver = self.solver
        return solver if isinstance(solver, Pinned) else Pinned(cast(Steady, solver), self._objective.empty())

    def _remove(self, id: str) -> Effect:
        effect = CHANGED if self.solver.forget(id) else NOTHING
        if self._objective.forget(id):
            self.solver.revalue(self._objective.empty())
            effect = CHANGED
        if self.solver.get(id) is not None:
            self.solver.remove(id)
            effect = CHANGED
            if isinstance(self.solver, Pinned) and not self.solver.pins:
                self.solver = self.solver.rest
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

    def _drop_with_the_reserve(self, ids: Collection[str], error: InvalidEventError) -> Effect:
        """A user's objective has failed on a replacement, and no event can be refused for it."""
        if not isinstance(solver := self.solver, Steady | Pinned):
            raise self._unreliable(error)
        try:
            solver.expire(solver.elements().keys() - solver.members.keys())
            for id in ids:
                self._remove(id)
        except InvalidEventError as again:
            raise self._unreliable(again) from again
        return CHANGED

    def oldest_date(self) -> int | None:
        """Of the elements that can grow old."""
        return None

    def _keep_data(self, id: str, data: bytes | None) -> None:
        self._data.pop(id, None)  # so that the order does not tell when data was last swept up
        if data is None:
            return
        self._data[id] = data
        if len(self._data) > self._prune_at:
            self._prune_data()

    def _prune_data(self) -> None:
        """Solvers forget elements without telling, so their data is swept up now and then."""
        self._data = {id: self._data[id] for id in self.solver.among(self._data)}
        self._prune_at = len(self._data) * 5 // 4 + 4

    def take_change(self, offset: int, *, net: bool = False) -> Change | None:
        """All that subscribers have not been told yet."""
        members, revised, self._revised = self.solver.members, self._revised, None
        staying, expired, self._expired = self.published, self._expired, ()
        if remove := list(filterfalse(members.__contains__, staying)):
            staying = staying.copy()
            for id in remove:
                staying.remove(id)
        add = list(members)[len(staying) :]  # newcomers are at the end, unless a pin or a quota has moved members
        if add and (len(add) > 1 or add[0] in staying):
            add = list(filterfalse(set(staying).__contains__, members))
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
        expired = [id for id in remove if id in expired] if expired else []
        return Change(
            key=self.key,
            seq=self.seq,
            offset=offset,
            add=add,
            remove=remove,
            value=value,
            data=data,
            net=net,
            expired=expired,
        )

    def withhold(self, offset: int) -> None:
        self.withheld, self._revised, self._expired = offset, None, ()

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
        return _encode(self.parts())

    def parts(self) -> list[Any]:
        if self._data:
            self._prune_data()
        published = None if self.published == list(self.solver.members) else self.published
        return [self.seq, published, self.withheld, self._data, self._objective.dump(), self.solver.dump()]

    def _load(self, stored: Dumped) -> None:
        parts = _decode(stored) if isinstance(stored, bytes) else stored
        self.seq, published, self.withheld, self._data, objective, solver = parts
        self._revised = None
        self._objective.load(objective)
        empty = self._objective.empty()
        self.solver = self._recipe.solver.make(empty)
        if isinstance(self.solver, Steady) and isinstance(solver, dict):
            self.solver = Pinned(self.solver, empty)
        try:
            self.solver.load(solver, empty)
        except InvalidEventError as error:
            raise self._unreliable(error) from error
        self.published = list(self.solver.members) if published is None else published

    def _unreliable(self, error: InvalidEventError) -> ConsistencyError:
        return ConsistencyError(
            f"for key {quoted(self.key)}, {error.detail} on elements that it has accepted before; "
            "mend it, so that the same elements always give the same value"
        )
