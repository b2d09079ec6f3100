"""Reads the flags with which a backfill chooses its records."""

import argparse
import codecs
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from steadyset.errors import SettingsError


def keys_in(path: Path) -> frozenset[bytes]:
    """As they are, but for a byte-order mark and the line ends."""
    try:
        content = path.read_bytes()
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = content.decode("utf-16").encode()
    except (OSError, UnicodeError) as error:
        raise SettingsError(f"cannot read --skip-keys {path}: {getattr(error, 'strerror', error)}") from None
    return frozenset(filter(None, content.removeprefix(codecs.BOM_UTF8).splitlines()))


def offset_ranges(text: str) -> list[tuple[int | None, int, int]]:
    ranges = []
    for part in text.split(","):
        found = re.fullmatch(r" *(?:(\d{1,9})=)?(\d{1,18})\.\.(\d{1,18}) *", part)
        if not found or int(found[2]) > int(found[3]):
            raise argparse.ArgumentTypeError("give ranges as PARTITION=FIRST..END, such as 0=10..20,1=5..9")
        ranges.append((int(found[1]) if found[1] else None, int(found[2]), int(found[3])))
    return ranges


def time_ranges(text: str) -> list[tuple[int, int]]:
    first, dots, end = text.partition("..")
    if not dots:
        raise argparse.ArgumentTypeError("give a range, such as 2026-03-01T12:00Z..2026-03-01T14:30Z")
    if moment(first) > moment(end):
        raise argparse.ArgumentTypeError("the range ends before it starts; swap the two times")
    return [(round(moment(first).timestamp() * 1000), round(moment(end).timestamp() * 1000))]


def offsets(text: str) -> int | dict[int, int]:
    if re.fullmatch(r"\d+", text):
        return int(text)
    if re.fullmatch(r"\d+=\d+(,\d+=\d+)*", text):
        return {int(number): int(offset) for number, offset in re.findall(r"(\d+)=(\d+)", text)}
    raise argparse.ArgumentTypeError("give one offset for all partitions, or PARTITION=OFFSET,PARTITION=OFFSET")


def moment(text: str) -> datetime:
    with suppress(ValueError):
        given = datetime.fromtimestamp(int(text) / 1000, UTC) if re.fullmatch(r"\d{12,13}", text) else None
        given = given or datetime.fromisoformat(text)
        if (given := given.replace(tzinfo=given.tzinfo or UTC)).timestamp() >= 0:
            return given
    raise argparse.ArgumentTypeError("give a time such as 2026-03-01T12:00:00Z, or milliseconds since 1970")
