"""The typed parts of a report. Each reads and writes its own part of result.json."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Vector = Annotated[list[float], Field(min_length=3, max_length=3)]  # x, y, z


class Record(BaseModel):
    """A field that is None is left out of result.json, unless it is `nullable` and was given."""

    # Unknown keys are kept, since users and later releases may add some.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="allow", defer_build=True)
    nullable: ClassVar[frozenset[str]] = frozenset()

    @model_validator(mode="before")
    @classmethod
    def _without_absent(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        absent = cls.model_fields.keys() - cls.nullable
        return {key: v for key, v in values.items() if v is not None or key not in absent}

    def given(self) -> dict[str, Any]:
        """Its fields that are not absent, to make another record from."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def to_dict(self) -> dict[str, Any]:
        """A copy as result.json holds it."""
        return self.model_dump(exclude_unset=True)


class Histogram(Record):
    """The share of the solid's volume between each two edges."""

    edges: list[float]
    shares: list[float]

    @model_validator(mode="after")
    def _has_an_edge_more(self) -> Self:
        if len(self.edges) != len(self.shares) + 1:
            raise ValueError("wrong length")
        return self


class Statistics(Record):
    """Of one quantity over the solid's volume. Further percentiles are named like p99."""

    mean: float
    std: float
    min: float
    max: float
    p99: float
    histogram: Histogram


class HotSpot(Record):
    """A local maximum of the von Mises stress in MPa, at a world position in mm."""

    nullable = frozenset({"error"})

    position: Vector
    von_mises: float
    plastic_strain: float | None = None  # where the solid has yielded, the spots are its maxima
    at_support: bool = False
    error: float | None = None  # relative


class LoadCurve(Record):
    """From zero. `docs/strength.md` has the units."""

    displacement: list[float]
    load: list[float]

    @model_validator(mode="after")
    def _has_pairs(self) -> Self:
        if not 1 < len(self.load) == len(self.displacement):
            raise ValueError("wrong length")
        return self


class PhaseShares(Record):
    """A phase's part of the solid's volume, strain energy and load."""

    volume_share: float
    energy_share: float
    load_share: float | None = None
    load_share_near: float | None = None  # at the near plate
    load_share_far: float | None = None


class SetupMark(Record):
    """A support or a load, at a world position."""

    name: str
    position: Vector
    directions: list[Vector]  # in which it acts on the solid, along the box's axes
    is_support: bool


class ThresholdSensitivity(Record):
    """Relative changes for one grey level more in the threshold."""

    solid_fraction: float
    stiffness: float | None = None
    tensor_diagonal: list[float] | None = None


class Morphometry(Record):
    """Shares of the box, the surface's area for each mm^3 of it in 1/mm, and a thickness in mm."""

    solid_fraction: float
    connected_porosity: float | None = None
    closed_porosity: float | None = None
    surface_density: Annotated[float, Field(ge=0)] | None = None
    mean_thickness: float | None = None
