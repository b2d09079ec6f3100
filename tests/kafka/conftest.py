import pytest

from tests.support.pipeline import Pipeline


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
