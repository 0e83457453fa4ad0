"""Users' own supports and loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any
from weakref import ref

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Solved
from scanfem.analyses.conditions.regions import Region, find_regions
from scanfem.analyses.conditions.restraint import restrained_pieces
from scanfem.analyses.conditions.supports import (
    AppliedLoad,
    affine_lifting,
    apply_loads,
    boundary_data,
    lifting_of,
    motion_of,
    narrow_support_warnings,
    staircase_warnings,
    weight_of,
)
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.base.errors import InputError
from scanfem.base.load_settings import FailureSettings, OwnLoad
from scanfem.base.material_settings import MaterialSettings
from scanfem.estimate.memory import nitsche_bytes
from scanfem.estimate.residual import BoundaryData
from scanfem.fields.hot_spots import hot_spots
from scanfem.fields.records import Record, ThresholdSensitivity, Vector
from scanfem.fields.statistics import survey
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import PieceRule
from scanfem.materials.material import Material
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.elements import Elements
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import Equilibrium
from scanfem.solve.operator import Operator
from scanfem.terms.term import MatrixTerm

_TOLERANCE = 1e-4  # reactions are no energies, so their error is the solver's and not its square
_RIGID = _TOLERANCE**2  # of the solver's negligible energy: a rigid motion has less
_MOST_MARKS = 400
_FACES_TEAR = (
    "The held faces do not move as in one uniform strain, so they may tear at an edge, where no "
    "grid converges; there is no error bar"
)


class RegionResult(Record):
    """The force in N and the torque in N mm on a region, its area, and its mean displacement."""

    force: Vector
    torque: Vector
    area: float | None = None
    displacement: Vector | None = None


class OwnLoadsReport(SpecimenReport):
    """Of users' own loads."""

    marker = "regions"

    regions: dict[str, RegionResult]  # by the load's name

    def fits(self, case_names: list[str], marked_loads: int) -> bool:
        return not case_names and marked_loads == len(self.regions)

    @property
    def loads(self) -> list[OwnLoad]:
        return [OwnLoad.checked(load) for load in self.settings["loads"]]


@dataclass(eq=False, kw_only=True)
class OwnLoadCase(LoadCase):
    """All the loads together."""

    applied: Sequence[AppliedLoad]
    strain_energy: float = 0.0
    reactions: Array | None = None  # (DOFs, 3): what the right-hand side leaves unbalanced

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self.reactions = operator.constraints.gathered(solved.forces - self.load)
        self.strain_energy = operator.volume.energy(operator.space, solved.field) / 2
        return max(2 * self.strain_energy, _RIGID * self.lifting.negligible_energy)

    def on_boundary(self, where: SurfacePoints) -> BoundaryData:
        is_taken = np.any([each.region.contains(where) for each in self.applied], axis=0)
        return super().on_boundary(where.select(~is_taken))

    def on_regions(self) -> list[BoundaryData]:
        return [boundary_data(self.applied, number) for number in range(len(self.applied))]


