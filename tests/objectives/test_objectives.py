"""The incremental objectives against their plain definitions."""

import random

import numpy as np
import pytest

from steadyset.errors import SettingsError
from steadyset.events.reader import EventReader
from steadyset.objectives.space import Space
from tests.support.cases import OBJECTIVES, Case, recipe_for


@pytest.mark.parametrize("name", OBJECTIVES)
def test_gains_and_swaps_along_a_walk_of_additions_and_removals(name):
    case, rng = Case(OBJECTIVES[name]), random.Random(0)
    events, recipe = case.insertions(0, 60), case.recipe()
    objective, batch = recipe.objective.for_key(b"key"), EventReader(recipe.demands).read_rows(events)
    features = dict(zip(batch.ids, batch.contents, strict=True))
    for id in features:
        objective.observe(id, features[id])
    members, selection = [], objective.empty()
    for event in events:
        value = case.value(members, events)
        swapped = [case.value([*members[:at], *members[at + 1 :], event], events) for at in range(len(members))]
        gain, improvements = selection.swaps(features[event["id"]])
        appraisal = selection.appraise(features[event["id"]])
        assert selection.value == pytest.approx(value, abs=1e-9)
        assert gain == selection.gain(features[event["id"]]) == appraisal[0]
        assert gain == pytest.approx(case.value([*members, event], events) - value, abs=1e-9)
        assert improvements == pytest.approx(np.array(swapped) - value, abs=1e-9)
        assert not members or appraisal[1] == pytest.approx(max(swapped) - value, abs=1e-9)
        assert not members or appraisal[1] == pytest.approx(improvements[appraisal[2]], abs=1e-12)
        if len(members) % 4 == 0:
            many = list(features.values()) * 2
            assert selection.appraise_all(many).tolist() == [list(selection.appraise(own)) for own in many]

        afresh = objective.empty().extended([features[member["id"]] for member in members])
        assert (afresh.value, afresh.appraise(features[event["id"]])) == (selection.value, appraisal)

        if len(members) > rng.randint(0, 12):
            position = rng.randrange(len(members))
            del members[position]
            selection = selection.without(position)
        members.append(event)
        selection = selection.extended([features[event["id"]]])


@pytest.mark.parametrize(
    ("here", "there", "km"),
    [
        ([0, 0], [0, 0.01], 1.113195),  # a degree of the equator is 111.3195 km
        ([0, 0], [0.01, 0], 1.105743),  # and of a meridian, there, 110.5743 km
        ([0, 179.995], [0, -179.995], 1.113195),
        ([90, 0], [90, 120], 0),
    ],
)
def test_geo_distance_is_in_kilometres_and_knows_no_date_line(here, there, km):
    space = Space("geo", None)
    apart = np.subtract(*map(np.frombuffer, space.points(np.array([here, there], dtype=float))))
    assert np.linalg.norm(apart) == pytest.approx(km, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "--objective"),
        ({"objective": "log-det"}, "--bandwidth"),
        ({"objective": "log-det", "bandwidth": 1, "metric": "dot"}, "needs a distance"),
        ({"objective": "log-det", "bandwidth": 1, "metric": "geo", "dimensions": 3}, "--dimensions"),
        ({"objective": "k-medoid"}, "--reference"),
        ({"objective": "facility-location", "reference": "sample"}, "--bandwidth"),
        ({"objective": "no_such_module:f"}, "PYTHONPATH"),
        ({"objective": "own.py:value"}, "give own:value"),
        ({"objective": "math:pi"}, "must be a function"),
    ],
)
def test_settings_that_do_not_fit_name_the_remedy(settings, message):
    with pytest.raises(SettingsError, match=message):
        recipe_for(settings)
