"""The permeability of the box, from Stokes flow in its pores.

A mean pressure gradient is a uniform body force. The rest of the pressure is periodic, or is zero
on the two ends, where the flow is normal; the sides are then sealed, and have no friction
unless they are those of a core in a mask.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, OwnSolver, Solved, SolvedCase
from scanfem.analyses.checks.plausibility import open_side_warnings, periodicity_warnings
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.homogenization.tensor import (
    TensorReport,
    asymmetry_of,
    box_mesh,
    solved_axes,
    symmetrized,
)
from scanfem.analyses.homogenization.transport import NO_PERCOLATION, pore_shares, unused_material
from scanfem.analyses.report import Report
from scanfem.analyses.steps.estimation import error_of
from scanfem.base.errors import InputError
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.progress import announce, stage
from scanfem.base.settings import MethodSettings, SolverSettings
from scanfem.estimate.error import ErrorEstimate
from scanfem.estimate.flow import flow_error
from scanfem.fields.records import ThresholdSensitivity
from scanfem.fields.sensitivity import swept_layer
from scanfem.fields.transport import FlowProperties, as_entries, principal
from scanfem.geometry.cell_size import flow_cell_size
from scanfem.geometry.domain import Domain, ScanDomain
from scanfem.geometry.pores import pores_of
from scanfem.materials.field import MaterialField
from scanfem.materials.fluid import FLOW, WATER, NewtonianFluid
from scanfem.materials.material import Material
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import DirichletLifting
from scanfem.solve.operator import Operator
from scanfem.solve.stokes import StokesSolution, StokesSystem
from scanfem.space.constraints import Dirichlet
from scanfem.terms.flow import no_slip
from scanfem.terms.term import MatrixTerm

_FLUID = NewtonianFluid((1.0,))
_HARDLY_SMOOTH = 0.6  # voxels of blur: with less, a scan may have steps
_FIXED = {"method": "immersed", "stabilization": "ghost", "solver": "multigrid", "basis": "spline"}


class PermeabilityReport(FlowProperties, TensorReport):
    """Of Stokes flow."""

    marker, nullable = "permeability_tensor", TensorReport.nullable


@dataclass(eq=False, kw_only=True)
class FlowCase(LoadCase):
    """A unit pressure gradient. Its `dirichlet` has the pressure as a last component."""

    axis: int
    percolates: bool
    flow: Array  # (dimension,): the velocity's integral, once it is solved


class Permeability(Analysis[FlowCase]):
    """The kept fields are those of water under 1 Pa for each mm."""

    tolerance, memory_factor = 1e-2, 6.0
    pieces = "pore", "the pore space"
    if_rough = "The default grid may be {:.0f} % off for these pores: give an --accuracy."

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(pores_of(domain), _FLUID)
        if asked.bc == "kubc":
            raise InputError("A flow has no kinematic conditions: give --bc pmubc or periodic.")
        self.asked, self.is_periodic = asked, asked.bc == "periodic"
        self.axes = solved_axes(asked, domain)
        self.copies, self.why_dropped = 2**domain.dimension if asked.mirror else 1, "carry no flow"
        self._unused, self._closed = unused_material(material, asked), 0.0

    @property
    def own_solver(self) -> OwnSolver[FlowCase]:
        return self._solved

    def method_for(self, given: MethodSettings) -> MethodSettings:
        others = [f"--{n} {getattr(given, n)}" for n, v in _FIXED.items() if getattr(given, n) != v]
        others += ["--refinement local"] * (given.refinement == "local")
        others += ["--degree 1"] * (given.degree == 1)
        if others:
            raise InputError(f"A flow is not solved with {others[0]}: leave it out.")
        defaults: dict[str, Any] = {"refinement": "uniform", "max_iterations": 2000}
        if isinstance(self.domain, ScanDomain) and not given.cell_size:
            defaults["cell_size"] = flow_cell_size(self.domain.rough_level_set)
        return given.with_defaults(defaults)

    def settings(self) -> dict[str, Any]:
        return self.asked.stored()

    def materials(self) -> MaterialField:
        return MaterialField((_FLUID,))

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        meshed = box_mesh(self.domain, self.asked, discretization, NO_PERCOLATION)
        assert meshed.elements.areas is not None
        if not meshed.elements.sum(meshed.elements.areas):
            raise InputError("The box has no wall to slow the flow: check the threshold.")
        self._closed = meshed.dropped.volume
        if self.is_periodic:
            return meshed
        flows = _spans(meshed)[:, self.axes].sum(axis=1) > 0
        return meshed.keeping(flows) if flows.any() else meshed

    def terms(self, model: Model) -> tuple[MatrixTerm, ...]:
        return (no_slip(model.meshed, model.space),)

    def _percolation(self, model: Model) -> tuple[Array, Array]:
        """Each element's piece, and booleans [piece, axis]: whether that runs through the box."""
        if not self.is_periodic:
            return model.meshed.pieces.numbers, _spans(model.meshed)
        pieces, _, windings = model.space.unrolled()
        return pieces[model.space.element_dofs[:, 0]], windings.diagonal(axis1=1, axis2=2) > 0

    def load_cases(self, model: Model, operator: Operator) -> list[FlowCase]:
        percolates, dimension = self._percolation(model)[1].sum(axis=0) > 0, model.space.dimension
        cases, nothing = [], np.zeros((0, 4))
        for axis in self.axes:
            held = np.zeros((3, dimension + 1), bool)  # on the two faces across each axis
            held[:dimension, :dimension] = True if self.domain.mask_share else np.eye(dimension)
            held[axis] = np.arange(dimension + 1) != axis
            case = FlowCase(
                name="xyz"[axis],
                axis=axis,
                dirichlet=Dirichlet(np.repeat(held & (not self.is_periodic), 2, axis=0)),
                lifting=DirichletLifting(nothing, nothing, 0.0),
                percolates=bool(percolates[axis]),
                flow=np.zeros(dimension),
            )
            cases.append(case)
        flowing = [number for number, case in enumerate(cases) if case.percolates]
        self.shown_case = flowing[-1] if flowing else 0
        return cases

    def _solved(
        self,
        model: Model,
        operator: Operator,
        cases: Sequence[FlowCase],
        solver: SolverSettings,
        seconds: dict[str, float],
    ) -> list[SolvedCase[FlowCase]]:
        space = model.space
        still = StokesSolution(np.zeros((len(space), space.dimension + 1)), 0, 0, [], operator.size)
        found = dict.fromkeys(cases, still)
        with stage("solve", seconds):
            system = StokesSystem(operator, solver)
            for case in (case for case in cases if case.percolates):
                announce("solve", f"case {case.name}")
                found[case], case.flow = _flow(system, case)
            del system
        with stage("check", seconds):
            return [_kept(model, case, solution) for case, solution in found.items()]

    def report(self, solved: Solved[FlowCase], common: Report) -> PermeabilityReport:
        meshed, works = solved.model.meshed, np.full((3, 3), np.nan)
        box, cases = float(meshed.mesh.grid.size.prod()), [each.case for each in solved.cases]
        for case in cases:
            works[: len(case.flow), case.axis] = 1e-6 * case.flow / box
        blocked = [case for case in cases if not case.percolates]
        pieces, spans = self._percolation(solved.model)
        flowing = meshed.elements.sum(
            meshed.elements.volumes * spans[pieces][:, self.axes].any(axis=1)
        )
        works[~spans.any(axis=0)] *= 0  # what was not solved stays NaN
        tensor, inside = symmetrized(works), meshed.domain.mask_share
        permeabilities, axes = principal(tensor, meshed.domain.dimension)
        report = PermeabilityReport(
            **(common.given() | pore_shares(meshed, self._closed)),
            tensor_order=["x", "y", "z"],
            asymmetry=asymmetry_of(works),
            permeability_tensor=as_entries(tensor),
            mask_permeability_tensor=as_entries(tensor / inside) if inside else None,
            principal_permeabilities=permeabilities,
            principal_axes=axes,
            percolating_porosity=float(flowing) / box,
        )
        report.warnings += self._unused + open_side_warnings(meshed)
        if flowing and _has_steps(meshed) and (error_of(solved.cases) or 1) > 0.05:
            report.warnings.append(
                "The steps of a two-valued image are rough walls, which take a fine grid: --smooth "
                "0.7 takes them away, but may close pores one voxel wide."
            )
        if sign := solved.threshold_sign:
            report.threshold_sensitivity = _sensitivity(solved, sign, report.solid_fraction * box)
        if blocked:
            names = " and ".join(case.name for case in blocked)
            report.warnings.append(f"The pores do not percolate along {names}: there is no flow.")
        if self.is_periodic and inside:
            report.warnings.append(
                "Where the mask touches a side of a periodic box, the core has no wall and passes "
                "too much: leave a margin round it, or give --bc pmubc."
            )
        if self.is_periodic and not self.asked.mirror:
            report.warnings += periodicity_warnings(meshed.mesh, "pore space", "solid")
        return report


