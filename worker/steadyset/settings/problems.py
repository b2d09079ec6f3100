"""Turns a failed validation into one line for the user."""

import difflib
from collections.abc import Callable, Iterable

from pydantic import ValidationError

from steadyset.errors import SettingsError
from steadyset.terminal import quoted


def dashed(field: str) -> str:
    return field.replace("_", "-")


def suggestion(given: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(given, list(known), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def explain(error: ValidationError, fields: Iterable[str], spell: Callable[[str], str] = dashed) -> SettingsError:
    problem = error.errors()[0]
    name = spell(str(problem["loc"][0]))
    if problem["type"] == "extra_forbidden":
        return SettingsError(f"unknown setting {quoted(name)}{suggestion(name, map(spell, fields))}")
    if problem["type"] == "value_error":
        return SettingsError(f"{name}: {problem['ctx']['error']}")
    message = problem["msg"].removeprefix("Input ")
    if name.startswith(("kafka", "registry", "schema")):  # its values may be secrets
        return SettingsError(f"{name}: {message}")
    return SettingsError(f"{name}: {message}, not {quoted(problem['input'])}")
