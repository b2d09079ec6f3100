"""Where a file holds each part of an event, and which parts it must hold."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from steadyset.errors import SettingsError
from steadyset.files.rows import DEFAULT_KEY
from steadyset.terminal import quoted

_PARTS = ("key", "id", "vector", "items", "score", "data")
_MOST_LISTED = 30

JOINABLE = frozenset({"vector", "items", "data"})


@dataclass(frozen=True)
class Layout:
    """Each field but `needs`, which the objective gives, is the flag of the same name."""

    key_field: str = "key"
    id_field: str = "id"
    vector_field: str = "vector"
    items_field: str = "items"
    score_field: str = "score"
    data_field: str = "data"
    items_separator: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    needs: Literal["vector", "items"] | None = None


class MissingFieldError(SettingsError):
    """The file lacks a field that it must have."""


@dataclass(frozen=True)
class Wanted:
    """The parts to read, each with the name of its field."""

    names: dict[str, str]
    required: tuple[str, ...]
    default_key: bytes = DEFAULT_KEY

    @classmethod
    def of(cls, layout: Layout) -> Self:
        names = {part: getattr(layout, f"{part}_field") for part in _PARTS}
        required = tuple(part for part, name in names.items() if name != part or part == layout.needs)
        return cls(names | {"op": "op"}, required)

    def pieces(self, part: str) -> list[str]:
        """The fields that a part joins: `lat,lon` is two."""
        name = self.names[part]
        return [piece.strip() for piece in name.split(",")] if part in JOINABLE else [name]

    def missing(self, part: str, noun: str, present: Iterable[str]) -> MissingFieldError:
        names = [name.strip() for name in present if name.strip()]
        listed = ", ".join(map(quoted, names[:_MOST_LISTED])) or "none"
        if len(names) > _MOST_LISTED:
            listed += f" and {len(names) - _MOST_LISTED} more"
        known = set(map(folded, names))
        absent = next((name for name in self.pieces(part) if folded(name) not in known), self.names[part])
        remedy = f"choose with --{part}-field"
        if part == "vector":
            remedy += " (a,b joins two)"
        if "\\udc" in ascii(names):
            remedy += ", or name the file's encoding with --encoding"
        return MissingFieldError(f"there is no {noun} {quoted(absent)}; the {noun}s are {listed}; {remedy}")


def folded(name: str) -> str:
    """A name without what people vary freely: case, padding, and the # of a commented header."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().removeprefix("# ").split())
