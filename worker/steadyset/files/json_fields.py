"""Which of a JSON row's fields hold each part of an event."""

from collections.abc import Iterator
from typing import Any

from steadyset.files.layout import Wanted, folded

Path = list[str]


class Fields:
    """The paths of the parts, as the first rows that have them spell them."""

    def __init__(self, wanted: Wanted) -> None:
        self.paths = {part: [piece.split(".") for piece in wanted.pieces(part)] for part in wanted.names}
        self.found: set[str] = set()
        self._wanted = wanted

    def learn(self, row: dict[str, Any]) -> None:
        for part in self.paths.keys() - self.found:
            paths = [_spelled(row, piece) for piece in self._wanted.pieces(part)]
            if all(paths):
                self.paths[part] = paths
                self.found.add(part)

    def values(self, row: dict[str, Any], part: str) -> list[Any]:
        """One for each field that the part joins; None for one that is absent."""
        return [_follow(row, path) for path in self.paths[part]] if part in self.paths else [None]


def field_names(row: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in row.items():
        if isinstance(value, dict) and value and prefix.count(".") < 2:
            yield from field_names(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def _follow(value: Any, path: Path) -> Any:
    for step in path:
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _spelled(row: dict[str, Any], name: str) -> Path:
    """Empty if the row has no such field."""
    if name in row:  # Flattened exports have dots in their names.
        return [name]
    path: Path = []
    value: Any = row
    for step in name.split("."):
        if isinstance(value, dict) and step not in value:
            step = next((other for other in value if folded(other) == folded(step)), step)
        inner = _follow(value, [step])
        if inner is None and not (isinstance(value, dict) and step in value):
            return []
        path.append(step)
        value = inner
    return path
