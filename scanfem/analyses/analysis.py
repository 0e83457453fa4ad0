"""What an analysis gives the driver, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.settings import MethodSettings, SolverSettings
from scanfem.estimate.error import ErrorEstimate, Step
from scanfem.estimate.residual import BoundaryData
from scanfem.fields.field import Field
from scanfem.fields.records import SetupMark
from scanfem.geometry.domain import Domain
from scanfem.geometry.preparation.prepared import PreparedDomain
from scanfem.materials.elasticity import ELASTICITY
from scanfem.materials.field import MaterialField
from scanfem.materials.from_settings import elastic_field
from scanfem.materials.material import Material, Physics
from scanfem.materials.plane_stress import in_plane_stress
from scanfem.materials.prepared import prepared_field
from scanfem.mesh.boundary import SurfacePoints
from scanfem.mesh.levels.hierarchy import Hierarchy
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.increments import Increment
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.space.space import Space
from scanfem.terms.term import MatrixTerm


@dataclass(frozen=True, eq=False)
class Model:
    """An analysis on one grid, before it is solved."""

    discretization: Discretization
    meshed: MeshedDomain
    materials: MaterialField
    space: Space  # of the unknowns
    # A uniform strain is not periodic, so a periodic mesh keeps its fields in a space with DOFs of
    # their own on each face. Otherwise this is `space`.
    field_space: Space
    field_to_unknown: Array | slice  # for each DOF of `field_space`, that of `space`
    hierarchy: Hierarchy | None  # the levels of `meshed`, if it can be refined


class Loading(NamedTuple):
    """A load case as plasticity needs it. The loads are as in `scanfem.solve.newton`."""

    load: Array
    consistency_load: Array | float = 0.0
    has_forces: bool = False
    has_moves: bool = True
    offset: float | None = None  # the share of the motion that is 0.2 % of strain, if it has one
    slope: float = 1.0  # the linear solution's load then
    ends_by_work: bool = False  # see `Control`


class LoadPath(NamedTuple):
    """A load case, followed beyond yield."""

    end: Increment
    results: dict[str, Any]  # for a `SpecimenReport`
    indicators: Array  # [element]
    iterations: int
    slope: float  # of the curve at its start, over the linear solution's


@dataclass(eq=False, kw_only=True)
class LoadCase:
    """One right-hand side. The field that is kept is `scale` times (solution + `gradient` x)."""

    dirichlet: Dirichlet
    lifting: DirichletLifting
    load: Array | float = 0.0  # (DOFs, components)
    name: str = ""  # needed where there are several
    scale: float = 1.0
    gradient: Array | None = None  # (components, 3)
    has_null_space: bool = False  # true if the supports may leave rigid motions free
    # Why the coarse grid cannot represent the lifting, if so. There is then no error estimate.
    no_estimate_because: str | None = None
    body_force: Array | float = 0.0  # (components,) for each mm^3
    temperature_change: float = 0.0  # `load` has the forces of its strain
    terms: tuple[MatrixTerm, ...] = ()  # the analysis's own, to build the operator again

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        """Called once it is solved. Returns the energy that its error estimate is relative to.

        A subclass keeps here what it needs the operator for.
        """
        return operator.space.dot(solved.field, solved.forces)

    def on_boundary(self, where: SurfacePoints) -> BoundaryData:
        """For the error estimate. The immersed surface is free."""
        faces = self.dirichlet.faces
        if faces.shape[1] == 2:  # a plane displacement has no z
            faces = np.column_stack([faces, np.ones(6, bool)])
        return BoundaryData(where, np.vstack([faces, np.zeros_like(faces[0])])[where.faces])

    def on_regions(self) -> Sequence[BoundaryData]:
        """Likewise."""
        return ()

    def loading(self, model: Model) -> Loading:
        """Once it is solved, if its material can yield."""
        raise NotImplementedError

    def curve_point(self, operator: Operator, linear: Array, end: Increment) -> tuple[float, float]:
        """The displacement and the load there. `linear` is the linear solution."""
        raise NotImplementedError


Case = TypeVar("Case", bound=LoadCase)


class SolvedCase(NamedTuple, Generic[Case]):
    """Arrays are (DOFs, components), in the model's `field_space`. A vector has three."""

    case: Case
    coefficients: Array
    difference: Array | None  # to the solution on cells twice as large as the base grid's
    residuals: list[float]
    unknowns: int
    # Energies, before `LoadCase.scale`: u . A u, its gain over the grid before, and the penalty's.
    energy: float
    gain: float
    stabilization: float
    steps: tuple[Step, ...] = ()  # the grids so far; this one only once its error is estimated
    error: ErrorEstimate | None = None
    in_series: float = 0.0  # the part of the error that a graded material may add
    tolerance: float | None = None  # of the solver


@dataclass(frozen=True, eq=False)
class Solved(Generic[Case]):
    """An analysis on one grid, solved."""

    model: Model
    cases: list[SolvedCase[Case]]
    field: Field  # of the case that is shown first
    indicators: Array | None = None  # [element]: its part of the relative errors of all cases
    path: LoadPath | None = None  # `field` is then that of its end

    def field_of(self, each: SolvedCase[Case]) -> Field:
        """The linear solution of one case."""
        heat = each.case.temperature_change
        return replace(
            self.field, coefficients=each.coefficients, temperature_change=heat, inelastic=None
        )

    @property
    def threshold_sign(self) -> float | None:
        """As the domain's, if a small change of the threshold moves the mesh's surface."""
        meshed = self.model.meshed
        return None if meshed.mesh.is_boundary_fitted else meshed.domain.threshold_sign


