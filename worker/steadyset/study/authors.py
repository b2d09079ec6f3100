"""Checks results against those of the authors' own code."""

from pathlib import Path

import msgspec

from steadyset.errors import SettingsError
from steadyset.study.replay import Trace


class Expected(msgspec.Struct, frozen=True):
    value: float
    additions: int


def read_expected(folder: Path) -> dict[str, dict[str, Expected]]:
    """By case and algorithm; empty where the folder has no such file."""
    path = folder / "expected.json"
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, dict[str, Expected]]) if path.exists() else {}
    except (OSError, msgspec.DecodeError) as error:
        raise SettingsError(f"cannot read {path} ({error}); mend it or move it away") from None


def agrees(algorithm: str, trace: Trace, expected: Expected) -> bool:
    error = abs(float(trace.values[-1]) - expected.value)
    if algorithm.startswith("sieve"):
        # Theirs moves to another sieve on a tie and ours stays, so the additions are not comparable.
        return error <= 0.02 * expected.value
    return error <= 0.001 * expected.value and abs(int(trace.additions[-1]) - expected.additions) <= 1
