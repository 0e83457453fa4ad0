"""What every analysis reports. `docs/results.md` describes the keys."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator

from scanfem.fields.records import (
    HotSpot,
    LoadCurve,
    Morphometry,
    PhaseShares,
    Record,
    SetupMark,
    Statistics,
    ThresholdSensitivity,
    Vector,
)

FORMAT_VERSION = 2


class Refinement(Record):
    """One of the grids that were tried for an accuracy."""

    nullable = frozenset({"error"})

    cell_size: float
    degree: int
    dofs: int
    iterations: int
    stiffness: float | None = None
    ultimate_load: float | None = None
    error: float | None = None


class Report(Morphometry):
    """Lengths are mm, forces N and stresses MPa. An analysis adds its own results in a subclass."""

    nullable = frozenset(
        {"value_unit", "stiffness_error", "stiffness_extrapolated", "tensor_error", "yield_load"}
    )
    # A key that only this kind of report has, by which a stored one is recognized.
    marker: ClassVar[str]
    # The key of its error estimate: absent if the method has none, and null if it is not resolved.
    error_key: ClassVar[str] = "stiffness_error"

    format_version: Annotated[int, Field(ge=1)]
    scanfem_version: str
    settings: dict[str, Any]  # those that repeat the run, as a settings file holds them
    size: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=3, max_length=3)]
    value_unit: str | None
    mask_solid_fraction: float | None = None
    ranks: int | None = None  # the processes that solved it; the oldest results do not say
    dofs: int
    iterations: int
    residuals: list[float]
    seconds: dict[str, float]
    warnings: list[str]
    threshold_sensitivity: ThresholdSensitivity | None = None
    refinements: list[Refinement] | None = None
    memory_needed: float | None = None  # bytes, for an accuracy or a check that did not fit
    automatic_tolerance: bool | None = None  # whether that of `settings` was not given
    solution_checksum: str | None = None  # once it is stored
    fingerprint: str | None = None  # in a batch

    def to_dict(self) -> dict[str, Any]:
        """With the versions first, where a folder is recognized by them."""
        content = super().to_dict()
        return {key: content[key] for key in ("format_version", "scanfem_version")} | content

    def fits(self, case_names: list[str], marked_loads: int) -> bool:
        """Whether a stored solution with these load cases and marks can be its own."""
        return True

    @property
    def finest_cell_size(self) -> float | None:
        """If the grid was refined locally."""
        is_local = self.settings.get("refinement") == "local"
        if is_local and self.refinements and len(self.refinements) > 1:
            return self.refinements[-1].cell_size
        return None

    @property
    def has_error_estimate(self) -> bool:
        """Whether the method estimates its error, even if it could not here."""
        return self.error_key in self.model_fields_set

    @property
    def error_estimate(self) -> float | None:
        """Relative."""
        return getattr(self, self.error_key, None)

    @property
    def stress_statistics(self) -> Statistics | None:
        """Of the von Mises stress, if it has them."""
        return None

    @property
    def peaks(self) -> list[HotSpot]:
        """The places that a viewer or a zoom can go to by number."""
        return []


class StressReport(Report):
    """Of one displacement field."""

    statistics: dict[str, Statistics] | None = None  # by quantity; the oldest results have none

    @field_validator("statistics")
    @classmethod
    def _has_von_mises(cls, statistics: dict[str, Statistics]) -> dict[str, Statistics]:
        if "von_mises" not in statistics:
            raise ValueError("von_mises is missing")
        return statistics

    @property
    def stress_statistics(self) -> Statistics | None:
        return self.statistics["von_mises"] if self.statistics else None


class SpecimenReport(StressReport):
    """Of a whole specimen under one load."""

    center: Vector | None = None  # the world position that torques are about
    strain_energy: float | None = None
    stiffness_error: float | None = None
    failure_factor: float | None = None
    phases: dict[str, PhaseShares] | None = None  # by label
    hot_spots: list[HotSpot] | None = None
    setup: list[SetupMark] | None = None  # of a prepared specimen or a ready test
    morphometry: dict[str, float | None] | None = None

    # With plasticity.
    load_curve: LoadCurve | None = None
    yield_load: float | None = None
    ultimate_load: float | None = None
    yielded_fraction: float | None = None
    collapsed: bool | None = None
    strength_change: float | None = None  # of the curve's end, from the grid before

    @property
    def peaks(self) -> list[HotSpot]:
        return self.hot_spots or []
