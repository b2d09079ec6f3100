"""Reads files as people save them, one row at a time. docs/files.md states the rules for users."""

from steadyset.files.layout import Layout
from steadyset.files.reading import read_rows
from steadyset.files.reference import read_reference
from steadyset.files.rows import DEFAULT_KEY, BadRow, Row

__all__ = ["DEFAULT_KEY", "BadRow", "Layout", "Row", "read_reference", "read_rows"]
