"""What the manual promises of any pipeline's changes. It imports nothing from the product."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from tests.mixes.draw import FAILING

_SHAPE_THE_VALUE = {"k", "bandwidth", "alpha", "score_weight", "max_per_group"}


@dataclass
class Told:
    """One key, as a subscriber knows it, beside what was sent to it."""

    seq: int = 0
    value: float = 0.0
    members: list = field(default_factory=list)
    data: dict = field(default_factory=dict)
    present: dict = field(default_factory=dict)
    """The last event of each id that has not been removed."""
    arrivals: dict = field(default_factory=lambda: defaultdict(list))
    """The steps at which each of those was sent."""
    pins: list = field(default_factory=list)
    """The earliest first."""
    unpinned: dict = field(default_factory=dict)
    """The step at which each id last stopped being a pin. It could not fall due before."""
    profiles: list = field(default_factory=lambda: [None])
    """The one that holds is among these. A key that has published nothing closes unseen, and loses its profile."""
    last_step: int = 0
    settled_at: float = -math.inf
    """The clock at its last swap for `settle`."""


class Judge:
    """A step is an event that was not refused."""

    def __init__(self, mix, refused):
        self.mix, self.refused = mix, refused
        self._use(mix.settings)
        self.takes_pins = self.settings["algorithm"] in ("steady", "patient")
        self.keys = defaultdict(Told)
        self.now, self.times, self.clocks = 0, [], []
        self.ages, self.ttls = [], []
        """As they were at each step."""
        self.seen = Counter()

    def _use(self, settings):
        self.settings, self.case = settings, replace(self.mix.case, settings=settings)
        self.age, self.ttl, self.pace = (1_000 * (settings.get(name) or 0) for name in ("max_age", "key_ttl", "settle"))

    def check(self, changes):
        assert [change.offset for change in changes] == sorted(change.offset for change in changes)
        by_offset = defaultdict(list)
        for change in changes:
            by_offset[change.offset].append(change)
        for sent in self.mix.sent:
            self.seen[sent.op] += 1
            assert (sent.offset in self.refused) == self._must_be_refused(sent), f"the refusal of {sent}"
            if sent.offset in self.refused:
                assert sent.offset not in by_offset, f"{sent} is refused, and makes a change"
                self.seen["refused", sent.op] += 1
                continue
            old, own = self.settings, by_offset.pop(sent.offset, [])
            self._use(sent.settings or old)
            self._move_clock(sent)
            self._take(sent)
            assert len({change.key for change in own}) == len(own), f"{sent} changes a key twice"
            for change in own:
                self._fold(change, sent)
            if sent.op == "reconfigure":
                self._check_request(sent, old, own)
            if sent.op == "close":
                assert not self.keys.pop(sent.key, Told()).seq, f"{sent} closes nothing"
            for key, told in self.keys.items():
                self._check_summary(told, f"{key} after {sent}")
        assert not by_offset

    def _check_request(self, sent, old, changes):
        assert sent.settings or not changes, f"{sent} is followed"
        new, swaps = self.settings, sent.event["swaps"]
        changed = {name for name in new if new[name] != old.get(name)}
        revalued = changed & _SHAPE_THE_VALUE
        for told in self.keys.values():
            self._check_value(told, f"after {sent}")
        if new.get("settle") == 0 and (revalued or "settle" in changed):
            return
        for change in [change for change in changes if not change.closed]:
            removed, added = len(change.remove) - len(change.expired), len(change.add) - len(change.expired)
            if not revalued:
                assert "max_age" in changed, f"needless: {change}"
                assert removed == 0 >= added, f"needless: {change}"
            elif not self.takes_pins and revalued != {"k"}:
                continue  # another sieve may now be the best
            elif new["k"] < old["k"]:
                assert added <= 0, f"a lower k adds: {change}"
                self.seen["lower k"] += 1
            elif new.get("max_per_group", 0) >= old.get("max_per_group", 0):
                assert removed <= swaps, f"too many swaps: {change}"
                self.seen["higher k"] += new["k"] > old["k"] and not swaps

    def _must_be_refused(self, sent):
        if sent.op == "reconfigure":
            return sent.invalid
        if sent.op not in ("add", "pin", "profile") or self._too_late(sent):
            return sent.op == "garbage" or (sent.op == "unpin" and self._refuses_unpin(sent))
        if sent.key not in (self.mix.keys_with_a_reference or [sent.key]):
            return True
        if sent.op == "profile":
            return False
        told, event = self.keys[sent.key], sent.event
        if self.settings["objective"] == FAILING and "raise" in event["items"]:
            return True
        if sent.op == "add" and event["id"] not in told.pins:
            return False
        groups = [told.present[id]["group"] for id in told.pins if id != event["id"]]
        group_is_full = event["group"] and groups.count(event["group"]) >= self.settings.get("max_per_group", math.inf)
        return bool(not self.takes_pins or len(groups) >= self.settings["k"] or group_is_full)

    def _refuses_unpin(self, sent):
        """Only an open key refuses it, and one that has published nothing may be open or not."""
        return not self.takes_pins and (self.keys[sent.key].seq > 0 or sent.offset in self.refused)

    def _too_late(self, sent):
        return bool(self.age) and sent.op == "add" and sent.time + self.age <= self._clock_after(sent)

    def _is_late(self, sent):
        """Once the clock has moved."""
        return bool(self.age) and sent.op == "add" and sent.time + self.age <= self.now

    def _clock_after(self, sent):
        if not self._has_a_time(sent):
            return self.now
        if sent.op == "tick" or sent.time <= self.now + self.age // 4:
            return max(self.now, sent.time)
        last_five = sorted([*self._last_times(4), sent.time])
        if len(last_five) < 3 or last_five[-3] <= self.now:
            return self.now
        now = last_five[-3]
        for time in last_five[-2:]:
            now = time if time <= now + self.age // 4 else now
        return now

    def _has_a_time(self, sent):
        return sent.op not in ("withdraw", "reconfigure") and bool(self.age or self.ttl or self.pace)

    def _last_times(self, count):
        return [time for time in self.times if time is not None][-count:]

    def _move_clock(self, sent):
        self.now = self._clock_after(sent)
        self.times.append(sent.time if self._has_a_time(sent) else None)
        self.clocks.append(self.now)
        self.ages.append(self.age)
        self.ttls.append(self.ttl)

    def _take(self, sent):
        op, step = sent.op, len(self.times) - 1
        for told in self.keys.values() if sent.settings else ():
            self._unpin_the_surplus(told, step)
        if op in ("tick", "close", "reconfigure") or self._is_late(sent):
            return
        for told in self.keys.values() if op == "withdraw" else [self.keys[sent.key]]:
            id = sent.event.get("id")
            told.last_step = told.last_step if op == "withdraw" else step
            if op in ("add", "pin"):
                told.present[id] = sent.event
                told.arrivals[id].append(step)
                told.pins += [id] if op == "pin" and id not in told.pins else []
            elif op == "profile":
                told.profiles = [sent.event["vector"]] if told.seq else [sent.event["vector"], None]
            else:
                told.unpinned |= {id: step} if id in told.pins else {}
                told.pins = [pin for pin in told.pins if pin != id]
                if op != "unpin":
                    told.present.pop(id, None)
                    told.arrivals.pop(id, None)

    def _unpin_the_surplus(self, told, step):
        pins, told.pins, quota = told.pins, [], self.settings.get("max_per_group", math.inf)
        for id in pins:
            group, groups = told.present[id]["group"], [told.present[pin]["group"] for pin in told.pins]
            if len(groups) < self.settings["k"] and not (group and groups.count(group) >= quota):
                told.pins.append(id)
            else:
                told.unpinned[id] = step
                self.seen["surplus pin"] += 1

    def _fold(self, change, sent):
        told = self.keys[change.key]
        assert change.seq == told.seq + 1, f"a gap before {change}"
        assert set(told.members).isdisjoint(change.add), change
        assert set(told.members) >= set(change.remove) >= set(change.expired), change
        if change.net:
            assert sent.settings or (self.settings.get("settle") == 0 and sent.op == "profile"), f"net: {change}"
            self.seen["net", sent.op] += 1
        else:
            assert len(change.add) <= self._most_additions() + len(change.expired), change
        has_a_cause = change.expired or change.closed or sent.op in ("withdraw", "reconfigure")
        if not has_a_cause and (change.key != sent.key or self._is_late(sent)):
            assert self.pace, f"it settles unasked: {change}"
            assert self.now >= told.settled_at + self.pace, f"it settles too fast: {change}"
            assert len(change.add) == 1, change
            told.settled_at = self.now
            self.seen["settled"] += 1
        for id in change.expired:
            step = told.arrivals[id][-1]
            assert self._earliest_end(step, self.age, self.ages[step] // 4) <= self.now, f"early: {change}"
        told.seq, told.value = change.seq, change.value
        told.members = [id for id in told.members if id not in change.remove] + change.add
        told.data = {id: it for id, it in (told.data | change.data).items() if it is not None and id in told.members}
        self.seen["expired"] += len(change.expired)
        if change.closed:
            assert not told.members, change
            if (sent.op, sent.key) != ("close", change.key):
                assert self.ttl
                assert self._earliest_end(told.last_step, self.ttl, 0) < self.now, f"closed early: {change}"
                self.seen["idle"] += 1
            del self.keys[change.key]
        else:
            self._check_value(told, change)

    def _check_value(self, told, where):
        if self.settings.get("reference") != "sample":
            assert set(told.members) <= told.present.keys(), f"a removed member: {where}"
            values = [self._value(told, profile) for profile in told.profiles]
            assert any(math.isclose(told.value, value, rel_tol=1e-8, abs_tol=1e-8) for value in values), where

    def _value(self, told, profile):
        members = [told.present[id] for id in told.members]
        scored_by_profile = self.settings.get("score_weight") and all("vector" in member for member in members)
        return self.case.value(members, profile=profile if scored_by_profile else None)

    def _most_additions(self):
        return self.settings.get("max_changes", 1) if self.takes_pins else self.settings["k"]

    def _check_summary(self, told, where):
        members = set(told.members)
        assert len(members) == len(told.members) <= self.settings["k"], where
        assert members <= told.present.keys(), f"a removed member in {where}"
        assert members.issuperset(told.pins), f"a pin is missing from {where}"
        sent_data = {id: told.present[id]["data"] for id in members}
        assert told.data == {id: data for id, data in sent_data.items() if data is not None}, f"old data in {where}"
        if limit := self.settings.get("max_per_group"):
            groups = Counter(told.present[id]["group"] for id in members if told.present[id]["group"])
            assert max(groups.values(), default=0) <= limit, f"a broken quota in {where}"
        for id in members.difference(told.pins) if self.age else ():
            ends = [self._latest_end(at, self.ages, 1 / 4, told.unpinned.get(id, 0)) for at in told.arrivals[id]]
            assert self.now < max(ends), f"{id} is stale in {where}"
        if self.ttl and told.seq:
            end = max(self.clocks[told.last_step] + self.ttl, self._latest_end(told.last_step, self.ttls, 0))
            assert self.now <= end, f"still open: {where}"

    def _earliest_end(self, step, span, grace):
        return min(self.times[step], self.clocks[step] + grace) + span

    def _latest_end(self, step, spans, share_of_grace, first_chance=0):
        """An event's own time counts, unless it is still far ahead when the clock has gone a span further.

        That span begins anew while the event is among the last five, if another of them or a jump bears it out.
        """
        time, start = self.times[step], self.clocks[step] + int(share_of_grace * spans[step])
        for later in range(step + 1, len(self.times)):
            now, span, grace = self.clocks[later], spans[later], int(share_of_grace * spans[later])
            if time <= now + (grace or span):
                break
            *earlier, latest = [it for it in self.times[: later + 1] if it is not None][-5:]
            borne_out = latest > time - span or any(0 < abs(other - time) < span for other in earlier)
            before = self.clocks[later - 1]
            if time in earlier and (borne_out or not before or time - now <= 4 * (now - before)):
                start = max(start, now + grace)
            if now >= start + span + (not grace) and later >= first_chance:
                return start + span
        return time + spans[-1]
