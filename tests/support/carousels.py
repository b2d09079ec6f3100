"""Users who share a catalogue of items with large vectors."""

import random

import numpy as np

from tests.support.engine import record

CAROUSEL = {
    "objective": "log-det",
    "metric": "cosine",
    "bandwidth": 1.0,
    "score_weight": 0.5,
    "dimensions": 256,
    "k": 20,
}


def views(users, each, items, first_offset=0, seed=0):
    """The users take turns."""
    rng, catalogue = random.Random(seed), np.float32(np.random.default_rng(0).normal(size=(items, 256))).tolist()
    seen = [rng.sample(range(items), each) for _ in range(users)]
    turns = [(user, seen[user][turn]) for turn in range(each) for user in range(users)]
    return [
        record(offset, {"id": f"item-{item}", "vector": catalogue[item], "score": rng.random()}, b"user-%d" % user)
        for offset, (user, item) in enumerate(turns, first_offset)
    ]
