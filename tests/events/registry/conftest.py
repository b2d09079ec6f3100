from contextlib import ExitStack, closing

import pytest

from steadyset.events.registry import Schemas
from steadyset.settings.model import SourceSettings
from tests.events.registry.scripted import ScriptedRegistry


@pytest.fixture
def registry():
    with ScriptedRegistry() as registry:
        yield registry


@pytest.fixture
def connect(registry):
    """It depends on the registry, so that it stops asking before that frees its port."""
    with ExitStack() as stack:

        def connect(url=registry.url, properties=(), files=()):
            settings = SourceSettings(schema_registry=url, registry=dict(properties), registry_files=dict(files))
            return stack.enter_context(closing(Schemas(settings)))

        yield connect


@pytest.fixture
def schemas(connect):
    return connect()
