"""One record of cells to one event."""

from operator import itemgetter
from typing import Any

from steadyset.files.cells import Items, read_vector
from steadyset.files.columns import Columns
from steadyset.files.layout import Wanted
from steadyset.files.numbers import Numbers
from steadyset.files.rows import Row, RowError, decoded
from steadyset.terminal import quoted


class EventReader:
    def __init__(self, columns: Columns, wanted: Wanted, numbers: Numbers, items: Items) -> None:
        self._wanted, self._numbers, self._read_items = wanted, numbers, items.read
        self._key, self._id, self._op, self._score = (
            columns[part][0] if part in columns else None for part in ("key", "id", "op", "score")
        )
        self._vector, self._items, self._data = (columns.get(p, []) for p in ("vector", "items", "data"))
        self._data_names = wanted.pieces("data") if self._data else []
        self._vector_cells = itemgetter(*self._vector or [0])
        self._needs_vector = "vector" in wanted.required or not self._items

    def read(self, index: int, line: int, cells: list[str]) -> Row:
        key = self._wanted.default_key
        if self._key is not None and not (key := decoded(cells[self._key]).strip().encode()):
            raise RowError("the key is empty")
        op = "" if self._op is None else decoded(cells[self._op]).strip().lower()
        if op == "close":
            return Row(index, line, key, None)
        if op == "profile":
            return Row(index, line, key, {"op": op, "vector": self._read_vector(cells)})
        if self._id is None:
            if op == "remove":
                raise RowError("a removal needs an id, and the file has none (--id-field)")
            name = str(index)
        elif not (name := decoded(cells[self._id]).strip()):
            raise RowError("the id is empty")
        event: dict[str, Any] = {"op": op, "id": name} if op else {"id": name}
        if op == "remove":
            return Row(index, line, key, event)
        if self._vector and (self._needs_vector or any(cells[place].strip() for place in self._vector)):
            event["vector"] = self._read_vector(cells)
        if self._items:
            event["items"] = self._join_items(cells)
        if self._score is not None and cells[self._score].strip():
            event["score"] = self._read_score(cells[self._score])
        if self._data:
            values = [decoded(cells[place]).strip() for place in self._data]
            if len(values) > 1:
                event["data"] = dict(zip(self._data_names, values, strict=True))
            elif values[0]:
                event["data"] = values[0]
        return Row(index, line, key, event)

    def _read_vector(self, cells: list[str]) -> list[float]:
        if not self._vector:
            raise RowError("a profile needs a vector, and the file has none (--vector-field)")
        try:
            if len(self._vector) == 1:
                return read_vector(cells[self._vector[0]], self._numbers)
            return self._numbers.read_all(self._vector_cells(cells))
        except RowError as error:
            raise RowError(f"in the vector, {error}") from None

    def _read_score(self, cell: str) -> float:
        try:
            return self._numbers.read(cell)
        except RowError as error:
            raise RowError(f"in the score, {error}") from None

    def _join_items(self, cells: list[str]) -> list[Any] | dict[str, Any]:
        groups = [self._read_items(cells[place]) for place in self._items]
        if len(groups) == 1:
            return groups[0]
        if weighted := next((group for group in groups if isinstance(group, dict)), None):
            raise RowError(f"the weights {quoted(weighted)} cannot be joined with another column")
        return [item for group in groups for item in group]
