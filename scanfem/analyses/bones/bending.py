"""Three-point bending of a shaft.

The three forces are statically determinate, and each is spread over a thin section. So the shaft is
free to turn on its supports, and no roller dents it: a dent's depth would never converge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfem.analyses.analysis import LoadCase, Loading, Model, Solved
from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import LoadSettings, SpecimenSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.records import SetupMark
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.preparation.shape import degrees_between, unit
from scanfem.materials.material import Material
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.increments import Increment
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.space.space import Space
from scanfem.space.tables import function_volumes

_HALF_WIDTH = 1 / 50  # of the span, for each section; and at least 1.5 cells
_STRAIN, _PLASTIC_STRAIN, _OFFSET = 0.01, 0.04, 0.002
_SETTINGS = {"test", "axis", "strain", "span", "direction", "center"}
_ASKEW = 5  # degrees


@dataclass(eq=False, kw_only=True)
class BendingCase(LoadCase):
    """`force` in N pushes at mid-span."""

    force: float
    strain: float
    work: float = 0.0

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self.work = super().measure(operator, solved)
        return self.work

    def loading(self, model: Model) -> Loading:
        offset = _OFFSET / self.strain
        return Loading(
            np.asarray(self.load),
            has_forces=True,
            has_moves=False,
            offset=offset,
            slope=self.force,
            ends_by_work=True,
        )

    def curve_point(self, operator: Operator, linear: Array, end: Increment) -> tuple[float, float]:
        return end.progress * self.work / self.force, end.balance.factor * self.force


class ThreePointBending(SpecimenAnalysis[BendingCase]):
    """The force is that at which beam theory gives the test's strain at mid-span."""

    memory_factor = 1.5
    why_dropped = "were not the largest"

    def __init__(
        self,
        domain: Domain,
        material: MaterialSettings | Material,
        test: LoadSettings,
        given: SpecimenSettings,
    ) -> None:
        super().__init__(domain, material, given)
        if test.span is None:
            raise InputError(
                "Three-point bending needs the supports' distance: give --span, such as 8mm."
            )
        if self.heat or given.preparation.caps:
            raise InputError(
                "Three-point bending takes no caps and no thermal strain: leave them out."
            )
        strain = _PLASTIC_STRAIN if self.yields else _STRAIN
        self.test = test.with_defaults({"strain": strain, "direction": 0.0})
        self.axis, self.span = "xyz".index(test.axis), test.span
        turn = np.radians(self.test.direction or 0)
        self.push = np.roll([0, np.cos(turn), np.sin(turn)], self.axis)

    def settings(self) -> dict[str, Any]:
        return self.test.model_dump(include=_SETTINGS, exclude_none=True) | super().settings()

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        meshed = discretization.mesh(self.domain, PieceRule())
        numbers, count = meshed.pieces
        volumes = meshed.elements.sums_by(numbers, meshed.elements.volumes, count)
        meshed = meshed.keeping(np.arange(count) == volumes.argmax()) if count > 1 else meshed
        elements, (low, high) = meshed.elements, meshed.elements.bounds
        ends = elements.min(low[:, self.axis]), -elements.min(-high[:, self.axis])
        middle = sum(ends) / 2
        if self.test.center:
            middle = meshed.placement.to_box(np.array(self.test.center))[self.axis]
        self._places = middle + self.span * np.array([-0.5, 0, 0.5])
        if min(self._places[0] - ends[0], ends[1] - self._places[2]) < -1e-3 * self.span:
            raise InputError(
                f"A span of {self.span:g} mm does not fit: the solid is {ends[1] - ends[0]:.4g} mm "
                "long "
                f"along {self.test.axis}. Check --span, --axis and --center, or give --align auto."
            )
        cell = elements.grid.size[self.axis] / elements.grid.shape[self.axis]
        self._half_width = max(_HALF_WIDTH * self.span, 1.5 * cell)
        self._is_coarse, self._force = self._half_width > self.span / 12, 0.0
        return meshed

    def _section(self, space: Space, place: float) -> Array:
        """[DOF]: shares of a force that add up to 1, and have their centre at that place."""
        offsets = space.positions[:, self.axis] - place
        weights = function_volumes(space) * space.elements.moduli[space.dof_to_element]
        weights = space.ghosts.update(weights * np.maximum(1 - abs(offsets) / self._half_width, 0))
        total, first, second = (space.sum(weights * offsets**power) for power in range(3))
        return weights * (second - first * offsets) / (total * second - first**2)

    def load_cases(self, model: Model, operator: Operator) -> list[BendingCase]:
        space, along = model.space, np.eye(3)[self.axis]
        left, middle, right = sections = [self._section(space, place) for place in self._places]
        positions = space.positions
        self._centres = np.array([space.sum(each[:, None] * positions) for each in sections])
        arms = positions - self._centres[1]

        def resultant(forces: Array) -> Array:
            return np.append(space.sum(forces), space.sum(np.cross(arms, forces)) / self.span)

        # A curved shaft would roll over, so the supports also take a torque.
        reactions = []
        for shares, centre in zip((left, right), self._centres[::2], strict=True):
            twist = np.cross(along, positions - centre) / self.span
            reactions += [
                shares[:, None] * way for way in (self.push, np.cross(along, self.push), twist)
            ]
        load = middle[:, None] * self.push
        amounts = np.linalg.lstsq(
            np.transpose([resultant(each) for each in reactions]), -resultant(load)
        )[0]
        load += sum(amount * each for amount, each in zip(amounts, reactions, strict=True))

        strain = abs(self.test.strain or 0)
        self._force = self._force or self._force_for(strain, model)
        lifting = DirichletLifting(np.zeros_like(load))
        return [
            BendingCase(
                dirichlet=Dirichlet.nowhere(3),
                lifting=lifting,
                load=self._force * load,
                has_null_space=True,
                force=self._force,
                strain=strain,
            )
        ]

    def _force_for(self, strain: float, model: Model) -> float:
        """4 E I strain / (c span), from the elements round mid-span."""
        elements, edges = model.meshed.elements, model.meshed.elements.boxes[:, 1] @ abs(self.push)
        offsets = elements.centroids - self._centres[1]
        weights = (
            np.maximum(1 - abs(offsets[:, self.axis]) / self._half_width, 0) / self._half_width
        )
        weights *= model.materials.modulus * elements.volumes * elements.moduli
        rigidity = elements.sum(weights * ((offsets @ self.push) ** 2 + edges**2 / 3))
        farthest = -elements.min(-(abs(offsets @ self.push) + edges) * (weights > 0))
        return float(f"{4 * rigidity * strain / (farthest * self.span):.3g}")

    @property
    def shows_setup(self) -> bool:
        return True

    def setup(self, meshed: MeshedDomain) -> list[SetupMark]:
        elements, arrows = meshed.elements, []
        for place, name, way in zip(
            self._places, ("support", "load", "support"), (-1, 1, -1), strict=True
        ):
            is_near = abs(elements.centroids[:, self.axis] - place) < self._half_width
            weights = elements.volumes * is_near
            centre = elements.sum(weights[:, None] * elements.centroids) / elements.sum(weights)
            centre[self.axis] = place
            reach = -elements.min(way * (elements.centroids - centre) @ self.push * is_near)
            position = meshed.placement.to_world(centre - way * reach * self.push).tolist()
            arrows.append(
                SetupMark(
                    name=name,
                    position=position,
                    directions=[(way * self.push).tolist()],
                    is_support=way < 0,
                )
            )
        return arrows

    def stiffness(self, solved: Solved[BendingCase]) -> float:
        case = solved.cases[0].case
        return case.force**2 / case.work

    def report(self, solved: Solved[BendingCase], common: Report) -> BoneTestReport:
        (only,), stiffness = solved.cases, self.stiffness(solved)
        results = self.surveyed(solved).results
        results.setdefault("strain_energy", only.case.work / 2)
        factor, criterion = results["failure_factor"], "Pistoia"
        strength = factor and factor * only.case.force
        if solved.path:
            strength, criterion = results["ultimate_load"], "the largest load of the curve"
        if only.error and only.error.likely:
            results["stiffness_extrapolated"] = stiffness / (1 + only.error.likely)
        report = BoneTestReport(
            **common.given(),
            **results,
            regions={},
            supports=[],
            stiffness=stiffness,
            strength=strength,
            strength_criterion=criterion,
            height=self.span,
            applied_force=only.case.force * (solved.path.end.balance.factor if solved.path else 1),
        )
        idle = self.test.model_dump(exclude_defaults=True).keys() - _SETTINGS
        report.warnings += self.warnings(results) + unused(sorted(idle), "three-point bending")
        if (
            angle := degrees_between(
                unit(self._centres[2] - self._centres[0]), np.eye(3)[self.axis]
            )
        ) > _ASKEW:
            report.warnings.append(
                f"The shaft lies {angle:.0f} degrees off {self.test.axis}: give --align auto."
            )
        if self._is_coarse:
            report.warnings.append(
                "The span is only a few cells long, so the forces are spread too widely: give a "
                "smaller --cell-size."
            )
        return report
