"""Derives a flag from each setting, and parses a command's line."""

import argparse
import os
import re
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NoReturn, get_args, get_origin

from pydantic.fields import FieldInfo

from steadyset.errors import SettingsError
from steadyset.settings.model import ENV_PREFIX, GROUPS, TABLES, Settings
from steadyset.settings.problems import dashed, suggestion
from steadyset.settings.sources import load_settings

_EPILOG = (
    f"Every command accepts every setting: as a flag (--min-gain), a variable ({ENV_PREFIX}MIN_GAIN) "
    "or a key in the --config file (min-gain), in that order of strength."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"{message}; see `{self.prog} --help`")


def parse(name: str, command: ModuleType, argv: list[str]) -> tuple[Settings, argparse.Namespace]:
    parser = _Parser(f"steadyset {name}", description=command.__doc__, epilog=_EPILOG, allow_abbrev=False)
    if hasattr(command, "add_arguments"):
        command.add_arguments(parser)
    parser.usage = parser.format_usage().removeprefix("usage: ").rstrip() + " [settings]"
    known = ["--help", "--config", *re.findall(r"--\w[\w-]*", parser.usage)]  # for hints; argparse hides its list
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="read settings from this file")
    for title, model in GROUPS.items():
        group = parser.add_argument_group(f"{title} settings")
        for setting, field in model.model_fields.items():
            shown = _help(field) if title in command.SETTINGS else argparse.SUPPRESS
            flags = ["-k", "--k"] if setting == "k" else [f"--{dashed(setting)}"]
            action = group.add_argument(*flags, dest=setting, default=argparse.SUPPRESS, help=shown, **_kind(field))
            known += action.option_strings

    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        _refuse(parser, unknown, known)
    flags_given = {setting: value for setting, value in vars(arguments).items() if setting in Settings.model_fields}
    for table in TABLES:
        if table in flags_given:
            flags_given[table] = _table(table, flags_given[table])
    config = arguments.config or os.environ.get(f"{ENV_PREFIX}CONFIG")
    return load_settings(flags_given, Path(config) if config else None), arguments


def _kind(field: FieldInfo) -> dict[str, Any]:
    """Values stay text; the model alone converts and checks them."""
    if bool in (field.annotation, *get_args(field.annotation)):
        return {"action": argparse.BooleanOptionalAction}
    if get_origin(field.annotation) is dict:
        return {"action": "append", "metavar": "NAME=VALUE"}
    if get_origin(field.annotation) is Literal:
        return {"metavar": "|".join(get_args(field.annotation))}
    return {"metavar": "X"}


def _help(field: FieldInfo) -> str:
    has_default = isinstance(field.default, str | int | float) and not isinstance(field.default, bool)
    text = f"{field.description} Default: {field.default}." if has_default else str(field.description)
    return text.replace("%", "%%")


def _table(setting: str, pairs: list[str]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise SettingsError(f"--{dashed(setting)} takes NAME=VALUE, once for each property")
    return dict(pair.split("=", 1) for pair in pairs)


def _refuse(parser: argparse.ArgumentParser, unknown: list[str], known: list[str]) -> NoReturn:
    """Names no value, as one may be a secret."""
    flag = next((word.partition("=")[0] for word in unknown if word.startswith("-")), None)
    if flag is None:
        parser.error("there are more arguments than this command takes")
    if hint := suggestion(flag, known):
        raise SettingsError(f"unknown flag {flag}{hint}")
    parser.error(f"unknown flag {flag}")
