"""Fixtures for tests that run a pipeline on the broker."""

import pytest

from tests.support.pipeline import Pipeline
from tests.support.proxy import Proxy


@pytest.fixture
def make_pipeline(tmp_path):
    made = []

    def make(bootstrap, **options):
        made.append(Pipeline(bootstrap, tmp_path, **options))
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()


@pytest.fixture
def pipeline(bootstrap, make_pipeline):
    return make_pipeline(bootstrap).create()


@pytest.fixture
def proxy():
    with Proxy() as made:
        yield made


@pytest.fixture
def proxied(bootstrap, proxy):
    """The shared broker's address for a process that the test is to disturb."""
    return proxy.stand_before(bootstrap)
