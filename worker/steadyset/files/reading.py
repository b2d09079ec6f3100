"""Tells a file's format from its content, never its name, and reads its rows."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain

from steadyset.errors import SettingsError
from steadyset.files.json_rows import json_rows
from steadyset.files.json_text import cut_lines, cut_values
from steadyset.files.layout import Layout, Wanted
from steadyset.files.rows import BadRow, Row
from steadyset.files.source import Progress, is_regular, read_chunks
from steadyset.files.table import table_rows
from steadyset.files.text import decode, split_lines
from steadyset.terminal import printable

_PREAMBLE = re.compile(r"(?:\s*(?:```|//|#)[^\n]*\n)*\s*")
# What must have come before the format is clear: a whole line, or what follows an opening bracket.
_ENOUGH = re.compile(r"\[\s*\S|(?!```|//|#|\[)[^\n]+\n")
_MOST_PEEKED = 1 << 16
_VALUES = re.compile(r"\[\s*[\[\]{]|\[ *\n|\{(?:[^\n]*[\[{])?[ \t]*\n")
_LINES = re.compile(r'\{\s*["}\']|\[\s*[-\d]')


def read_rows(path: str, layout: Layout, progress: Progress | None = None) -> Iterator[Row | BadRow]:
    """A file's rows as they come; `-` is stdin. Trouble with the whole file is a SettingsError.

    `progress` gets the bytes read so far, and the file's size if it has one.
    """
    with naming(path), closing(read_chunks(path, progress)) as chunks:
        yield from parse_rows(chunks, layout, Wanted.of(layout), live=not is_regular(path))


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Begins each error's message with the file that it is about."""
    try:
        yield
    except SettingsError as error:
        raise SettingsError(f"{'stdin' if path == '-' else printable(path)}: {error}") from None


def parse_rows(chunks: Iterator[bytes], layout: Layout, wanted: Wanted, *, live: bool) -> Iterator[Row | BadRow]:
    texts = decode(chunks, layout.encoding)
    head, start = "", 0
    for text in texts:
        head += text
        start = match.end() if (match := _PREAMBLE.match(head)) else 0
        if _ENOUGH.match(head, start) or len(head) > _MOST_PEEKED:
            break
    else:
        if not head.strip():
            raise SettingsError("it is empty; check the export or the command that made it")
    as_json = chain(["\n" * head.count("\n", 0, start) + head[start:]], texts)
    if _VALUES.match(head, start):
        return json_rows(cut_values(as_json), wanted, live=live)
    if _LINES.match(head, start) and not layout.delimiter:
        return json_rows(cut_lines(split_lines(as_json)), wanted, live=live)
    return table_rows(split_lines(chain([head], texts)), layout, wanted)