class OwnLoadsAnalysis(Analysis[OwnLoadCase]):
    """The loads have names. `labelled` has the voxels [z, y, x] of those that name a label."""

    tolerance = _TOLERANCE
    memory_factor = 2.0  # moments and multigrid are in double precision
    why_dropped = "the supports did not hold"

    def __init__(
        self,
        domain: Domain,
        material: MaterialSettings | Material,
        loads: Sequence[OwnLoad],
        labelled: Sequence[Array | None],
        failure: FailureSettings,
    ) -> None:
        super().__init__(domain, material)
        _require_support_and_load(loads)
        self.loads, self.labelled, self.failure = loads, labelled, failure

    def settings(self) -> dict[str, Any]:
        loads = [load.model_dump(mode="json", exclude_none=True) for load in self.loads]
        return {"loads": loads} | self.failure.model_dump()

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        """The pieces that the supports restrain."""
        meshed = discretization.mesh(self.domain, PieceRule())
        self._find_regions(meshed, "the solid")
        supported = Triangles.joined(region.triangles for region in self._supports).own(
            meshed.elements
        )
        if rule := self.domain.anchored(supported.centres, -supported.areas_and_normals()[1]):
            meshed = discretization.mesh(self.domain, rule)
            self._find_regions(meshed, "a piece that is held")
        if not (keep := restrained_pieces(meshed, self._supports)).all():
            meshed = meshed.keeping(keep)
            self._find_regions(meshed, "a piece that is held")
        _refuse_overlaps(self._supports, meshed.elements)
        return meshed

    def _find_regions(self, meshed: MeshedDomain, what: str) -> None:
        self._regions = find_regions(meshed, self.loads, self.labelled)
        self._regions_mesh = ref(meshed.mesh)
        self._supports = [region for region in self._regions if region.load.prescribed]
        for load, *_, area in self._regions:
            if load.gravity is None and not area:
                corners = meshed.placement.to_world(np.outer([0, 1], meshed.mesh.grid.size))
                ends = zip("xyz", *np.sort(corners, axis=0), strict=True)
                span = ", ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, low, high in ends)
                raise InputError(
                    f"The region of the load {load.name!r} holds no surface of {what}: move or "
                    f"widen it; the box spans {span} mm."
                )

    def memory_needs_mesh(self) -> bool:
        supports = (load for load in self.loads if load.prescribed)
        return any(
            n.box or n.sphere or n.plane or n.label or n.face == "immersed" for n in supports
        )

    def term_bytes(self, meshed: MeshedDomain, discretization: Discretization) -> float:
        if meshed.mesh.is_boundary_fitted:
            return 0.0
        if meshed.mesh is not self._regions_mesh():  # it has been split by phase, or refined
            self._find_regions(meshed, "a piece that is held")
        elements = sum(len(np.unique(each.partial_support.elements)) for each in self._supports)
        return nitsche_bytes(elements, discretization.settings.degree)

    def terms(self, model: Model) -> tuple[MatrixTerm, ...]:
        self._applied, self._dirichlet = apply_loads(model, self._regions)
        return tuple(term for each in self._applied for term in each.terms)

    def load_cases(self, model: Model, operator: Operator) -> list[OwnLoadCase]:
        operator = operator.with_dirichlet(self._dirichlet)
        lifting = lifting_of(operator, self._applied)
        affine = affine_lifting(operator, lifting.field)
        case = OwnLoadCase(
            applied=self._applied,
            dirichlet=self._dirichlet,
            lifting=lifting if affine is None else lifting._replace(field=affine),
            load=np.sum([each.forces - each.overlapping_forces for each in self._applied], axis=0),
            body_force=np.sum([weight_of(each) for each in self.loads], axis=0),
            no_estimate_because=_FACES_TEAR if affine is None else None,
        )
        del self._applied  # the next grid must not hold this one's matrices
        return [case]

    def report(self, solved: Solved[OwnLoadCase], common: Report) -> OwnLoadsReport:
        meshed, field, (only,) = solved.model.meshed, solved.field, solved.cases
        surveyed, centre = survey(field, meshed.elements), meshed.elements.centroid
        supports = np.concatenate(
            [region.triangles.own(meshed.elements).centres for region in self._supports]
        )
        report = OwnLoadsReport(
            **common.given(),
            regions={
                str(each.region.load.name): _region_result(solved, each, centre)
                for each in only.case.applied
            },
            center=meshed.placement.to_world(centre).tolist(),
            strain_energy=only.case.strain_energy,
            failure_factor=surveyed.failure_factor(self.failure),
            statistics=surveyed.statistics(),
            hot_spots=hot_spots(field, surveyed.peaks, [], supports),
            phases=surveyed.phases(field.materials.labels),
        )
        report.warnings += narrow_support_warnings(only.case.applied)
        if meshed.mesh.is_boundary_fitted:
            report.warnings += staircase_warnings(solved.model, self._regions)
        if sign := solved.threshold_sign:  # the loads move with the surface, so energy says little
            share = sign * surveyed.swept_volume / meshed.elements.volume
            report.threshold_sensitivity = ThresholdSensitivity(solid_fraction=share)
        return report

    def marks(self, elements: Elements) -> list[Array]:
        ranks, marks = elements.ranks, []
        for region in self._regions:
            points = region.triangles.own(elements).centres
            marks.append(ranks.joined(points[:: 1 + ranks.reduce(len(points)) // _MOST_MARKS]))
        return marks


def _require_support_and_load(loads: Sequence[OwnLoad]) -> None:
    if not any(load.prescribed for load in loads):
        raise InputError(
            "The solid is under-constrained, as it is free to slide along and turn about x, y and "
            "z: add a load that holds a region."
        )
    drives = (
        (*motion_of(n), n.pressure, *(n.force or n.traction or n.gravity or ())) for n in loads
    )
    if not any(map(any, drives)):
        raise InputError(
            "Nothing loads the solid: add a move, force, traction, pressure or gravity."
        )


def _refuse_overlaps(supports: Sequence[Region], elements: Elements) -> None:
    for one, other in combinations(supports, 2):
        both = one.constrained & other.constrained
        if both.any() and _overlap(one, other, elements):
            raise InputError(
                f"The loads {one.load.name!r} and {other.load.name!r} both set "
                f"{'xyz'[both.argmax()]} on a part of the surface: make their regions or their "
                "components differ."
            )


def _overlap(one: Region, other: Region, elements: Elements) -> bool:
    """Regions that only touch may share a sliver."""
    shared = one.part_of(other.triangles).area(elements)
    return bool(shared > 1e-4 * min(one.area, other.area))


def _region_result(
    solved: Solved[OwnLoadCase], applied: AppliedLoad, centre: Array
) -> RegionResult:
    space, field, triangles = solved.model.space, solved.field, applied.region.triangles
    forces = applied.forces - applied.overlapping_forces
    forces = forces - sum(term.product(field.coefficients) for term in applied.terms)
    if applied.is_dirichlet is not None:
        forces = forces + applied.is_dirichlet * solved.cases[0].case.reactions
    result = RegionResult(
        force=space.sum(forces).tolist(),
        torque=space.sum(np.cross(space.positions - centre, forces)).tolist(),
    )
    if area := applied.region.area:
        triangles = triangles.own(space.elements)
        displacements = field.derivatives(triangles.centres, triangles.elements)[:, :, 0]
        total = space.ranks.reduce(triangles.areas_and_normals()[0] @ displacements)
        result.area, result.displacement = area, (total / area).tolist()
    return result
