"""Which k, and which limit on additions, held for each of a partition's published changes."""

from steadyset.records.checkpoints import Marker
from steadyset.records.history import Limit, settings_along
from steadyset.settings.recorded import recorded_settings
from steadyset.solvers.choose import choose_solver


def limits_of(marker: Marker) -> list[Limit]:
    """In their order. For a change, the last one holds whose offset is not above its own."""
    history = marker.past
    limits, since = (list(history.adoption.limits), history.adoption.offset) if history.adoption else ([], 0)
    offsets = [since, *(revision.offset + history.base for revision in history.revisions)]
    for offset, settings in zip(offsets, settings_along(marker.origin.settings, history.revisions), strict=True):
        additions = choose_solver(recorded_settings(settings)).max_additions
        limits.append(Limit(max(offset, since), settings["k"], additions))
    return limits
