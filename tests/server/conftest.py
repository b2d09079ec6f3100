import pytest

from tests.support.serving import Author, Server


@pytest.fixture
def author(pipeline):
    return Author(pipeline.create("changes").create("summaries"))


@pytest.fixture
def server(pipeline, author):
    return Server(pipeline)
