"""The settings that decide which elements a summary holds."""

from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from steadyset.limits import MAX_DIMENSIONS, MAX_K, MAX_MAGNITUDE
from steadyset.settings.imports import IMPORT_PATH
from steadyset.settings.problems import suggestion
from steadyset.terminal import quoted

Algorithm = Literal[
    "steady", "chasing-local-opt", "encompassing-set", "swapping", "sieve-streaming", "sieve-streaming++"
]
Metric = Literal["euclidean", "cosine", "dot", "geo"]

BUILT_IN_OBJECTIVES = ("coverage", "log-det", "k-medoid", "facility-location")
SAMPLE = "sample"


class SummarySettings(BaseModel):
    """Which elements a summary holds."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    k: int = Field(default=20, ge=1, le=MAX_K, description="The most elements that a summary holds.")
    algorithm: Algorithm = Field(default="steady", description="The rule for which element enters and leaves.")
    objective: str | None = Field(
        default=None,
        description="What a summary is worth: coverage, log-det, k-medoid, facility-location, "
        "or your own as package.module:name. Required.",
    )
    metric: Metric = Field(default="euclidean", description="How vectors are compared. geo takes lat, lon in degrees.")
    bandwidth: float | Literal["auto"] | None = Field(
        default=None, description="The distance at which two vectors stop being alike; km with geo. Offline, also auto."
    )
    dimensions: int | None = Field(
        default=None,
        ge=1,
        le=MAX_DIMENSIONS,
        description="The length of every vector. A worker needs it, unless geo or the reference gives it.",
    )
    reference: str | None = Field(
        default=None, description="The points to represent, for k-medoid and facility-location: a file, or sample."
    )
    score_weight: float = Field(default=0.0, ge=0, le=1, description="The share of the value that comes from scores.")
    alpha: float = Field(default=10.0, ge=1e-6, le=1e6, description="The weight of the kernel in log-det.")
    epsilon: float = Field(
        default=0.1, ge=0.001, lt=1, description="The precision of chasing-local-opt and the sieves."
    )
    fill: bool = Field(default=True, description="steady and chasing-local-opt take every arrival until they hold k.")
    min_gain: float | None = Field(
        default=None,
        ge=0,
        description="A swap must add this share of an average member's value. Higher means fewer changes. "
        "0.25 for steady, off for chasing-local-opt.",
    )
    reserve: int | None = Field(
        default=None,
        ge=0,
        le=100_000,
        description="The non-members that a key holds. 2k for steady, 100,000 for chasing-local-opt.",
    )
    max_changes: int | None = Field(
        default=None,
        ge=1,
        description="The most additions per event. 1 for steady; epsilon decides for chasing-local-opt.",
    )

    @property
    def needs(self) -> Literal["vector", "items"] | None:
        """The part that every element must have. A user's own objective decides for itself."""
        if self.objective not in BUILT_IN_OBJECTIVES:
            return None
        return "items" if self.objective == "coverage" else "vector"

    @property
    def parts(self) -> frozenset[str]:
        """The parts of an event that have an effect. A profile scores the elements by their vectors."""
        used = ("vector", "items", "score") if self.needs is None else (self.needs,)
        return frozenset(("key", "id", "data", *used, *(("score", "vector") if self.score_weight else ())))

    @property
    def uses_reference(self) -> bool:
        return self.objective in ("k-medoid", "facility-location")

    @property
    def reference_file(self) -> str | None:
        return self.reference if self.uses_reference and self.reference != SAMPLE else None

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_case(cls, given: Any, about: ValidationInfo) -> Any:
        """It serves the settings of every subclass too."""
        kind = cls.model_fields[about.field_name or ""].annotation
        own = {"objective": BUILT_IN_OBJECTIVES, "reference": (SAMPLE,)}
        choices = own.get(about.field_name or "", get_args(kind))
        choice = given.strip().lower() if isinstance(given, str) else None
        is_a_file = about.field_name == "reference" and choice == SAMPLE and Path(given).is_file()
        return choice if choice and choice in choices and not is_a_file else given

    @field_validator("objective")
    @classmethod
    def _known_objective(cls, name: str | None) -> str | None:
        if name is None or name in BUILT_IN_OBJECTIVES or IMPORT_PATH.fullmatch(name):
            return name
        choices = ", ".join(BUILT_IN_OBJECTIVES)
        raise ValueError(
            f"{quoted(name)} is not one of {choices} or package.module:name{suggestion(name, BUILT_IN_OBJECTIVES)}"
        )

    @field_validator("bandwidth", mode="before")
    @classmethod
    def _usable_bandwidth(cls, given: Any) -> Any:
        if given is None or str(given).strip().lower() == "auto":
            return given and "auto"
        try:
            if 1 / MAX_MAGNITUDE <= float(given) <= MAX_MAGNITUDE:
                return float(given)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"should be a number above 0, or auto, not {quoted(given)}")
