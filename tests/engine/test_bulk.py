"""A backlog is taken key by key and skimmed. That changes no bit of what one record at a time gives."""

import random

import pytest

from steadyset.engine.partition import Partition
from steadyset.solvers.chasing_local_opt import ChasingLocalOpt
from tests.support.cases import OBJECTIVES, SOLVERS, Case
from tests.support.engine import feed, record, undisturbed

SOLVERS = SOLVERS | {
    "no-reserve": {"algorithm": "steady", "reserve": 0},
    "large-reserve": {"algorithm": "steady", "reserve": 300},
    "many-changes": {"algorithm": "chasing-local-opt", "reserve": 4, "max_changes": 2, "fill": False},
}
BAD = [b"", b"\xc1", {"id": "x"}, {"id": "x", "vector": [1.0] * 5}, {"id": "x", "vector": [91.0, float("nan")]}]


def stream(case, seed, odd_share, count=2_500):
    rng, inputs, so_far = random.Random(seed), [], Partition(case.recipe())
    for number in range(count):
        key = rng.choices([b"hot", b"warm", b"cold-%d" % rng.randrange(40)], [6, 3, 1])[0]
        event = {"id": f"e{number}", "vector": case.vector(rng, 0.3 + 3 * number / count)}
        if rng.random() < odd_share:
            earlier = f"e{rng.randint(max(number - 150, 0), number)}"
            if rng.random() < 0.5 and key in so_far.store.live:
                earlier = rng.choice([earlier, *so_far.store.live[key].solver.members])
            key, event = rng.choice(
                [
                    (key, event | {"id": earlier}),
                    (key, event | {"id": earlier}),
                    (key, event | {"data": number}),
                    (key, event | {"vector": [95.0, 0.0, 0.0][: len(event["vector"])]}),
                    (key, {"op": "remove", "id": earlier}),
                    (key, {"op": "remove", "id": earlier}),
                    (key, rng.choice([None, *BAD])),
                    (None, event),
                ]
            )
        inputs.append(record(2 * number, event, key))
        feed(so_far, [inputs[-1]])
    return inputs


def outcome(partition):
    store = partition.store
    return (
        partition.changes,
        [(letter.offset, str(letter.error)) for letter in partition.dead_letters],
        {key: (state.offset, state.dump()) for key, state in store.live.items()},
        (set(store.dirty), set(store.urgent), partition.position),
    )


@pytest.mark.parametrize("objective", ["log-det", "log-det-cosine", "log-det-geo"])
@pytest.mark.parametrize(
    "solver", [pytest.param(name, marks=() if name in ("steady", "patient") else pytest.mark.slow) for name in SOLVERS]
)
def test_long_batches_change_no_bit(solver, objective):
    for seed, (k, odd_share) in enumerate([(1, 0.01), (5, 0.0), (5, 0.01), (8, 0.05)]):
        case, rng = Case(SOLVERS[solver] | OBJECTIVES[objective] | {"k": k}), random.Random(seed)
        inputs = stream(case, seed, odd_share, 2_500 if SOLVERS[solver]["algorithm"] in ("steady", "patient") else 600)
        in_bulk, singly = Partition(case.recipe()), Partition(case.recipe())
        while inputs:
            size = rng.choice([15, 40, 150, 800])
            batch, inputs = inputs[:size], inputs[size:]
            feed(in_bulk, batch)
            for item in batch:
                feed(singly, [item])
            assert outcome(in_bulk) == outcome(singly)
            if (hot := singly.store.live.get(b"hot")) and hot.published and rng.random() < 0.5:
                removal = record(singly.position, {"op": "remove", "id": rng.choice(hot.published)}, b"hot")
                feed(in_bulk, [removal])
                feed(singly, [removal])


@pytest.mark.parametrize("solver", ["steady", "patient"])
def test_long_batches_change_no_bit_with_data_and_idle_keys(solver):
    case, rng = Case(SOLVERS[solver] | OBJECTIVES["log-det"] | {"k": 3, "key_ttl": 2}), random.Random(0)
    inputs = []
    for at in range(4_000):
        key = rng.choices([b"hot", b"warm-%d" % (at // 700), b"cold-%d" % rng.randrange(20)], [30, 10, 1])[0]
        event = case.event(rng, f"e{at}", 0.3 + at / 1_500) | {"data": rng.choice([None, at])}
        inputs.append(record(at, event, key, 5 * at + rng.randrange(300)))
    partition, singly = Partition(case.recipe()), undisturbed(case.recipe(), inputs)
    feed(partition, inputs)
    assert sum(change.closed for change in singly.changes) > 10
    assert outcome(partition) == outcome(singly)
    assert [state.seen for _, state in sorted(partition.store.live.items())] == [
        state.seen for _, state in sorted(singly.store.live.items())
    ]


def test_an_id_that_comes_again_in_bulk_loses_the_data_it_once_had():
    case = Case({"objective": "log-det", "bandwidth": 1.0, "k": 2, "reserve": 1, "min_gain": 10})
    events = [{"id": "member", "vector": [0.0]}, {"id": "other member", "vector": [1.0]}]
    events += [{"id": "again", "vector": [0.1], "data": "stale"}, {"id": "ousts it", "vector": [-0.5]}]
    later = [{"id": f"e{number}", "vector": [0.0]} for number in range(20)] + [{"id": "again", "vector": [9.0]}]
    inputs = [record(offset, event) for offset, event in enumerate([*events, *later, {"op": "remove", "id": "member"}])]
    partition = Partition(case.recipe())
    for batch in (inputs[:4], inputs[4:-1], inputs[-1:]):
        feed(partition, batch)
    assert (partition.changes[-1].add, partition.changes[-1].data) == (["again"], {})
    assert partition.changes == undisturbed(case.recipe(), inputs).changes


def test_few_of_a_backlogs_arrivals_are_inserted_one_by_one(monkeypatch):
    case, inserted, insert = Case(OBJECTIVES["log-det-geo"] | {"k": 5}), [], ChasingLocalOpt.insert
    inputs = [item for item in stream(case, 0, 0.0) if item.key() == b"hot"]
    monkeypatch.setattr(ChasingLocalOpt, "insert", lambda *given: inserted.append(given) or insert(*given))
    feed(Partition(case.recipe()), inputs)
    assert 5 <= len(inserted) < len(inputs) / 10