Seconds = dict[str, float]  # by stage
# Solves the cases on a model's operator, with their error estimates. It adds to the stages' times.
OwnSolver = Callable[
    [Model, Operator, Sequence[Case], SolverSettings, Seconds], list[SolvedCase[Case]]
]


class Analysis(ABC, Generic[Case]):
    """A kind of job.

    The driver calls `materials` and `mesh` for each base grid; `term_bytes`, `terms`, `load_cases`
    and each case's `measure` for that and for each refinement of it; and at last `report`. One may
    keep in `self` what a later one needs.
    """

    tolerance = 1e-3  # the solver's default
    reports_energies = False  # if so, its results' error is the square of the solver's
    default_accuracy = 0.025  # to which a default grid is refined
    memory_factor = 1.0  # over one load case with no further terms
    copies = 1  # of the domain, in what it meshes
    float32_moments = False  # whether moments in single precision are accurate enough for it
    shown_case = 0
    yields = False  # whether it goes on beyond the linear solution
    why_dropped = "nothing held"  # ends the sentence "Dropped 3 loose pieces that"
    pieces = "loose piece", "the solid"  # what that sentence calls one, and all
    if_rough = (
        "The default grid may be up to {:.0f} % too stiff for this solid: give an --accuracy, or "
        "compare the result with --method voxel."
    )

    def __init__(self, domain: Domain, material: MaterialSettings | Material) -> None:
        self.domain, self.material = domain, material
        self.domain_to_mesh = domain  # a part of it, if the analysis crops it

    @property
    def physics(self) -> Physics:
        return self.material.physics if isinstance(self.material, Material) else ELASTICITY

    @property
    def own_solver(self) -> OwnSolver[Case] | None:
        """For equations that are not positive definite."""
        return None

    def method_for(self, given: MethodSettings) -> MethodSettings:
        """With any defaults of its own. Raises InputError for a method that it cannot use."""
        return given

    @property
    def material_varies(self) -> bool:
        has_caps = isinstance(self.domain, PreparedDomain) and self.domain.caps is not None
        return has_caps or (isinstance(self.material, MaterialSettings) and self.material.varies)

    @property
    def kept_fields(self) -> int:
        """Those that its load cases hold besides the solver's, for the memory estimate."""
        return 0

    def loosest_tolerance(self, given: MethodSettings) -> float:
        """Up to which the default may be loosened on a coarse grid; 0 if not at all.

        A contrast of moduli can hide errors from the first iterations, so it keeps the default.
        """
        if given.tolerance or not self.reports_energies or self.material_varies or self.yields:
            return 0.0
        return min(0.01, 0.1 * (given.accuracy or 1) ** 0.5)

    def materials(self) -> MaterialField:
        """The material throughout what `mesh` meshes."""
        domain = self.domain_to_mesh
        if isinstance(self.material, Material):
            field = MaterialField.uniform(self.material)
        else:
            field = elastic_field(
                self.material, domain.source if isinstance(domain, PreparedDomain) else domain
            )
        field = self._in_plane(field)
        return prepared_field(field, domain) if isinstance(domain, PreparedDomain) else field

    def _in_plane(self, field: MaterialField) -> MaterialField:
        """Plane strain needs no material of its own."""
        is_sheet = self.domain.plane == "stress" and field.physics is ELASTICITY
        return in_plane_stress(field) if is_sheet else field

    def settings(self) -> dict[str, Any]:
        """Its own settings, as result.json holds them."""
        return {}

    @abstractmethod
    def mesh(self, discretization: Discretization) -> MeshedDomain:
        """The pieces that take part. Raises InputError if they cannot carry the load."""

    def too_coarse(self, meshed: MeshedDomain) -> Array | None:
        """Booleans [element]: any that must be refined before it is solved."""
        return None

    def stiffness(self, solved: Solved[Case]) -> float | None:
        """If its report has one."""
        return None

    def memory_needs_mesh(self) -> bool:
        """Whether `term_bytes` may be above zero."""
        return False

    def term_bytes(self, meshed: MeshedDomain, discretization: Discretization) -> float:
        """The memory of its own terms."""
        return 0.0

    def terms(self, model: Model) -> tuple[MatrixTerm, ...]:
        """Those of the weak form besides the volume term and its stabilization."""
        return ()

    @abstractmethod
    def load_cases(self, model: Model, operator: Operator) -> Sequence[Case]:
        """`operator` has all the terms, and no Dirichlet conditions yet."""

    @abstractmethod
    def report(self, solved: Solved[Case], common: Report) -> Report:
        """A subclass of `Report`, with `common`'s values and its own."""

    def setup(self, meshed: MeshedDomain) -> list[SetupMark]:
        """Its supports and loads, for a picture. `meshed` is what `mesh` gave."""
        return []

    def marks(self, solved: Solved[Case]) -> list[Array]:
        """Some points (n, 3) of each of its loads, for the viewer."""
        return []
