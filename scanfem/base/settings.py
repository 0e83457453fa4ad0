"""The settings of scans, solids and methods, for Python, the command line and result.json."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word, number, positive, word
from scanfem.base.labels import parse_labels
from scanfem.base.units import (
    Crop,
    Vector,
    parse_accuracy,
    parse_crop,
    parse_memory,
    parse_number,
    parse_shape,
    parse_voxel_size,
)


def _threshold(value: object) -> object:
    if value is None or word(value) == "otsu":
        return None
    if word(value) == "none":
        return "none"
    return parse_number(value, "threshold (a grey value, or otsu)")


class MemorySettings(Group):
    """The most memory that a job may use, in bytes."""

    max_memory: Annotated[float | None, BeforeValidator(parse_memory)] = Field(
        None, description="Refuse a job that needs more, such as 8GB; by default the machine's."
    )


RawType = Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"]
RAW_TYPES = get_args(RawType)
Plane = Literal["strain", "stress"]
Name = BeforeValidator(str)


def _type_name(value: Any) -> object:
    """Also of NumPy's types. Their byte order would be lost, so only the usual one passes."""
    if getattr(value, "byteorder", None) == ">":
        raise InputError("The dtype has a byte order of its own: give that as byte_order='big'.")
    return word(value) or getattr(value, "name", None) or getattr(value, "__name__", value)


class ScanSettings(MemorySettings):
    """How to read a scan. The voxel size is in mm; triples are in the order x, y, z."""

    voxel_size: Annotated[Vector | None, BeforeValidator(parse_voxel_size)] = Field(
        None,
        description="Such as 19.5um, or 0.5,0.5,1.25 (mm, for x, y, z); by default the file's.",
    )
    crop: Annotated[Crop | None, BeforeValidator(parse_crop)] = Field(
        None, description="The voxels to keep, such as x=0:64,z=10:90; ends are excluded."
    )
    shape: Annotated[tuple[int, int, int] | None, BeforeValidator(parse_shape)] = Field(
        None, description="A raw volume's voxels along x, y and z, such as 100,100,50."
    )
    dtype: Annotated[RawType | None, BeforeValidator(_type_name)] = Field(
        None, description="A raw volume's type."
    )
    byte_order: Annotated[Literal["little", "big"] | None, Word] = Field(
        None, description="A raw volume's byte order; by default little."
    )
    header_size: int | None = Field(
        None, ge=0, description="The bytes before a raw volume's voxels."
    )
    dataset: Annotated[str | None, Name] = Field(
        None, description="The array in an HDF5, .npz or .vti file."
    )
    series: Annotated[str | None, Name] = Field(
        None, description="The series, if a folder holds several."
    )
    values: Annotated[Literal["stored", "hu", "density"] | None, Word] = Field(
        None, description="For Scanco files: as stored (the default), in HU or in mg HA/ccm."
    )
    stl_unit: Annotated[Literal["um", "mm", "cm", "m", "in"] | None, Word] = Field(
        None, description="Of an STL file's coordinates; by default mm, with a warning."
    )
    plane: Annotated[Plane | None, Word] = Field(
        None, description="Take a single picture as a 2-D image, in plane strain or plane stress."
    )

    def of_formats(self) -> dict[str, Any]:
        """Those that were given of the settings which only some formats have."""
        return self.model_dump(
            mode="json", exclude={"voxel_size", "crop", "max_memory", "plane"}, exclude_none=True
        )


class SolidSettings(Group):
    """How to segment a scan into solid and void."""

    threshold: Annotated[float | Literal["none"] | None, BeforeValidator(_threshold)] = Field(
        None, description="The grey value above which the scan is solid; otsu (the default); none."
    )
    smooth: Annotated[
        float | None, number("smoothing", lambda s: 0 <= s <= 50, "give 0 to 50 voxels")
    ] = Field(None, description="The blur in voxels: by default 1, and 0 for segmented images.")
    invert: bool = Field(False, description="The solid is dark, not bright.")
    labels: Annotated[tuple[float, ...] | None, BeforeValidator(parse_labels)] = Field(
        None, description="The values of a label image that are solid, such as 100,127 or 1-40."
    )
    mask_labels: Annotated[tuple[float, ...] | None, BeforeValidator(parse_labels)] = Field(
        None, description="The values of the mask that count; by default all but zero."
    )


def _fraction(name: str) -> BeforeValidator:
    return number(name, lambda share: 0 < share <= 1, "give a volume fraction up to 1")


class RunSettings(MemorySettings):
    """The memory and threads that a run may use."""

    threads: int | None = Field(None, ge=1, le=4096, description="By default, one for each core.")


