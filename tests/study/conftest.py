import sys

import pytest

from tests.cli.conftest import cli

__all__ = ["cli"]


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
