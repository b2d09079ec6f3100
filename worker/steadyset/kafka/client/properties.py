"""The librdkafka properties of each kind of client."""

import re
from collections.abc import Container
from typing import Any

from steadyset.errors import SettingsError
from steadyset.settings.model import PipelineSettings
from steadyset.terminal import quoted

Properties = dict[str, Any]

MAX_PRODUCED_BYTES = 32 * 2**20
_DEFAULT_BATCH_BYTES = 1_000_000

# The client's defaults wait up to a second between tries. Its log would repeat what our errors say.
COMMON: Properties = {"client.id": "steadyset", "log_level": 0, "retry.backoff.ms": 10, "socket.nagle.disable": True}
# No log level keeps a fatal error off stderr, but a queue that nobody reads does.
SILENT: Properties = {"log.queue": True}
READER: Properties = {
    "fetch.wait.max.ms": 50,
    "fetch.queue.backoff.ms": 10,
    "fetch.error.backoff.ms": 100,
    "queued.max.messages.kbytes": 16_384,
    "fetch.max.bytes": 4 * 2**20,  # on a slow link, a fetch must arrive before it times out
}
# Else it takes five minutes to notice new partitions.
GROWING_TOPIC: Properties = {"topic.metadata.refresh.interval.ms": 5_000}
JAVAS_PARTITIONER: Properties = {"partitioner": "murmur2_random"}
PRODUCER: Properties = {"message.max.bytes": MAX_PRODUCED_BYTES, "queue.buffering.max.kbytes": 65_536}

# A fail-over takes the longer of these two, so neither keeps its default of 45 or 60 seconds.
CLASSIC_MEMBER: Properties = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 500}
TRANSACTIONS: Properties = {"transaction.timeout.ms": 10_000}

_OURS = {
    "bootstrap.servers": "use --bootstrap",
    "metadata.broker.list": "use --bootstrap",
    "group.id": "use --name",
    "transactional.id": "use --instance-id",
    "group.instance.id": "use --instance-id with --static-membership",
} | dict.fromkeys(
    (
        "acks",
        "request.required.acks",
        "allow.auto.create.topics",
        "auto.commit.enable",
        "auto.offset.reset",
        "enable.auto.commit",
        "enable.idempotence",
        "enable.partition.eof",
        "isolation.level",
        "partition.assignment.strategy",
    ),
    "exactly-once delivery rests on it, so leave it out",
)
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config")


def input_reader(commit_interval: float) -> Properties:
    """Each fetch costs CPU time. So the broker gathers a live topic's records for up to half an interval."""
    return {
        "max.partition.fetch.bytes": 3 * 2**20,
        "fetch.max.bytes": 16 * 2**20,
        "fetch.min.bytes": 2**19,
        "fetch.wait.max.ms": min(max(round(500 * commit_interval), 10), READER["fetch.wait.max.ms"]),
    }


def users_properties(settings: PipelineSettings) -> dict[str, str]:
    properties = {name: value.get_secret_value() for name, value in settings.kafka.items()}
    for name, path in settings.kafka_files.items():
        try:
            properties[name] = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            # Not the path: it may be the secret itself, given to the wrong setting.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise SettingsError(f"cannot read the file that kafka-files names for {quoted(name)}: {cause}") from None
    for name in properties:
        if remedy := _OURS.get(name.removeprefix("topic.")):
            raise SettingsError(f"the Kafka property {name} cannot be set; {remedy}")
    return properties


def transaction_seconds(properties: dict[str, str]) -> float:
    try:
        return float((TRANSACTIONS | properties)["transaction.timeout.ms"]) / 1000
    except ValueError:
        raise SettingsError("the Kafka property transaction.timeout.ms must be a number") from None


def batches_within(max_bytes: int, properties: dict[str, str]) -> Properties:
    """A topic's max.message.bytes limits a whole batch, and the client does not split one that is refused."""
    try:
        return {"batch.size": min(int(properties.get("batch.size", _DEFAULT_BATCH_BYTES)), max(max_bytes, 1))}
    except ValueError:
        raise SettingsError("the Kafka property batch.size must be a whole number") from None


def uses_tokens(properties: dict[str, str]) -> bool:
    return (properties.get("sasl.mechanism") or properties.get("sasl.mechanisms")) == "OAUTHBEARER"


def without_secrets(text: str, properties: dict[str, str], also: Container[str] = ()) -> str:
    for name, value in properties.items():
        if value and (name in also or _SECRET.search(name)):
            text = text.replace(value, "***")
    return text
