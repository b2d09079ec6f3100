"""Every key's summary, in the order of the keys' bytes."""

from collections.abc import Iterator, MutableMapping
from itertools import takewhile

from sortedcontainers import SortedList

from steadyset.records.outputs import Snapshot
from steadyset.server.wire import summary_in, summary_json


class Table(MutableMapping[bytes, Snapshot]):
    """It holds each summary as the JSON that is served, which is small and leaves a request nothing to encode."""

    def __init__(self) -> None:
        self.json: dict[bytes, bytes] = {}
        self._keys = SortedList()

    def keys_after(self, after: bytes, prefix: bytes = b"") -> Iterator[bytes]:
        """Valid until the table next changes."""
        keys = self._keys.irange(max(after, prefix), inclusive=(prefix > after, True))
        return takewhile(lambda key: key.startswith(prefix), keys)

    def clear(self) -> None:
        self.json.clear()
        self._keys.clear()

    def __getitem__(self, key: bytes) -> Snapshot:
        return summary_in(key, self.json[key])

    def __setitem__(self, key: bytes, summary: Snapshot) -> None:
        if key not in self.json:
            self._keys.add(key)
        self.json[key] = summary_json(summary)

    def __delitem__(self, key: bytes) -> None:
        del self.json[key]
        self._keys.remove(key)

    def __iter__(self) -> Iterator[bytes]:
        return self.keys_after(b"")

    def __len__(self) -> int:
        return len(self.json)
