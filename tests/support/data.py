"""Finds the paper's data, which is no part of the repository."""

import os
from functools import cache
from pathlib import Path

import pytest

from steadyset.errors import SettingsError
from steadyset.study.cases import load
from steadyset.study.data_files import locate

DATA = Path(os.environ.get("STEADYSET_TEST_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
_REMEDY = "set STEADYSET_TEST_DATA to the folder that docs/reproduction.md describes"


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in {DATA}; {_REMEDY}")
    return DATA / name


@cache
def paper_stream(case):
    try:
        locate(case, DATA)
    except SettingsError:
        pytest.skip(f"the data for {case} is not in {DATA}; {_REMEDY}")
    return load(case, DATA)
