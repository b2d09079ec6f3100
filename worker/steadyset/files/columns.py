"""Which of a table's columns hold each part of an event."""

from steadyset.errors import SettingsError
from steadyset.files.layout import Wanted, folded
from steadyset.terminal import quoted

Columns = dict[str, list[int]]


def find_columns(names: list[str], wanted: Wanted) -> Columns:
    """The parts that the names provide in full."""
    folds = [folded(name) for name in names]
    columns = {}
    for part, field in wanted.names.items():
        # A column's own name may have a comma in it.
        pieces = [field] if folded(field) in folds else wanted.pieces(part)
        if all(folded(piece) in folds for piece in pieces):
            columns[part] = [_place(piece, names, folds) for piece in pieces]
    return columns


def require_columns(names: list[str], wanted: Wanted, *, header: bool) -> Columns:
    columns = find_columns(names, wanted)
    if not header and wanted.names["vector"] == "vector" and "items" not in columns:
        taken = {place for places in columns.values() for place in places}
        if rest := [place for place in range(len(names)) if place not in taken]:
            columns["vector"] = rest
    for part in wanted.required or (() if columns else ("vector",)):
        if part not in columns:
            raise wanted.missing(part, "column", names)
    for places in columns.values():
        for name in {names[place].strip() for place in places} if header else ():
            if sum(other.strip() == name for other in names) > 1:
                raise SettingsError(f"two columns are named {quoted(name)}; rename one")
    return columns


def _place(piece: str, names: list[str], folds: list[str]) -> int:
    exact = (place for place, name in enumerate(names) if name.strip() == piece)
    return next(exact, folds.index(folded(piece)))
