"""Reads a file into events under the standard field names, as `publish` does."""

from typing import NamedTuple

from steadyset.events.batch import REFUSED
from steadyset.events.fields import Fields
from steadyset.events.reader import Demands
from steadyset.events.rows import Wanted
from steadyset.files.reading import read_file
from steadyset.settings.model import Settings


class Row(NamedTuple):
    index: int
    line: int
    key: bytes
    event: dict | None


class BadRow(NamedTuple):
    index: int
    line: int
    problem: str


def read_rows(path, progress=None, needs=None, **given):
    settings = Settings(**given)
    for batch in read_file(path, settings, Wanted(Demands(needs), Fields.of(settings)), progress):
        events = batch.events
        for at, place in enumerate(zip(events.offsets, batch.lines, strict=True)):
            refused = events.ops[at] == REFUSED
            yield (
                BadRow(*place, events.contents[at].detail)
                if refused
                else Row(*place, events.keys[at], events.standard_row(at))
            )