def _flow(system: StokesSystem, case: FlowCase) -> tuple[StokesSolution, Array]:
    """With the velocity's integral."""
    forces = np.outer(system.volumes, np.eye(system.space.dimension)[case.axis])
    solution = system.solve(forces, case.dirichlet)
    flow = system.space.sum(system.volumes[:, None] * solution.field[:, :-1])
    flow[case.axis] = solution.work
    return solution, flow


def _sensitivity(solved: Solved[FlowCase], sign: float, solid: float) -> ThresholdSensitivity:
    """A wall that retreats by d adds the flow |du/dn|^2 d dA. `solid` is its volume in mm^3."""
    fields = [each.coefficients for each in solved.cases]
    volume, energies = swept_layer(solved.field, solved.model.meshed.elements, fields)
    works = [each.energy / WATER**2 or np.inf for each in solved.cases]
    return ThresholdSensitivity(
        solid_fraction=-sign * volume / (solid or np.inf),
        tensor_diagonal=(sign * 2 * energies / works).tolist(),
    )


def _has_steps(meshed: MeshedDomain) -> bool:
    """Whether it is of a two-valued image that was hardly smoothed."""
    level_set = meshed.mesh.scan_level_set
    return (
        level_set is not None
        and level_set.image.dtype == bool
        and level_set.smooth < _HARDLY_SMOOTH
    )


