"""When to believe the registry's "not found", which it also says while it starts, lags or hides a schema from us."""

import math
import time

from steadyset.events.registry.client import READING_RIGHTS, Client, Report
from steadyset.events.registry.model import UnavailableError

_CONFIRM_SECONDS = 5.0
"""How long a fully loaded registry must keep saying "not found"."""
_NEXT_IDS, _NEXT_ID_SECONDS = 16, 30.0
"""Ids are handed out in order, so those just above the highest are the likeliest to be real, and are awaited longer."""
_MAX_LEAD, _MAX_LEAD_UNTOLD = 1_000, 100_000
"""How far above the highest known id a real one may be, if the registry tells its highest, and if it does not."""
_RECONFIRM_SECONDS = 600.0
"""For this long after an absence was confirmed, one more "not found" renews it."""
_STALE_SECONDS = 60.0
"""After this long without a check, the results of earlier checks are forgotten."""
_LOSS_SECONDS = 300.0
"""If the registry lacks a schema for this long, it is not still loading: the schema was deleted."""


class Confirmation:
    """The registry counts as loaded if no address is starting, and one still has the highest id that we have read."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._probe_id: int | None = None
        """The schema that a check asks for: the highest that was read, or any one before the first is read."""
        self._highest = 0
        """The highest id that is known to have been handed out."""
        self._has_found = False
        self._reports: list[Report] = []
        self._loaded_since = self._lacking_since = math.inf
        self.checked_at = -math.inf

    def found(self, id: int) -> None:
        self._probe_id, self._highest = max(id, self._probe_id or 0), max(id, self._highest)
        self._has_found = True

    def check(self) -> None:
        """Raises UnavailableError unless the registry is loaded."""
        if time.monotonic() - self.checked_at > _STALE_SECONDS:
            self._loaded_since = self._lacking_since = math.inf
        try:
            self._check()
        except UnavailableError:
            self._loaded_since = math.inf
            raise
        finally:
            self.checked_at = time.monotonic()
        self._loaded_since = min(self._loaded_since, self.checked_at)

    @property
    def was_loaded(self) -> bool:
        return self._loaded_since < math.inf

    def final_from(self, id: int, first_missed: float, last_confirmed: float) -> float:
        """The time from which a "not found" for this id is final, provided that a check then succeeds."""
        lead = id - self._highest
        max_lead = _MAX_LEAD if any(report.max_id for report in self._reports) else _MAX_LEAD_UNTOLD
        if lead > max_lead or first_missed - last_confirmed < _RECONFIRM_SECONDS:
            return self._loaded_since + _CONFIRM_SECONDS
        seconds = _NEXT_ID_SECONDS if 0 < lead <= _NEXT_IDS else _CONFIRM_SECONDS
        return max(first_missed + seconds, self._loaded_since + _CONFIRM_SECONDS)

    def may_come_soon(self, id: int) -> bool:
        return 0 < id - self._highest <= _MAX_LEAD

    def may_be_hidden(self, id: int, *, lacks_reference: bool) -> bool:
        """Karapace denies that a schema exists if the user may not read it. Its highest id tells which ones do."""
        hiding = [report for report in self._reports if report.hides_schemas]
        if not hiding or lacks_reference:
            return bool(hiding)
        return 0 < id <= self._highest and (not self._has_found or any(report.is_restricted for report in hiding))

    def _check(self) -> None:
        registry = f"the registry at {self._client.origin}"
        self._probe_id = self._probe_id or self._client.any_id()
        if self._probe_id is None:
            raise UnavailableError(
                f"{registry} shows no schema at all; it may be starting, or else check the URL, and {READING_RIGHTS}"
            )
        reports = self._client.reports(self._probe_id)
        loaded = [report for report in reports if (report.max_id or self._highest) >= self._highest]
        if not loaded:
            lacked = self._highest if reports else self._probe_id
            self._lacking_since = min(self._lacking_since, time.monotonic())
            if time.monotonic() - self._lacking_since > _LOSS_SECONDS:
                self._probe_id, self._highest = None, 0
            raise UnavailableError(
                f"{registry} lacks schema {lacked}, which it had; it may be starting, or else {READING_RIGHTS}"
            )
        if any(old.is_restricted for old in self._reports) and not any(new.is_restricted for new in loaded):
            self._loaded_since = math.inf  # We have just got more rights, so earlier "not found"s prove nothing.
        self._reports, self._lacking_since = loaded, math.inf
        self._highest = max(self._highest, self._probe_id, *(report.max_id or 0 for report in loaded))
