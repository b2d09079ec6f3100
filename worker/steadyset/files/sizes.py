"""The bounds that keep memory flat, however large a file is."""

from steadyset.limits import MAX_EVENT_BYTES

# A row may hold much that its event leaves out.
MAX_ROW_CHARS = 8 * MAX_EVENT_BYTES

# A piece is the rows that are read together.
PIECE_ROWS = 2_000
PIECE_BYTES = 4 << 20


def rows_per_piece(rows: int, size: int) -> int:
    """If so many `rows` take `size` bytes."""
    return max(1, min(PIECE_ROWS, PIECE_BYTES * rows // size)) if size > 0 else PIECE_ROWS
