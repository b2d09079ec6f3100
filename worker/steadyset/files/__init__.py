"""Turns files, as people save them, into rows. docs/files.md states the rules for users."""