class BatchSettings(RunSettings):
    """Where a batch's jobs run. The threads are for each job, and the memory for each host."""

    workers: int | None = Field(
        None, ge=1, description="Processes on this machine; by default one for each core."
    )
    scheduler: str | None = Field(None, description="The address of a Dask cluster to use instead.")


Stabilization = Literal[
    "ghost", "ghost-pairs", "ghost-patches", "aggregation", "weak-aggregation", "fictitious", "none"
]


class SpaceSettings(RunSettings):
    """The discretization: the grid, the basis, and the stabilization of small cuts."""

    method: Annotated[Literal["immersed", "voxel"], Word] = Field(
        "immersed", description="On the smooth solid, or classical micro-FE on its voxels."
    )
    cell_size: Annotated[float | None, positive("cell size")] = Field(
        None, description="The grid's cell edge in voxels; by default chosen from the scan."
    )
    octree_depth: int | None = Field(
        None, ge=0, le=8, description="Bisect cut cells this often, as well as at voxel centres."
    )
    degree: int = Field(2, ge=1, le=3, description="The degree of the basis: 1, 2 or 3.")
    basis: Annotated[Literal["spline", "lagrange"], Word] = Field(
        "spline", description="The basis."
    )
    stabilization: Annotated[Stabilization, Word] = Field(
        "ghost", description="The stabilization of small cuts."
    )
    stabilization_strength: Annotated[float | None, positive("stabilization strength")] = Field(
        None, description="The penalty, relative to the modulus; by default a weak one."
    )
    aggregation_threshold: Annotated[float | None, _fraction("aggregation threshold")] = Field(
        None, description="Cells with a smaller share of solid are aggregated."
    )


class SolverSettings(RunSettings):
    """The linear solver: its preconditioner, and when it stops."""

    solver: Annotated[Literal["multigrid", "schwarz", "jacobi", "amg", "direct"], Word] = Field(
        "multigrid", description="The preconditioner of conjugate gradients."
    )
    smoother: Annotated[Literal["orthogonalized", "multiplicative", "additive"] | None, Word] = (
        Field(None, description="Multigrid's kind of Schwarz; by default the first.")
    )
    blocks: Annotated[Literal["cell", "support", "patch"] | None, Word] = Field(
        None, description="Which functions share a Schwarz block; by default a cut cell's."
    )
    block_threshold: Annotated[float | None, _fraction("block threshold")] = Field(
        None, description="Only cells with a smaller share of solid get a block."
    )
    block_by_component: bool = Field(False, description="Give each component its own blocks.")
    tolerance: Annotated[
        float | None, number("tolerance", lambda t: 0 < t <= 0.1, "give one above 0 and up to 0.1")
    ] = Field(
        None,
        description="The solver's relative error in the energy norm. "
        "By default it stays well below the grid's.",
    )
    max_iterations: int | None = Field(None, ge=1, description="When the solver gives up.")

    @property
    def assembles(self) -> bool:
        return self.solver != "multigrid" or self.blocks is not None

    def for_solver(self, tolerance: float) -> Self:
        """With the defaults that the chosen solver has; settings that it lacks are refused."""
        multigrid = self.solver == "multigrid"
        smoother = (self.smoother or "orthogonalized") if multigrid else None
        has_blocks = self.solver == "schwarz" or smoother in ("multiplicative", "additive")
        defaults = {
            "smoother": smoother,
            "blocks": "cell" if has_blocks else None,
            "block_by_component": False if has_blocks else None,
            "tolerance": tolerance,
            "max_iterations": {"multigrid": 500, "direct": 50}.get(self.solver, 20_000),
        }
        owner = f"the smoother {smoother!r}" if multigrid else f"the solver {self.solver!r}"
        settings = self.with_defaults(defaults, owner)
        by_cells = settings.blocks in ("cell", "patch")
        owner = "blocks by support" if has_blocks else owner
        return settings.with_defaults({"block_threshold": 1.0 if by_cells else None}, owner)


class MethodSettings(SolverSettings, SpaceSettings):
    """The discretization and solver of a scan's run, and the accuracy to refine to."""

    accuracy: Annotated[float | None, BeforeValidator(parse_accuracy)] = Field(
        None, description="Refine the grid until the error bar is this small, such as 1%."
    )
    refinement: Annotated[Literal["local", "uniform"] | None, Word] = Field(
        None, description="How the grid is refined; locally, unless only a cell size is given."
    )


class ProblemSettings(SpaceSettings):
    """The discretization of a problem given by formulas, and its weak Dirichlet conditions."""

    dirichlet_method: Annotated[Literal["nitsche", "nitsche-local", "penalty"] | None, Word] = None
    dirichlet_strength: Annotated[float | None, positive("Dirichlet strength")] = None
