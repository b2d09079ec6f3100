"""What may part a table's columns, and how one line looks under each."""

import csv

from steadyset.errors import SettingsError
from steadyset.terminal import quoted

# Commas come after those that may stand between numbers with decimal commas.
DELIMITERS = "\t;,| "


def given_delimiter(delimiter: str | None) -> str | None:
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise SettingsError(f"--delimiter is {quoted(delimiter)}; give one character, tab or space")
    return delimiter


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
