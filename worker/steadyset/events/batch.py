"""Events that have passed every check that needs no key's state, held in columns."""

from collections.abc import Sequence
from typing import Any, Final

import msgspec

from steadyset.errors import InvalidEventError
from steadyset.records.dead_letters import DeadLetter, Record

Op = str
ADD: Final = "add"
REMOVE: Final = "remove"
PROFILE: Final = "profile"
CLOSE: Final = "close"
REFUSED: Final = "refused"

Row = dict[Any, Any] | InvalidEventError | None
"""A decoded record or a file's row, or why there is none. None closes the key."""


class EventBatch(msgspec.Struct, gc=False):
    """Each column has an entry for every record or row, in their order."""

    keys: Sequence[bytes]
    offsets: Sequence[int]
    ops: list[Op]
    ids: list[str]
    contents: list[Any]
    """An element's features, a profile's vector, or the error that refuses the event."""
    data: list[bytes | None]
    """In msgpack."""
    has_data: bool = False
    sizes: Sequence[int] = ()
    """In bytes. Like the next two, it is empty for rows."""
    timestamps: Sequence[int] = ()
    records: Sequence[Record] = ()

    def __len__(self) -> int:
        return len(self.ops)

    def dead_letter(self, at: int, error: InvalidEventError) -> DeadLetter:
        return DeadLetter(self.offsets[at], detached(error), self.records[at] if self.records else None)

    def standard_row(self, at: int) -> dict[str, Any] | None:
        """The event under the standard field names. Its features must be the element itself."""
        op, content = self.ops[at], self.contents[at]
        if op != ADD:
            return None if op == CLOSE else {"op": op} | ({"id": self.ids[at]} if op == REMOVE else {"vector": content})
        row = {part: value for part, value in msgspec.structs.asdict(content).items() if value is not None}
        if content.items is not None and all(weight == 1 for weight in content.items.values()):
            row["items"] = list(content.items)
        return row


def detached(error: InvalidEventError) -> InvalidEventError:
    """Without its traceback, which would keep all the decoded records alive."""
    return type(error)(error.reason, error.detail)
