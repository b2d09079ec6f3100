"""Finds the files of the paper's data sets. `reproduce --help` lists them, so this imports nothing slow."""

from pathlib import Path

from steadyset.errors import SettingsError

_ROME, _UBER = ("rome/RunInRome.csv",), ("uber/sample.csv",)
CASES = {
    "facebook": ("facebook/facebook_combined.txt",),
    "rome-log-det": _ROME,
    "rome-k-medoid": _ROME,
    "uber-log-det": _UBER,
    "uber-k-medoid": _UBER,
    "movielens": ("movielens/ratings.dat", "movielens/ratings.csv"),  # MovieLens 1M, or ml-latest-small
    "hard-instance": (),
}
"""Each case, with the files of which it needs one."""


def locate(case: str, folder: Path) -> Path | None:
    """None for a case that needs no file."""
    names = CASES[case]
    found = next((folder / name for name in names if (folder / name).is_file()), None)
    if names and found is None:
        raise SettingsError(
            f"{case} needs {' or '.join(names)} in {folder}; "
            "docs/reproduction.md says where to get it, and --case chooses other cases"
        )
    return found
