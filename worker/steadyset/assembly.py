"""Puts the engine together from the settings. The worker and the offline commands start here."""

from steadyset.engine.recipe import Recipe
from steadyset.errors import SettingsError
from steadyset.events.fields import Fields
from steadyset.files.reference import read_reference
from steadyset.objectives.catalogue import Reference, choose_objective
from steadyset.settings.model import Settings
from steadyset.solvers.catalogue import choose_solver


def reference_of(settings: Settings) -> Reference | None:
    path = settings.reference_file
    return None if path is None else read_reference(path, settings, Fields.of(settings))


def offline_recipe(settings: Settings) -> Recipe:
    """For rows of a file. They have times only if a setting asks for them."""
    key_ttl = settings.key_ttl if settings.max_age or settings.time_field else None
    return Recipe(choose_objective(settings, reference_of(settings)), choose_solver(settings), key_ttl)


def worker_recipe(settings: Settings) -> Recipe:
    objective = choose_objective(settings, reference_of(settings))
    if settings.needs == "vector" and objective.parameters["dimensions"] is None:
        raise SettingsError("a worker needs --dimensions; else one bad first event would fix the wrong length")
    return Recipe(objective, choose_solver(settings), settings.key_ttl)
