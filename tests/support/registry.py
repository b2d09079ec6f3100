"""A Schema Registry that we did not write: franz-go's `srfake`, on loopback.

Building it needs Go, so give a test that uses it `pytestmark = registry.MARKS`, or the same marks.

    with running_registry() as registry:
        value = registry.avro(schema, {"id": "a"})   # registers the schema; give registry.url to the worker
        with registry.down():
            ...
"""

import functools
import json
import os
import subprocess
from base64 import b64encode
from contextlib import contextmanager

import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from tools import deploy_tools, fake_registry

MARKS = [pytest.mark.slow, pytest.mark.timeout(1200)]  # The first test may have to wait for the build.


class Registry:
    """`avro`, `json` and `protobuf` give a record's bytes from Confluent's serializers. `part` is key or value."""

    def __init__(self, process, user_info):
        self._process = process
        self.url = process.stdout.readline().strip()
        assert self.url.startswith("http://127.0.0.1:"), "srfake did not start"
        self.client = SchemaRegistryClient(
            {"url": self.url} | ({"basic.auth.user.info": user_info} if user_info else {})
        )

    def avro(self, schema, value, topic="avro", part="value", references=()):
        schema = {"type": schema} if isinstance(schema, str) else schema  # The serializer takes no bare name.
        serialize = AvroSerializer(self.client, Schema(json.dumps(schema), "AVRO", list(references)))
        return serialize(value, SerializationContext(topic, part))

    def json(self, schema, value, topic="json", part="value", references=()):
        serialize = JSONSerializer(Schema(json.dumps(schema), "JSON", list(references)), self.client)
        return serialize(value, SerializationContext(topic, part))

    def protobuf(self, message, topic="protobuf", part="value"):
        return ProtobufSerializer(type(message), self.client)(message, SerializationContext(topic, part))

    @property
    def requests(self):
        return self._tell("requests")

    @contextmanager
    def down(self):
        """It answers 503 meanwhile, and keeps its schemas."""
        self._tell("down")
        try:
            yield
        finally:
            self._tell("up")

    def _tell(self, line):
        print(line, file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())


@contextmanager
def running_registry(user_info=None):
    """With `user_info`, as user:password, it insists on basic auth."""
    if isinstance(program := _program(), Exception):
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(f"CI must run srfake: {program}", pytrace=False)
        pytest.skip(f"NO SRFAKE, SO NOT TESTED: {program}")
    command = [program, *([f"Basic {b64encode(user_info.encode()).decode()}"] if user_info else [])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Registry(process, user_info)
        finally:
            process.kill()


@functools.cache
def _program():
    try:
        return fake_registry.srfake()
    except deploy_tools.UnavailableError as error:
        return error
