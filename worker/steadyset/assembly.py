"""Puts the engine together from the settings. The worker, the offline commands and the library all start here."""

from dataclasses import fields

from steadyset.engine.recipe import Recipe
from steadyset.errors import SettingsError
from steadyset.files import Layout, read_reference
from steadyset.objectives.catalogue import Reference, choose_objective
from steadyset.records.events import Fields
from steadyset.row_records import layout_of
from steadyset.settings.model import Settings
from steadyset.settings.summary import SAMPLE, SummarySettings
from steadyset.solvers.catalogue import choose_solver


def reference_of(settings: SummarySettings, layout: Layout) -> Reference | None:
    if settings.reference in (None, SAMPLE) or not settings.uses_reference:
        return None
    return read_reference(str(settings.reference), layout)


def offline_recipe(settings: Settings) -> Recipe:
    """For rows of a file, which come in the standard form and have no timestamps."""
    objective = choose_objective(settings, reference_of(settings, layout_of(settings)))
    return Recipe(objective, choose_solver(settings))


def worker_recipe(settings: Settings) -> Recipe:
    objective = choose_objective(settings, reference_of(settings, layout_of(settings)))
    if settings.needs == "vector" and objective.parameters["dimensions"] is None:
        raise SettingsError("a worker needs --dimensions; else one bad first event would fix the wrong length")
    where = Fields(**{field.name: getattr(settings, f"{field.name}_field") for field in fields(Fields)})
    return Recipe(objective, choose_solver(settings), where, settings.key_ttl)
