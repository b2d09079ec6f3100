"""The current summaries, and then each change, for a downstream service."""

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.tools.follower import Follower
from steadyset.records.outputs import Change, Snapshot
from steadyset.settings.model import PipelineSettings
from steadyset.settings.problems import explain


class Summaries(Mapping[bytes, Snapshot]):
    """A read-only view. Keys are bytes, and text finds them as UTF-8."""

    def __init__(self, summaries: dict[bytes, Snapshot]) -> None:
        self._summaries = summaries

    def __getitem__(self, key: bytes | str) -> Snapshot:
        return self._summaries[key.encode() if isinstance(key, str) else key]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    def __repr__(self) -> str:
        return repr(self._summaries)


class Subscriber:
    """Reads the current summaries when it is made. Iterating gives every later change, once and in order.

    It reads committed records only, joins no group and stores no offset. `keys` limits it to some keys.
    `kafka` and `kafka_files` are librdkafka properties. They and `token_callback` are as in the worker's settings.
    """

    def __init__(
        self,
        *,
        bootstrap: str = "localhost:9092",
        name: str = "steadyset",
        keys: Iterable[bytes | str] | None = None,
        kafka: Mapping[str, str | int | bool] | None = None,
        kafka_files: Mapping[str, str | Path] | None = None,
        token_callback: str | None = None,
    ) -> None:
        given = {
            "bootstrap": bootstrap,
            "name": name,
            "kafka": dict(kafka or {}),
            "kafka_files": dict(kafka_files or {}),
            "token_callback": token_callback,
        }
        try:
            settings = PipelineSettings.model_validate(given)
        except ValidationError as error:
            raise explain(error, PipelineSettings.model_fields, str) from None
        if isinstance(keys, bytes | str):
            keys = [keys]
        chosen = None if keys is None else {key.encode() if isinstance(key, str) else key for key in keys}
        self._cluster = Cluster(settings).connect()
        self._summaries: dict[bytes, Snapshot] = {}
        self._follower = Follower(self._cluster, self._summaries, chosen)

    @property
    def summaries(self) -> "Summaries":
        """Each open key's summary, as of the last change that was handed out."""
        return Summaries(self._summaries)

    def poll(self, timeout: float = 1.0) -> Change | None:
        """The next change, or None after `timeout` seconds.

        Raises ConsistencyError on a gap in `seq` or a key in two partitions, and then again on every call.
        """
        deadline = time.monotonic() + timeout
        while True:
            self._follower.fetch(min(max(deadline - time.monotonic(), 0), 0.5))
            if change := self._follower.apply_next():
                return change
            self._cluster.raise_if_refused()
            if time.monotonic() >= deadline:
                return None

    def __iter__(self) -> Iterator[Change]:
        while True:
            if change := self.poll():
                yield change

    def close(self) -> None:
        self._follower.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
