"""Whatever happens to a record, the result is a plain value or a refusal."""

import json
import random
from datetime import date, datetime

from steadyset.errors import InvalidEventError
from tests.events.registry import protos, samples
from tests.events.registry.scripted import decoded, framed
from tests.events.registry.test_avro import written
from tests.events.registry.test_json_schema import DATE, PRICE
from tests.events.registry.test_protobuf import add_visit


def check_plain(value, containers):
    if type(value) in (dict, list):
        assert id(value) not in containers
        containers.add(id(value))
        for part in [*value, *value.values()] if type(value) is dict else value:
            check_plain(part, containers)
    else:
        assert type(value) in (str, int, float, bool, type(None), bytes, date) or (
            type(value) is datetime and value.tzinfo
        )


def test_damaged_records(registry, schemas):
    message = protos.classes(protos.FILES)
    sound = {
        add_visit(registry, message, "serialized"): b"\0"
        + samples.proto_visit(message("shop.Visit")).SerializeToString(),
        registry.add(samples.AVRO_SCHEMA): written(samples.AVRO_SCHEMA, samples.AVRO_WRITTEN),
        registry.add({"properties": {"d": DATE, "p": PRICE}}, "JSON"): json.dumps({"d": 19849, "p": "BNI="}).encode(),
    }
    chance = random.Random(1)
    for id, payload in sound.items():
        values = []
        for _ in range(5000):
            damaged, at = bytearray(payload), chance.randrange(len(payload))
            damaged[at : at + chance.choice((0, 1, 1, 5))] = chance.randbytes(chance.choice((0, 1, 1, 5)))
            values.append(framed(id, bytes(damaged)))
        results = decoded(schemas, values)
        refused = [result for result in results if isinstance(result, InvalidEventError)]
        assert 0 < len(refused) < len(results)
        assert {error.reason for error in refused} <= {"malformed", "too-large"}
        check_plain([result for result in results if not isinstance(result, InvalidEventError)], set())
