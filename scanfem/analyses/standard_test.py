"""The standard tests: a specimen between two plates, or sheared by its sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfem.analyses.analysis import LoadCase, Loading, Model, Solved
from scanfem.analyses.checks.plausibility import contact_warnings, strain_warnings
from scanfem.analyses.conditions.plates import FIXTURES, Plates
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import LoadSettings, SpecimenSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.records import SetupMark, ThresholdSensitivity, Vector
from scanfem.geometry.domain import Domain, ScanDomain
from scanfem.geometry.pieces import ALL_FACES, PieceRule, face_bit
from scanfem.geometry.segmentation.survey import trimmed
from scanfem.materials.material import Material
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.increments import Increment
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.terms.thermal import ThermalLoad, thermal_load

_OFFSET = 0.002  # the strain by which the yield load is defined


class StandardTestReport(SpecimenReport):
    """The stiffness is in N/mm, or in N mm/rad for an angle; the failure load in N or N mm."""

    marker = "reaction_force"

    reaction_force: Vector
    torque: Vector | None = None
    stiffness: float | None = None
    stiffness_extrapolated: float | None = None
    apparent_modulus: float | None = None
    mask_apparent_modulus: float | None = None
    failure_load: float | None = None

    @property
    def test(self) -> LoadSettings:
        return LoadSettings.picked(self.settings)

    def plates(self, placement: Placement) -> Plates:
        """Those of its test, for a box that lies there."""
        size = np.array(self.size)
        centre = size / 2 if self.center is None else placement.to_box(np.array(self.center))
        return Plates(self.test, size, centre)


@dataclass(eq=False, kw_only=True)
class PlateCase(LoadCase):
    """It is solved for a unit strain or angle, to which `work` belongs."""

    plates: Plates
    work: float = 0.0  # u . A u
    # In the state that was last reached: the force and the torque on the moving plate.
    reaction: tuple[Array, Array] | None = None
    strain_energy: float = 0.0

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self.work, amount = operator.space.dot(solved.field, solved.forces), self.plates.amount
        force, torque = self.plates.reaction(operator.constraints, solved.forces, self.work)
        self.reaction, self.strain_energy = (
            (amount * force, amount * torque),
            amount**2 * self.work / 2,
        )
        return self.work

    def _on_curve(self, work: float) -> tuple[float, float]:
        """The whole motion, and the load that does that work in a unit one.

        With no plate they are the shear strain and the mean stress.
        """
        plates = self.plates
        if plates.test.test == "symshear":
            return plates.amount, work / float(plates.size.prod())
        return plates.amount * plates.unit_travel, work / plates.unit_travel

    def loading(self, model: Model) -> Loading:
        plates, elements = self.plates, model.meshed.elements
        strains = [1.0]
        if plates.test.angle:
            strains = model.meshed.mesh.map_boundary(
                lambda part: plates.unit_strain(part.own(elements).corners.reshape(-1, 3))
            )
        strain = abs(plates.amount) * elements.ranks.reduce(max(strains, default=0.0), np.maximum)
        _, slope = self._on_curve(plates.amount * self.work)
        return Loading(np.zeros((len(model.space), 3)), offset=_OFFSET / float(strain), slope=slope)

    def curve_point(self, operator: Operator, linear: Array, end: Increment) -> tuple[float, float]:
        # The increment is the virtual motion on which the solver's residual does least work.
        work = operator.space.dot(end.rate, end.balance.forces) / self.plates.amount
        self.reaction = self.plates.reaction(operator.constraints, end.balance.forces, work)
        motion, load = self._on_curve(work)
        return end.balance.factor * motion, load


@dataclass(eq=False, kw_only=True)
class HeatedPlateCase(PlateCase):
    """The plates' whole motion together with a change of temperature."""

    thermal: ThermalLoad

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        forces = solved.forces - self.load
        self.work = operator.space.dot(self.plates.unit_motion(operator.space.positions), forces)
        self.reaction = self.plates.reaction(operator.constraints, forces, self.work)
        self.strain_energy = self.thermal.strain_energy(operator.volume, solved.field)
        return self.thermal.scale_of(self.strain_energy)


