"""A partition's batch as Kafka records."""

from collections.abc import Iterator

from steadyset.engine.ledger import Batch
from steadyset.kafka.client.topics import Topics
from steadyset.records.codec import ENCODERS, Format
from steadyset.records.dead_letters import Headers
from steadyset.records.outputs import CLOSED_AT_HEADER, change_fields, snapshot_fields

Outgoing = tuple[str, bytes | None, bytes | None, int, Headers | None]
"""Topic, value, key, partition and headers."""


class BatchEncoder:
    def __init__(self, topics: Topics, format: Format, dead_letter_bytes: int) -> None:
        self._topics = topics
        self._encode = ENCODERS[format]
        self._dead_letter_bytes = dead_letter_bytes

    def records(self, partition: int, batch: Batch) -> Iterator[Outgoing]:
        topics, encode = self._topics, self._encode
        for change in batch.changes:
            yield topics.changes, encode(change_fields(change)), change.key, partition, None
        for key, summary in batch.summaries.items():
            if isinstance(summary, int):
                yield topics.summaries, None, key, partition, [(CLOSED_AT_HEADER, str(summary).encode())]
            else:
                yield topics.summaries, encode(snapshot_fields(summary)), key, partition, None
        for letter in batch.dead_letters:
            its_key, value, headers = letter.encode(topics.input, partition, self._dead_letter_bytes)
            yield topics.dead_letters, value, its_key, partition, headers
        for key, value in batch.checkpoints.items():
            yield topics.checkpoints, value, key, partition, None
