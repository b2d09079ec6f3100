"""What all keys of a pipeline share."""

from typing import Any

from steadyset.limits import member_allowance
from steadyset.objectives.catalogue import ChosenObjective
from steadyset.objectives.element import Element
from steadyset.objectives.protocol import Features
from steadyset.records.events import EventDecoder, Fields
from steadyset.records.validation import SHORT_ID, Event, Profile, Remove, pack_data
from steadyset.solvers.catalogue import ChosenSolver

Arrival = tuple[str, Features, bytes | None]
"""An element's id, features and packed data."""

Step = Arrival | Remove | Profile
"""An event that has passed every check that needs no key's state."""

_LARGEST_BULK_K = 100
"""Beyond it a swap is so slow that a burst of them in one stride would hold up the group."""


class Recipe:
    def __init__(
        self,
        objective: ChosenObjective,
        solver: ChosenSolver,
        fields: Fields | None = None,
        key_ttl: float | None = None,
    ) -> None:
        self.objective = objective.objective
        self.needs = objective.needs
        self.solver = solver
        self.key_ttl = key_ttl
        self.settings: dict[str, Any] = solver.parameters | objective.parameters | {"key-ttl": key_ttl}
        """The fingerprint: every setting that shapes state."""
        self.decoder = EventDecoder(fields or Fields(), needs=objective.needs)
        self.in_bulk = self.objective.cheap_in_bulk and key_ttl is None and solver.parameters["k"] <= _LARGEST_BULK_K
        """Whether a backlog is best taken in long strides, key by key."""
        self._allowance = member_allowance(solver.parameters["k"])

    def prepare(self, event: Event) -> Step:
        if isinstance(event, Element):
            plain = event.data is None and len(event.id) <= SHORT_ID
            data = None if plain else pack_data(event, self._allowance)
            return event.id, self.objective.features(event), data
        if isinstance(event, Profile):
            self.objective.check_profile(event.vector)
        return event
