"""Coverage-guided fuzzing of the decoders: pip install atheris && python -m tests.fuzz -max_total_time=120"""

import importlib
import json
import sys
import tempfile
from pathlib import Path

import atheris
import msgpack

# numba cannot compile instrumented code, so the modules with kernels come first.
for module in (
    "solvers.reserve",
    "objectives.coverage",
    "objectives.log_det_factor",
    "objectives.nearest",
    "objectives.scored",
):
    importlib.import_module(f"steadyset.{module}")

with atheris.instrument_imports(include=["steadyset"]):
    from tests.support.cases import OBJECTIVES, Case
    from tests.support.decoder_checks import TARGETS, check_checkpoint, check_event, warm

CHECKPOINTS = [b"m", b"kkey"]


def one_input(data):
    """The first byte picks the decoder."""
    choice = data[0] % (len(TARGETS) + len(CHECKPOINTS)) if data else 0
    if choice < len(TARGETS):
        check_event(TARGETS[choice], data[1:])
    else:
        check_checkpoint(CHECKPOINTS[choice - len(TARGETS)], data[1:])


def seeds():
    for choice, target in enumerate(TARGETS):
        warm(target)
        for event in Case(OBJECTIVES.get(target, OBJECTIVES["log-det"])).churn(0, 15):
            yield bytes([choice]) + msgpack.packb(event)
            yield bytes([choice]) + json.dumps(event).encode()
    for choice, name in enumerate(CHECKPOINTS, start=len(TARGETS)):
        yield bytes([choice]) + warm("log-det")[1][name]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, "-timeout=5", "-malloc_limit_mb=64", "-rss_limit_mb=1024", corpus], one_input)
        atheris.Fuzz()
