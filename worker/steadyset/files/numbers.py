"""Numbers as people write them. One file has one decimal mark."""

import re
import unicodedata
from collections.abc import Sequence
from math import isfinite

from steadyset.errors import SettingsError
from steadyset.files.rows import AmbiguityError, RowError, decoded
from steadyset.terminal import quoted


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_GROUPING = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}


def _tidy(text: str) -> str:
    # NFKC mends full-width digits and no-break spaces, but would read 10² as 102.
    if not text.isascii() and not any(char.isdigit() and not char.isdecimal() for char in text):
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.strip()


def marks_of(text: str) -> str:
    """The decimal marks under which the text is a number: none, one or both."""
    text = _tidy(text)
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text))


def unclear_mark(text: str) -> AmbiguityError:
    return AmbiguityError(
        f"{quoted(text.strip())} has two readings, and nothing shows the decimal mark; give --decimal . or --decimal ,"
    )


class Numbers:
    """Reads a file's numbers. `mark` is None until a flag or a cell has settled it."""

    def __init__(self, mark: str | None, delimiter: str) -> None:
        if mark not in (None, ".", ","):
            raise SettingsError(f"--decimal is {quoted(mark)}; give . or ,")
        self.mark = mark
        # Spreadsheets write semicolons where the comma is the decimal mark, and 1.234 a thousand.
        self.comma_likely = delimiter == ";"

    def learn(self, text: str) -> bool:
        """Settles the mark if this cell shows it. False if the cell cannot be read until another does."""
        if self.mark or ("." not in text and "," not in text):
            return True
        marks = marks_of(text)
        if len(marks) == 1:
            self.mark = marks
        elif marks and "." in text and not self.comma_likely:
            self.mark = "."
        return bool(self.mark) or not marks

    def read_all(self, texts: Sequence[str]) -> list[float]:
        # Nearly every file takes this path. float alone would also take 1_0 and nan.
        if self.mark != "," and "_" not in "".join(texts):
            try:
                numbers = [*map(float, texts)]
                if isfinite(sum(numbers)):
                    return numbers
            except ValueError:
                pass
        return [*map(self.read, texts)]

    def read(self, text: str) -> float:
        mark, tidy = self.mark or ".", _tidy(decoded(text))
        if not tidy:
            raise RowError("a number is missing")
        if _GRAMMARS[mark].fullmatch(tidy):
            if isfinite(number := float(tidy.translate(_GROUPING[mark]))):
                return number
        elif marks_of(tidy):
            raise RowError(f"{quoted(tidy)} is not a number where the decimal mark is '{mark}' (--decimal)")
        raise RowError(f"{quoted(tidy)} is not a finite number")
