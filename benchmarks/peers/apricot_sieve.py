"""apricot's streaming optimiser on Facebook coverage, given the whole stream as one batch, after a warm-up."""

import json
import sys
import time
from typing import Any

import numpy as np
from apricot import MaxCoverageSelection


def main(job: dict[str, Any]) -> dict[str, Any]:
    edges = np.loadtxt(job["edges"], dtype=int)
    covers = np.eye(edges.max() + 1)
    covers[edges[:, 0], edges[:, 1]] = covers[edges[:, 1], edges[:, 0]] = 1
    MaxCoverageSelection(20).partial_fit(covers[:50])
    began = time.perf_counter()
    chosen = MaxCoverageSelection(20).partial_fit(covers)
    return {"seconds": time.perf_counter() - began, "value": float(covers[chosen.ranking].any(axis=0).sum())}


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
