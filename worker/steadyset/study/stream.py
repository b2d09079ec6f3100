"""One key's events, with all that it takes to summarise them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from steadyset.engine.recipe import Recipe
from steadyset.objectives.catalogue import Reference, choose_objective
from steadyset.records.validation import Event
from steadyset.settings.summary import SummarySettings
from steadyset.solvers.catalogue import choose_solver


@dataclass(frozen=True)
class Stream:
    title: str
    settings: SummarySettings
    events: Sequence[Event | None]
    """A profile is an event like any other. None closes the key."""
    reference: Reference | None = None
    key: bytes = b""

    def recipe(self, **changed: Any) -> Recipe:
        """For the stream's settings but those given, such as algorithm="swapping"."""
        settings = self.settings.model_copy(update=changed)
        return Recipe(choose_objective(settings, self.reference), choose_solver(settings))
