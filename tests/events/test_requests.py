import msgspec

from steadyset.core.revisions import IN_PLACE
from steadyset.events.control import Adopt
from tests.support.cases import OBJECTIVES, Case
from tests.support.engine import reconfiguration
from tests.support.schemas import schema


def test_the_schema_has_what_the_commands_write():
    requests = schema("request")
    request, _ = reconfiguration(Case(OBJECTIVES["log-det"]).recipe(), 1, k=3, settle="1m")
    requests.validate(request)
    requests.validate(msgspec.to_builtins(Adopt("live", "next")))
    assert not requests.is_valid(request | {"settings": {"objective": "mine:value"}})
    assert tuple(requests.schema["oneOf"][0]["properties"]["settings"]["propertyNames"]["enum"]) == IN_PLACE
