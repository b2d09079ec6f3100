"""How much of greedy's value `steady` keeps while elements are removed: python -m benchmarks.removals DATA_DIR"""

import random
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from steadyset.engine.single import SingleKey
from steadyset.events.reader import EventReader
from steadyset.study.baselines import greedy_along
from steadyset.study.cases import load
from steadyset.study.replay import replay
from steadyset.study.scores import share_of_greedy
from steadyset.study.stream import Stream

CASES = ("rome-log-det", "rome-k-medoid", "uber-log-det", "uber-k-medoid", "movielens")
EVENTS_PER_MEMBER_REMOVED = 50


Event = dict[str, Any]


def removal_of(id: str) -> Event:
    return {"op": "remove", "id": id}


def with_a_fifth_removed(stream: Stream, seed: int = 0) -> Stream:
    """Each at a random time between its arrival and the end."""
    rng, timed = random.Random(seed), [(float(time), event) for time, event in enumerate(stream.events)]
    arrivals = [(time, event["id"]) for time, event in timed if event and "op" not in event]
    timed += [(rng.uniform(time, len(timed)), removal_of(id)) for time, id in rng.sample(arrivals, len(arrivals) // 5)]
    return replace(stream, events=[event for _, event in sorted(timed, key=lambda pair: pair[0])])


def with_members_removed(stream: Stream, seed: int = 0) -> Stream:
    """A random one of those that `steady` has chosen by then, at even intervals."""
    rng, recipe = random.Random(seed), stream.recipe(algorithm="steady")
    state = SingleKey(recipe)
    events: list[Event] = []

    def send(event: Event) -> None:
        events.append(event)
        state.apply(EventReader(recipe.demands).read_rows([event]), 0, 0)

    for count, event in enumerate(filter(None, stream.events), start=1):
        send(event)
        if count % EVENTS_PER_MEMBER_REMOVED == 0:
            send(removal_of(rng.choice(list(state.key.contents.members()))))
    return replace(stream, events=events)


def after_ten_members_removed(stream: Stream, seed: int = 0, **settings: Any) -> float:
    """One after another, at the end of the stream."""
    rng, recipe = random.Random(seed), stream.recipe(algorithm="steady", **settings)
    state, events = SingleKey(recipe), list(filter(None, stream.events))
    for event in events:
        state.apply(EventReader(recipe.demands).read_rows([event]), 0, 0)
    for _ in range(10):
        removal = removal_of(rng.choice(list(state.key.contents.members())))
        events.append(removal)
        state.apply(EventReader(recipe.demands).read_rows([removal]), 0, 0)
    return state.key.contents.value() / float(greedy_along(replace(stream, events=events), prefixes=1).values[0])


def share(stream: Stream) -> float:
    return share_of_greedy(replay(stream, algorithm="steady"), greedy_along(stream))


def main(folder: Path) -> None:
    print("| stream | a fifth, at random | ten members at once | the same, `--reserve 0` | a member every 50 events |")
    print("| --- | --- | --- | --- | --- |")
    for case in CASES:
        stream = load(case, folder)
        shares = (
            share(with_a_fifth_removed(stream)),
            after_ten_members_removed(stream),
            after_ten_members_removed(stream, reserve=0),
            share(with_members_removed(stream)),
        )
        print(f"| {case} | {' | '.join(f'{value:.3f}' for value in shares)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
