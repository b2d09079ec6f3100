"""The base of each group of settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class SettingsGroup(BaseModel):
    """The docstring under a field is what users read about it, in --help and in docs/settings.md."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        for field in cls.model_fields.values():  # a line break would end a row of the docs' table
            field.description = field.description and field.description.replace("\n", " ")