def _spans(meshed: MeshedDomain) -> Array:
    """Booleans [piece, axis]: whether it reaches both ends."""
    (numbers, count), elements = meshed.pieces, meshed.elements
    reached = [elements.sums_by(numbers, elements.reach(*face), count) for face in np.ndindex(3, 2)]
    return np.reshape(reached, (3, 2, count)).min(axis=1).T > 0


def _kept(model: Model, case: FlowCase, solution: StokesSolution) -> SolvedCase[FlowCase]:
    """With its error, and with the fields of water under the whole pressure."""
    space, mesh = model.field_space, model.meshed.mesh
    values = solution.field[model.field_to_unknown]
    error: ErrorEstimate | None = ErrorEstimate(0.0, None)
    field = np.column_stack([FLOW.in_space(values[:, :-1]) / WATER, values[:, -1]])
    if case.percolates:
        assert isinstance(mesh, CutMesh)
        force = np.eye(space.dimension)[case.axis]
        error = flow_error(mesh, space, solution._replace(field=values), force)
        field[:, 3] += space.elements.grid.size[case.axis] - space.positions[:, case.axis]
    return SolvedCase(
        case=case,
        coefficients=field,
        difference=None,
        residuals=solution.residuals,
        unknowns=solution.unknowns,
        energy=solution.work,
        gain=0.0,
        stabilization=0.0,
        error=error,
    )