class StandardTestAnalysis(SpecimenAnalysis[PlateCase]):
    """One of the seven tests of `docs/bone_test.md`."""

    float32_moments = reports_energies = True

    def __init__(
        self,
        domain: Domain,
        material: MaterialSettings | Material,
        test: LoadSettings,
        given: SpecimenSettings,
    ) -> None:
        super().__init__(domain, material, given)
        if self.heat:  # the reaction is then no energy, so its error is the solver's
            self.shown_case, self.tolerance, self.reports_energies = 1, 1e-4, False
        fixture = FIXTURES[test.test]
        defaults = dict.fromkeys(("strain", "angle", "span", "body_labels")) | {
            fixture.measure: fixture.default
        }
        defaults["direction"] = 0.0 if test.test in ("dshear", "bending") else None
        self.unused = [n for n, default in defaults.items() if default is None and getattr(test, n)]
        self.test = test.model_copy(update=dict.fromkeys(self.unused)).with_defaults(defaults)
        self.axis = "xyz".index(test.axis)
        if test.trim and not self.shows_setup:
            refusal = "Only a scan can be trimmed: give the shape a box that fits it."
            self.domain_to_mesh = ScanDomain(trimmed(domain.scan_solid(refusal), self.axis))
        self.has_plates = test.test != "symshear"
        self.why_dropped = (
            "did not reach both plates" if self.has_plates else "reached no face of the box"
        )

    def settings(self) -> dict[str, Any]:
        return self.test.model_dump(exclude={"span", "body_labels"}) | super().settings()

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        low, high = face_bit(self.axis, 0), face_bit(self.axis, 1)
        rule = PieceRule(reach=(low, high) if self.has_plates else (ALL_FACES,))
        meshed = discretization.mesh(self.domain_to_mesh, rule)
        if self.has_plates and not meshed.elements.count:
            raise InputError(
                f"There is no load path, as no piece of solid joins the plates along "
                f"{self.test.axis}: check the threshold and the axis, or --trim empty slices from "
                "the ends."
            )
        sides = ALL_FACES & ~(low | high)
        if not self.has_plates and not meshed.elements.sum(meshed.elements.box_faces & sides > 0):
            raise InputError(
                "There is no load path, as symshear moves the box's four sides and no solid "
                "reaches them: crop the scan into the solid, or choose another test."
            )
        return meshed

    def load_cases(self, model: Model, operator: Operator) -> list[PlateCase]:
        meshed, size = model.meshed, model.meshed.mesh.grid.size
        if self.test.center is None:
            centre = meshed.elements.centroid
        else:
            centre = meshed.placement.to_box(np.array(self.test.center))
        centre[self.axis] = size[self.axis] / 2
        plates = Plates(self.test, size, centre)
        components = slice(model.space.dimension)
        motion = plates.unit_motion(model.space.positions)[:, components]
        motion = np.ascontiguousarray(motion)
        shared: dict[str, Any] = {
            "plates": plates,
            "dirichlet": Dirichlet(plates.constrained_faces[:, components]),
            "has_null_space": plates.fixture.plates != "xyz",
        }
        cases = [PlateCase(lifting=DirichletLifting(motion), scale=plates.amount or 1.0, **shared)]
        if self.heat:
            thermal = thermal_load(operator.volume, operator.terms, model.materials, self.heat)
            lifting = DirichletLifting(
                plates.amount * motion, thermal.forces, thermal.energy, thermal.negligible_energy
            )
            cases.append(
                HeatedPlateCase(
                    lifting=lifting,
                    load=thermal.forces,
                    thermal=thermal,
                    temperature_change=self.heat,
                    **shared,
                )
            )
        return cases

    def setup(self, meshed: MeshedDomain) -> list[SetupMark]:
        size, along, marks = meshed.mesh.grid.size, np.eye(3)[self.axis], []
        for name, side in (("fixed plate", 0), ("moving plate", 1)) * self.has_plates:
            point = np.where(along, side * size, meshed.elements.centroid)
            way = Plates(self.test, size, point).unit_motion(point[None])[0] if side else along
            way = way * np.sign(self.test.strain or 0 if side else 1) / (np.linalg.norm(way) or 1)
            position = meshed.placement.to_world(point).tolist()
            marks.append(
                SetupMark(
                    name=name, position=position, directions=[way.tolist()], is_support=not side
                )
            )
        return marks

    def stiffness(self, solved: Solved[PlateCase]) -> float | None:
        """The solution's own work gives it, so its error is the square of the solver's."""
        case = solved.cases[0].case
        return case.work / case.plates.unit_travel**2 if self.has_plates else None

    def report(self, solved: Solved[PlateCase], common: Report) -> StandardTestReport:
        meshed, only, last = solved.model.meshed, solved.cases[0], solved.cases[-1].case
        plates, work, amount = only.case.plates, only.case.work, only.case.scale
        assert last.reaction is not None
        force, torque = last.reaction
        stiffness = self.stiffness(solved)
        # Caps, and the empty corners round a turned specimen, would be part of it.
        modulus = None if self.test.angle or self.shows_setup else work / float(plates.size.prod())
        held = plates.constrained_faces[: 2 * meshed.domain.dimension]
        faces = np.flatnonzero(held.any(axis=1)).tolist()
        surveyed, results = self.surveyed(
            solved, faces, virtual_strain=plates.virtual_strain, axis=self.axis
        )
        results.setdefault("strain_energy", last.strain_energy)
        report = StandardTestReport(
            **common.given(),
            **results,
            reaction_force=force.tolist(),
            torque=torque.tolist(),
            center=meshed.placement.to_world(plates.centre).tolist(),
            stiffness=stiffness,
            apparent_modulus=modulus,
        )
        if self.has_plates and report.failure_factor:
            report.failure_load = report.failure_factor * amount * work / plates.unit_travel
        if modulus is not None and (share := meshed.domain.mask_share):
            report.mask_apparent_modulus = modulus / share
        if solved.model.discretization.estimates_error and stiffness is not None:
            likely = only.error and only.error.likely
            report.stiffness_extrapolated = None if likely is None else stiffness / (1 + likely)
        if sign := solved.threshold_sign:
            report.threshold_sensitivity = ThresholdSensitivity(
                solid_fraction=sign * surveyed.swept_volume / meshed.elements.volume,
                stiffness=sign * surveyed.swept_energy / (amount**2 * work / 2),
            )
        report.warnings += strain_warnings(self.test.strain) + self.warnings(results)
        report.warnings += unused(self.unused, f"the {self.test.test} test")
        if self.has_plates:
            report.warnings += contact_warnings(meshed, self.axis)
        return report
