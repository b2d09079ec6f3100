"""Gathers settings from flags, variables and a TOML file, in that order of strength."""

import difflib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pydantic_settings
from pydantic import ValidationError

from steadyset.errors import SettingsError
from steadyset.settings.model import ENV_PREFIX, TABLES, Settings
from steadyset.settings.problems import explain
from steadyset.terminal import printable


def load_settings(flags: Mapping[str, Any], config: Path | None = None) -> Settings:
    _refuse_misspelt_variables()
    try:
        variables = pydantic_settings.EnvSettingsSource(Settings)()
    except ValueError:
        given = [variable for name in TABLES if os.environ.get(variable := ENV_PREFIX + name.upper())]
        raise SettingsError(f"{' and '.join(given) or 'a table'} must hold a JSON object") from None
    merged = _read_file(config) if config else {}
    for source in (variables, flags):
        for name, value in source.items():
            both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | value if both_tables else value
    try:
        return Settings(**merged)
    except ValidationError as error:
        raise explain(error, Settings.model_fields) from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        # PowerShell and Notepad write UTF-16, which the json module knows how to detect.
        written = tomllib.loads(content.decode(json.detect_encoding(content)))
    except OSError as error:
        raise SettingsError(f"cannot read --config {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not TOML in UTF-8 or UTF-16: {error}") from None
    # A leading underscore would reach the arguments of pydantic-settings itself.
    values = {name.replace("-", "_").lstrip("_"): value for name, value in written.items()}
    for name in TABLES:
        if isinstance(values.get(name), dict):
            values[name] = dict(_flattened(values[name]))
    return values


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted `sasl.username` as nested tables."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _refuse_misspelt_variables() -> None:
    """Only near misses: Kubernetes, for one, sets STEADYSET_PORT for a Service of that name."""
    known = [name.upper() for name in Settings.model_fields]
    for variable in os.environ:
        name = variable.upper().removeprefix(ENV_PREFIX)
        if not variable.upper().startswith(ENV_PREFIX) or name in known or name.startswith("TEST_"):
            continue
        if nearest := difflib.get_close_matches(name, known, n=1, cutoff=0.8):
            raise SettingsError(f"unknown variable {printable(variable)}; did you mean {ENV_PREFIX}{nearest[0]}?")
