"""One key's life: it applies events, says when it is next due, acts then, and tells what has changed."""

from array import array
from collections.abc import Callable, Collection
from itertools import filterfalse
from typing import Any, Final

import msgspec

from steadyset.core.clock import Clock
from steadyset.core.contents import Contents
from steadyset.core.fitting import surplus_pins, too_large
from steadyset.core.recipe import Recipe
from steadyset.core.structs import KeyState
from steadyset.core.window import keep_the_later_date, redated
from steadyset.errors import ConsistencyError, InvalidEventError
from steadyset.events.batch import ADD, PIN, PROFILE, UNPIN, WITHDRAW, Op
from steadyset.events.checks import fits_a_record
from steadyset.records.history import differences
from steadyset.records.outputs import Change, Snapshot
from steadyset.solvers.protocol import CHANGED, NOTHING, QUIET, Effect
from steadyset.solvers.structs import Candidate

_decode: Final = msgspec.msgpack.Decoder().decode
_SHAPE_THE_VALUE: Final = frozenset(("k", "bandwidth", "alpha", "score-weight", "max-per-group"))


class Key:
    __slots__ = (
        "_data",
        "_expired",
        "_oldest",
        "_prune_at",
        "_revised",
        "_unlimited",
        "contents",
        "name",
        "offset",
        "published",
        "recipe",
        "seen",
        "seq",
        "settles_at",
        "withheld",
    )

    def __init__(self, recipe: Recipe, name: bytes, state: KeyState | None = None) -> None:
        self.recipe, self.name = recipe, name
        self.offset = -1
        """Of the last event that changed its state."""
        self.seen = 0
        """The time from which `key-ttl` counts."""
        self.seq = 0
        self.published: list[str] = []
        """The members, as subscribers know them."""
        self.withheld: int | None = None
        """The offset of the last change that a net backfill has held back."""
        self.settles_at: int | None = None
        """When it next tries a swap for `settle`."""
        self._unlimited = False
        """Whether the next change may add more members than an event can."""
        self._data: dict[str, bytes] = {}
        self._prune_at = 0
        self._revised: list[str] | None = None
        """A change is due though the members may be the same. These ids have new data."""
        self._expired: Collection[str] = ()
        """What has left by age since the last change."""
        self._oldest: int | None = None
        """No element has an earlier date, but the one that had this date may have been dropped since."""
        if state is None:
            self.contents = Contents(recipe, name)
        else:
            self._load(state)

    def apply(self, op: Op, id: str, content: Any, data: bytes | None, clock: Clock) -> Effect:
        """Any event but one that closes the key, with what expires at it. InvalidEventError leaves the key as it was.

        An element must have its date. It meets only those that stay.
        """
        if op == PIN or (op == ADD and id in self.contents.pins.points):
            self.contents.require_room_to_pin(id, content)
            op = PIN
        elif op == UNPIN:
            self.contents.require_pins()
        saved, profile = self.backup() if self.recipe.fallible else None, self.contents.profile
        before = None if self.settles_at is None else self._members_if_due_to_settle(clock)
        try:
            if self.recipe.window is None:
                effect = self._apply(op, id, content, data)
            else:  # the event may make its own element young again
                effect = self._expire(clock, spared=id) | self._apply(op, id, content, data) | self._expire(clock)
        except InvalidEventError as error:
            if saved is not None:
                self._load(saved)
            if op != WITHDRAW:
                raise
            return self._remove_with_the_reserve([id], error)
        if before is not None:
            effect |= self._settle(clock, before)
        if self.contents.profile is not profile:
            self._start_settling(clock)
        return effect if self._revised is None else CHANGED

    def due(self) -> int | None:
        """It has nothing to do before this time."""
        window = self.recipe.window
        if window is None or self._oldest is None:
            return self.settles_at
        expiry = self._oldest + window.max_age
        return expiry if self.settles_at is None else min(expiry, self.settles_at)

    def act(self, clock: Clock) -> Effect:
        """Does what is due, with no event of its own."""
        before, effect = self._members_if_due_to_settle(clock), self._expire(clock)
        return effect if before is None else effect | self._settle(clock, before)

    def reconfigure(self, recipe: Recipe, swaps: int, clock: Clock) -> None:
        """Goes on under other settings, with what it holds. The caller must take its change."""
        old, value, state = self.recipe, self.contents.value(), self.dump()
        for id in surplus_pins(state, recipe):
            state.solver.members, state.pins = state.solver.members.plus(id, state.pins[id]), state.pins.less([id])
        oversized = too_large(state, recipe) if recipe.k > old.k else []
        self.recipe, self.contents = recipe, Contents(recipe, self.name, state)
        if revalued := not _SHAPE_THE_VALUE.isdisjoint(differences(old.settings, recipe.settings)):
            self.contents.revalue()
        self._shrink(oversized)
        self._oldest = self.contents.oldest_date() if recipe.window else None
        self._expire(clock)
        if revalued and recipe.k >= old.k:
            self._optionally(self.contents.solver.fill)
            while swaps and self._optionally(lambda: self.contents.solver.improve(sparingly=True)):
                swaps -= 1
        self._unlimited = True
        if revalued or recipe.settle != old.settle:
            self.settles_at = None
            self._start_settling(clock)
        if self.contents.value() != value and self._revised is None:
            self._revised = []

    def _expire(self, clock: Clock, spared: str = "") -> Effect:
        """Drops all that is too old, and replaces the members among it."""
        window = self.recipe.window
        if window is None or self._oldest is None or clock.now < self._oldest + window.max_age:
            return NOTHING
        ids, some_stay = self.contents.review_dates(window, clock, spared)
        effect = QUIET if some_stay else NOTHING
        if ids:
            saved, revised = self.backup(), self._revised
            try:
                effect = self.contents.expire(ids)
            except InvalidEventError as error:
                assert saved is not None
                self._load(saved)
                self._revised = revised
                effect = self._remove_with_the_reserve(ids, error)
            if effect == CHANGED:
                self._expired = {*self._expired, *ids}
        self._oldest = self.contents.oldest_date()
        return effect if self._revised is None else CHANGED

    def take_change(self, offset: int, net: bool = False) -> Change | None:
        """All that subscribers have not been told yet."""
        members, revised, expired = self.contents.members(), self._revised, self._expired
        unlimited, self._revised, self._expired, self._unlimited = self._unlimited, None, (), False
        staying = self.published
        if remove := list(filterfalse(members.__contains__, staying)):
            staying = list(filter(members.__contains__, staying))
        add = list(members)[len(staying) :]  # newcomers are at the end, unless a pin or a quota has moved members
        if len(add) > 1 or (add and add[0] in staying):
            known = set(staying)
            add = [id for id in members if id not in known]
        if net and self.seq:
            revised = staying
        if not add and not remove and revised is None:
            return None
        data = self._data_of(add)
        if revised:
            renewed = [id for id in revised if id in staying]
            data |= dict.fromkeys(renewed) | self._data_of(renewed)
        change = Change(
            key=self.name,
            seq=self.seq + 1,
            offset=offset,
            add=add,
            remove=remove,
            value=self.contents.value(),
            data=data,
            net=net or (unlimited and len(add) > self.recipe.solver.max_additions),
            expired=[id for id in remove if id in expired] if expired else [],
        )
        self.seq, self.published = self.seq + 1, staying + add
        return change

    def withhold(self, offset: int) -> None:
        self.withheld, self._revised, self._expired, self._unlimited = offset, None, (), False

    def summary(self, offset: int, value: float) -> Snapshot:
        members = self.published
        return Snapshot(
            key=self.name, seq=self.seq, offset=offset, members=members, value=value, data=self._data_of(members)
        )

    def size_of_data(self, ids: Collection[str]) -> int:
        return sum([len(self._data.get(id, b"")) for id in ids]) if self._data else 0

    def dump(self) -> KeyState:
        """It shares its containers with the key, so it is good only until the next event."""
        if self._data:
            self._prune_data()
        contents, sample = self.contents, self.contents.sample
        return KeyState(
            seq=self.seq,
            published=self.published,
            withheld=self.withheld,
            data=self._data,
            profile=contents.profile,
            sample_hashes=sample.hashes if sample else [],
            sample_points=sample.points if sample else [],
            sample_entries=sample.entries if sample else {},
            pins=contents.pins,
            solver=contents.solver.dump(),
            out_of_date=self._revised is not None,
        )

    def backup(self) -> KeyState | None:
        """To roll back to, if the objective may refuse an event halfway. Such an objective has no sample."""
        if not self.recipe.fallible:
            return None
        state = self.dump()
        solver, state.data = state.solver, state.data.copy()
        solver.members, solver.weights = solver.members.copy(), solver.weights.copy()
        solver.reserve = None if solver.reserve is None else solver.reserve.copy()
        solver.probes = None if solver.probes is None else solver.probes.copy()
        return state

    def _load(self, state: KeyState) -> None:
        try:
            self.contents = Contents(self.recipe, self.name, state)
        except InvalidEventError as error:
            raise _unreliable(error) from error
        self.seq, self.published, self.withheld, self._data = state.seq, state.published, state.withheld, state.data
        self._revised, self._expired = [] if state.out_of_date else None, ()
        self._oldest = self.contents.oldest_date() if self.recipe.window else None

    def _apply(self, op: Op, id: str, content: Any, data: bytes | None) -> Effect:
        if op == ADD or op == PIN:  # noqa: SIM109
            held = self.contents.get(id)
            if self.recipe.window:
                self._note_date(content, held)
            return self._add(id, content, data, held) if op == ADD else self._pin(id, content, data)
        if op == PROFILE:
            return self._set_profile(array("d", content).tobytes())
        return self._unpin(id) if op == UNPIN else self._remove(id)

    def _add(self, id: str, element: Candidate, data: bytes | None, held: Candidate | None) -> Effect:
        contents, effect = self.contents, NOTHING
        if contents.sample:
            effect, held = contents.observe(id, element), contents.get(id)  # a new sample may have cost it its place
        if held is not None:
            return effect | self._update(id, element, data, held)
        effect |= contents.solver.insert(id, element)
        if effect and (data is not None or self._data):
            self._keep_data(id, data)
        return effect

    def _update(self, id: str, element: Candidate, data: bytes | None, held: Candidate) -> Effect:
        value, new_data, effect = self.contents.value(), self._data.get(id) != data, NOTHING
        if not _differ_only_by_date(held, element):
            self.contents.solver.update(id, element)
        else:
            if held != element:
                self.contents.redate(id, element)
                effect = QUIET
            if not new_data:
                return effect
        self._revise(id, data, new_data, value)
        return CHANGED

    def _pin(self, id: str, element: Candidate, data: bytes | None) -> Effect:
        contents = self.contents
        value, new_data = contents.value(), self._data.get(id) != data
        pin = contents.get(id) if id in contents.pins else None
        effect = contents.observe(id, element)
        if pin is not None and _differ_only_by_date(pin, element):
            return effect | self._update(id, element, data, pin)
        contents.pin(id, element)
        self._revise(id, data, new_data, value)
        return CHANGED

    def _unpin(self, id: str) -> Effect:
        if id not in self.contents.pins:
            return NOTHING
        self.contents.unpin(id)
        self._oldest = self.contents.oldest_date() if self.recipe.window else None
        return CHANGED

    def _remove(self, id: str) -> Effect:
        known = self.contents.remove(id)
        self._data.pop(id, None)
        return CHANGED if known else NOTHING

    def _set_profile(self, profile: bytes) -> Effect:
        value = self.contents.value()
        if not self.contents.set_profile(profile):
            return NOTHING
        if self.contents.value() != value:
            self._revised = []
        return CHANGED

    def _start_settling(self, clock: Clock) -> None:
        if self.recipe.settle == 0:
            while self._optionally(self.contents.solver.improve):
                self._unlimited = True
        elif self.recipe.settle and self.settles_at is None:
            self.settles_at = clock.now + self.recipe.settle

    def _members_if_due_to_settle(self, clock: Clock) -> set[str] | None:
        return None if self.settles_at is None or clock.now < self.settles_at else set(self.contents.members())

    def _settle(self, clock: Clock, members_before: set[str]) -> Effect:
        """If this event has added a member already, that takes the swap's turn."""
        assert self.recipe.settle
        added = not members_before.issuperset(self.contents.members()) or self._optionally(self.contents.solver.improve)
        self.settles_at = clock.now + self.recipe.settle if added else None
        return CHANGED if added else QUIET

    def _optionally(self, step: Callable[[], bool | None]) -> bool:
        """For a step that no event asks for. If a user's objective fails on it, it is not taken."""
        saved, revised, expired = self.backup(), self._revised, self._expired
        try:
            return bool(step())
        except InvalidEventError:
            assert saved is not None
            self._load(saved)
            self._revised, self._expired = revised, expired
            return False

    def _shrink(self, ids: list[str]) -> None:
        """They lose their data. One whose id is too long by itself must go."""
        for id in ids:
            self._data.pop(id, None)
            if not fits_a_record(id, None, self.recipe.k, self.recipe.demands.namings):
                self._remove(id)
            elif id in self.published:
                self._revised = [*(self._revised or ()), id]

    def _remove_with_the_reserve(self, ids: Collection[str], error: InvalidEventError) -> Effect:
        """A user's objective has failed on a replacement, and no event can be refused for it."""
        if "reserve" not in self.recipe.settings:
            raise _unreliable(error)
        solver = self.contents.solver
        try:
            solver.expire([id for held in solver.holdings() for id in held if id not in solver.members])
            for id in ids:
                self._remove(id)
        except InvalidEventError as again:
            raise _unreliable(again) from again
        return CHANGED

    def _note_date(self, element: Candidate, held: Candidate | None) -> None:
        if self._oldest is None or element.date < self._oldest:
            self._oldest = element.date
        if held is not None:
            keep_the_later_date(element, held)

    def _revise(self, id: str, data: bytes | None, new_data: bool, value_before: float) -> None:
        self._keep_data(id, data)
        if id in self.published and (new_data or self.contents.value() != value_before):
            self._revised = [id] if new_data else []

    def _keep_data(self, id: str, data: bytes | None) -> None:
        self._data.pop(id, None)  # so that the order does not tell when data was last swept up
        if data is not None:
            self._data[id] = data
            if len(self._data) > self._prune_at:
                self._prune_data()

    def _prune_data(self) -> None:
        """Solvers forget elements without telling, so their data is swept up now and then."""
        contents = self.contents
        self._data = {id: data for id, data in self._data.items() if contents.holds(id)}
        self._prune_at = len(self._data) * 5 // 4 + 4

    def _data_of(self, ids: list[str]) -> dict[str, Any]:
        return {id: _decode(self._data[id]) for id in ids if id in self._data} if self._data else {}


def _differ_only_by_date(held: Candidate, element: Candidate) -> bool:
    return redated(held, element.date, element.lead) == element


def _unreliable(error: InvalidEventError) -> ConsistencyError:
    return ConsistencyError(
        f"{error.detail} on elements that it has accepted before; "
        "mend it, so that the same elements always give the same value"
    )
