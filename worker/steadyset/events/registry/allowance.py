"""Limits on a value's size and depth, so that a few bytes cannot unfold into a huge one."""

from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_EVENT_BYTES, MAX_NESTING

# In proportion to the record, so that a batch of many small ones is bounded too.
_LEAST_VALUES, _VALUES_PER_BYTE, _MOST_VALUES = 1_024, 32, 500_000


class Allowance:
    """For one record at a time. It counts only values that may take up no bytes, such as nulls and fields."""

    def __init__(self) -> None:
        self._granted = self._left = self._depth = 0

    def renew(self, size: int) -> None:
        self._granted = self._left = min(_LEAST_VALUES + _VALUES_PER_BYTE * size, _MOST_VALUES)
        self._depth = 0

    def spend(self, values: int) -> None:
        self._left -= values
        if self._left < 0:
            raise InvalidEventError("too-large", f"the value unfolds into more than {self._granted:,} parts")

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep()

    def ascend(self) -> None:
        self._depth -= 1


def too_deep() -> InvalidEventError:
    return InvalidEventError("too-large", f"the value nests deeper than {MAX_NESTING}")


def too_long(size: int) -> InvalidEventError:
    return InvalidEventError("too-large", f"the value has {size:,} bytes, over {MAX_EVENT_BYTES:,}")
