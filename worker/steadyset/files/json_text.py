"""Cuts JSON Lines, JSON arrays and runs of indented objects into the text of each row."""

import re
from collections.abc import Iterator

from steadyset.errors import SettingsError
from steadyset.files.text import MAX_ROW_CHARS, too_long

_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_TO_BRACKET = re.compile(rf'[^"\[\]{{}}]*(?:{_STRING}[^"\[\]{{}}]*)*', re.DOTALL)
_SCALAR = re.compile(rf'{_STRING}|[^"][^,\]\s]*(?=[,\]\s])', re.DOTALL)
_GAP = re.compile(r"[\s,`]*")  # The backticks of a code fence too.


def cut_lines(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    for line, text in enumerate(lines, 1):
        if (text := text.strip().removesuffix(",")) and text != "```":
            yield line, text


def cut_values(texts: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Each value, or each element of an outermost array. It only matches brackets: a bad row stays one."""
    buffer, start, line, in_array = "", 0, 1, False
    while True:
        gap = _end(_GAP, buffer, start)
        line += buffer.count("\n", start, gap)
        start = gap
        if buffer.startswith("]" if in_array else "[", start):
            start, in_array = start + 1, not in_array
        elif end := _end_of_value(buffer, start):
            yield line, buffer[start:end]
            line += buffer.count("\n", start, end)
            start = end
        elif len(buffer) - start > MAX_ROW_CHARS:
            raise too_long(line)
        elif (text := next(texts, None)) is not None:
            buffer, start = buffer[start:] + text, 0
        elif in_array or start < len(buffer):
            raise SettingsError(f"line {line}: the JSON is cut short or never closed; export the file again")
        else:
            return


def _end(pattern: re.Pattern[str], buffer: str, start: int) -> int:
    return match.end() if (match := pattern.match(buffer, start)) else 0


def _end_of_value(buffer: str, at: int) -> int:
    """0 if the buffer ends first."""
    if not buffer.startswith(("{", "["), at):
        return _end(_SCALAR, buffer, at)
    depth = 0
    while at < len(buffer) and buffer[at] != '"':
        depth += 1 if buffer[at] in "{[" else -1
        if depth == 0:
            return at + 1
        at = _end(_TO_BRACKET, buffer, at + 1)
    return 0
