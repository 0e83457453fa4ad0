"""Users' own supports and loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any
from weakref import ref

import numpy as np

from scanfem.analyses.analysis import LoadCase, Loading, Model, Solved
from scanfem.analyses.conditions.regions import Region, find_regions, motion_of
from scanfem.analyses.conditions.restraint import restrained_pieces
from scanfem.analyses.conditions.supports import (
    AppliedLoad,
    affine_lifting,
    apply_loads,
    boundary_data,
    lifting_of,
    narrow_support_warnings,
    staircase_warnings,
    weight_of,
)
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.base.errors import InputError
from scanfem.base.load_settings import OwnLoad, SpecimenSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.estimate.memory import nitsche_bytes
from scanfem.estimate.residual import BoundaryData
from scanfem.fields.records import Record, SetupMark, ThresholdSensitivity, Vector
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import PieceRule
from scanfem.materials.elasticity import ELASTICITY
from scanfem.materials.material import Material
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.elements import Elements
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import Equilibrium
from scanfem.solve.increments import Increment
from scanfem.solve.newton import Balance
from scanfem.solve.operator import Operator
from scanfem.terms.term import MatrixTerm
from scanfem.terms.thermal import ThermalLoad, thermal_load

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
    thermal: ThermalLoad | None = None
    yield_offset: float | None = None  # see `Loading`
    linear_work: float = 0.0  # of the reactions on the moves
    strain_energy: float = 0.0
    # (loads, 2, 3): the force and the torque about the box's corner, in the state last reached.
    resultants: Array | None = None

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self._find_resultants(
            operator, solved.field, Balance(solved.field, 1, 1, solved.forces), self.load
        )
        assert self.resultants is not None
        self.linear_work = float((self.resultants[:, 0] * self._motions).sum())
        if self.thermal:
            self.strain_energy = self.thermal.strain_energy(operator.volume, solved.field)
            return self.thermal.scale_of(self.strain_energy)
        self.strain_energy = operator.volume.energy(operator.space, solved.field) / 2
        return max(2 * self.strain_energy, _RIGID * self.lifting.negligible_energy)

    def _find_resultants(
        self, operator: Operator, linear: Array, state: Balance, load: Array | float
    ) -> None:
        space, positions = operator.space, operator.space.positions
        reactions = operator.constraints.gathered(state.forces - state.factor * load)
        forces = (
            ELASTICITY.in_space(each.on_solid(state, linear, reactions)) for each in self.applied
        )
        self.resultants = np.array(
            [(space.sum(f), space.sum(np.cross(positions, f))) for f in forces]
        )

    @property
    def _external(self) -> list[AppliedLoad]:
        return [each for each in self.applied if each.region.load.is_force]

    @property
    def _motions(self) -> Array:
        return np.array([motion_of(each.region.load) for each in self.applied])

    @cached_property
    def _consistency_load(self) -> Array | float:
        return sum(each.consistency_forces for each in self.applied)

    def loading(self, model: Model) -> Loading:
        load, move = np.asarray(self.load - self._consistency_load), self._largest_move
        slope = self.linear_work / (move or 1)
        return Loading(
            load,
            self._consistency_load,
            has_forces=bool(self._external),
            has_moves=bool(move),
            offset=self.yield_offset,
            slope=slope,
        )

    @property
    def _largest_move(self) -> float:
        """Its length, with the sign of its largest component."""
        largest = self._motions[np.linalg.norm(self._motions, axis=1).argmax()]
        return float(np.copysign(np.linalg.norm(largest), max(largest, key=abs)))

    def curve_point(self, operator: Operator, linear: Array, end: Increment) -> tuple[float, float]:
        """The forces' work for a factor of 1, and their factor.

        With moves alone, the largest move and the force that does all their work on it.
        """
        state, motions = end.balance, self._motions
        self._find_resultants(operator, linear, state, self.load - self._consistency_load)
        if external := self._external:
            return sum(
                operator.space.dot(each.forces, state.field) for each in external
            ), state.factor
        assert self.resultants is not None
        move = self._largest_move
        return state.factor * move, float((self.resultants[:, 0] * motions).sum()) / move

    def on_boundary(self, where: SurfacePoints) -> BoundaryData:
        is_taken = np.any([each.region.contains(where) for each in self.applied], axis=0)
        return super().on_boundary(where.select(~is_taken))

    def on_regions(self) -> list[BoundaryData]:
        return [boundary_data(self.applied, number) for number in range(len(self.applied))]


class OwnLoadsAnalysis(SpecimenAnalysis[OwnLoadCase]):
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
        given: SpecimenSettings,
    ) -> None:
        super().__init__(domain, material, given)
        _require_support_and_load(loads, self.heat)
        self.loads, self.labelled = loads, labelled

    def settings(self) -> dict[str, Any]:
        loads = [load.model_dump(mode="json", exclude_none=True) for load in self.loads]
        return {"loads": loads} | super().settings()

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

    @property
    def yield_offset(self) -> float | None:
        """Own loads have no gauge length."""
        return None

    def setup(self, meshed: MeshedDomain) -> list[SetupMark]:
        marks = []
        for load, triangles, *_ in (each for each in self._regions if each.area):
            areas, normals = triangles.areas_and_normals()
            inward = -(areas @ normals)
            vector = (
                motion_of(load) + (load.force or load.traction or 0) + (load.pressure or 0) * inward
            )
            ways = [vector / np.linalg.norm(vector)] if vector.any() else []
            ways += [
                np.eye(3)[a] * (np.sign(inward[a]) or 1)
                for a in load.prescribed
                if not vector.any()
            ]
            position = meshed.placement.to_world(areas @ triangles.centres / areas.sum())
            marks.append(
                SetupMark(
                    name=str(load.name),
                    position=position.tolist(),
                    directions=np.reshape(ways, (-1, 3)).tolist(),
                    is_support=not vector.any(),
                )
            )
        return marks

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
        self._applied, self._dirichlet = apply_loads(model, self._regions, self.heat)
        return tuple(term for each in self._applied for term in each.terms)

    def load_cases(self, model: Model, operator: Operator) -> list[OwnLoadCase]:
        operator = operator.with_dirichlet(self._dirichlet)
        lifting = lifting_of(operator, self._applied)
        affine = affine_lifting(operator, lifting.field)
        load, thermal = (
            np.sum([e.forces - e.overlapping_forces for e in self._applied], axis=0),
            None,
        )
        if self.heat:
            thermal = thermal_load(operator.volume, operator.terms, model.materials, self.heat)
            load += thermal.forces
            lifting = lifting._replace(
                load=lifting.load + thermal.forces,
                energy=lifting.energy + thermal.energy,
                negligible_energy=lifting.negligible_energy + thermal.negligible_energy,
            )
        case = OwnLoadCase(
            applied=self._applied,
            terms=tuple(term for each in self._applied for term in each.terms),
            thermal=thermal,
            yield_offset=self.yield_offset,
            temperature_change=self.heat,
            dirichlet=self._dirichlet,
            lifting=lifting if affine is None else lifting._replace(field=affine),
            load=load,
            body_force=np.sum([weight_of(each) for each in self.loads], axis=0),
            no_estimate_because=_FACES_TEAR if affine is None else None,
        )
        del self._applied  # the next grid must not hold this one's matrices
        return [case]

    def report(self, solved: Solved[OwnLoadCase], common: Report) -> OwnLoadsReport:
        meshed, (only,) = solved.model.meshed, solved.cases
        centre, regions = meshed.elements.centroid, [each.region for each in only.case.applied]
        supports = np.concatenate(
            [
                each.triangles.own(meshed.elements).centres
                for each in regions
                if each.load.prescribed
            ]
        )
        surveyed, results = self.surveyed(solved, support_points=supports)
        assert only.case.resultants is not None
        results.setdefault("strain_energy", only.case.strain_energy)
        report = OwnLoadsReport(
            **common.given(),
            regions={
                str(each.load.name): _region_result(
                    solved, each, force, torque - np.cross(centre, force)
                )
                for each, (force, torque) in zip(regions, only.case.resultants, strict=True)
            },
            center=meshed.placement.to_world(centre).tolist(),
            **results,
        )
        report.warnings += narrow_support_warnings(only.case.applied) + self.warnings(results)
        if meshed.mesh.is_boundary_fitted:
            report.warnings += staircase_warnings(solved.model, regions)
        if sign := solved.threshold_sign:  # the loads move with the surface, so energy says little
            share = sign * surveyed.swept_volume / meshed.elements.volume
            report.threshold_sensitivity = ThresholdSensitivity(solid_fraction=share)
        return report

    def marks(self, solved: Solved[OwnLoadCase]) -> list[Array]:
        elements, marks = solved.model.meshed.elements, []
        ranks = elements.ranks
        for each in solved.cases[0].case.applied:
            points = each.region.triangles.own(elements).centres
            marks.append(ranks.joined(points[:: 1 + ranks.reduce(len(points)) // _MOST_MARKS]))
        return marks


def _require_support_and_load(loads: Sequence[OwnLoad], temperature_change: float) -> None:
    if not any(load.prescribed for load in loads):
        raise InputError(
            "The solid is under-constrained, as it is free to slide along and turn about x, y and "
            "z: add a load that holds a region."
        )
    if not temperature_change and not any(n.is_force or motion_of(n).any() for n in loads):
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
    solved: Solved[OwnLoadCase], region: Region, force: Array, torque: Array
) -> RegionResult:
    space, field, triangles = solved.model.space, solved.field, region.triangles
    result = RegionResult(force=force.tolist(), torque=torque.tolist())
    if area := region.area:
        triangles = triangles.own(space.elements)
        displacements = field.derivatives(triangles.centres, triangles.elements)[:, :, 0]
        total = space.ranks.reduce(triangles.areas_and_normals()[0] @ displacements)
        result.area, result.displacement = area, (total / area).tolist()
    return result
