"""With `settle`, a key that gets no more events still reaches the best that it holds."""

import pytest

from steadyset.records.outputs import fold_all
from tests.support.cases import recipe_for
from tests.support.engine import reconfiguration, record, undisturbed

K, START = 5, 1_700_000_000_000
SETTINGS = {"objective": "log-det", "bandwidth": 1.0, "dimensions": 2, "score_weight": 1.0, "k": K}
BEST = {f"west-{number}" for number in range(K)}

both_algorithms = pytest.mark.parametrize("algorithm", ["steady", "patient"])


def reversed_profile(*then):
    """Each later event comes a second after the last."""
    events = [{"op": "profile", "vector": [1, 1]}]
    for side, x, y in (("east", 1, 2), ("west", -1, 2)):
        events += [{"id": f"{side}-{number}", "vector": [x, y + number / 100]} for number in range(K)]
    events.append({"op": "profile", "vector": [-1, 1]})
    inputs = [record(0, {"op": "tick"}, None, START)]
    inputs += [record(offset, event, b"idle", START) for offset, event in enumerate(events, start=1)]
    return inputs + [record(len(inputs) + at, event, None, START + 1_000 * (at + 1)) for at, event in enumerate(then)]


PROFILE_AT = len(reversed_profile()) - 1
TICKS = 100 * [{"op": "tick"}]


def since_the_profile(recipe, *then):
    changes = undisturbed(recipe, reversed_profile(*then)).changes
    return [change for change in changes if change.offset >= PROFILE_AT], fold_all(changes)[b"idle"]


@both_algorithms
def test_without_it_an_idle_key_stays(algorithm):
    changes, summary = since_the_profile(recipe_for(SETTINGS | {"algorithm": algorithm}), *TICKS)
    assert (len(changes), len(BEST.intersection(summary.members))) == (1, 1)


@both_algorithms
def test_it_makes_one_swap_per_interval(algorithm):
    changes, summary = since_the_profile(recipe_for(SETTINGS | {"algorithm": algorithm, "settle": 10}), *TICKS)
    assert [(it.offset - PROFILE_AT, len(it.add), it.net) for it in changes] == [(10 * n, 1, False) for n in range(K)]
    assert (set(summary.members), summary.value) == (BEST, pytest.approx(15.1))


@both_algorithms
def test_with_0_it_makes_them_all_at_once(algorithm):
    (change,), summary = since_the_profile(recipe_for(SETTINGS | {"algorithm": algorithm, "settle": 0}), *TICKS)
    assert (change.offset, set(change.add), change.net) == (PROFILE_AT, BEST, True)
    assert summary.value == pytest.approx(15.1)


@pytest.mark.parametrize(("settle", "swaps_per_change"), [(0, [K - 1]), (10, [1] * (K - 1))])
def test_it_can_be_turned_on_afterwards(settle, swaps_per_change):
    recipe = recipe_for(SETTINGS)
    changes, summary = since_the_profile(recipe, reconfiguration(recipe, 1, settle=settle)[0], *TICKS)
    assert [len(change.add) for change in changes[1:]] == swaps_per_change
    assert set(summary.members) == BEST


def test_turning_it_off_ends_it():
    recipe = recipe_for(SETTINGS | {"settle": 10, "key_ttl": 3_600})
    changes, _ = since_the_profile(recipe, *TICKS[:15], reconfiguration(recipe, 1, settle=None)[0], *TICKS)
    assert [change.offset - PROFILE_AT for change in changes] == [0, 10]


def test_a_setting_that_changes_no_value_leaves_its_pace_alone():
    recipe = recipe_for(SETTINGS | {"settle": 10, "key_ttl": 3_600})
    changes, _ = since_the_profile(recipe, *TICKS[:15], reconfiguration(recipe, 1, key_ttl=7_200)[0], *TICKS)
    assert [change.offset - PROFILE_AT for change in changes] == [10 * n for n in range(K)]
