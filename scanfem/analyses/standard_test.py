"""The standard tests: a specimen between two plates, or sheared by its sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Solved
from scanfem.analyses.conditions.plates import FIXTURES, Plates
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.plausibility import contact_warnings, strain_warnings
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import FailureSettings, LoadSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.hot_spots import hot_spots
from scanfem.fields.records import ThresholdSensitivity, Vector
from scanfem.fields.statistics import survey
from scanfem.geometry.domain import Domain, ScanDomain
from scanfem.geometry.pieces import ALL_FACES, PieceRule, face_bit
from scanfem.geometry.segmentation.survey import trimmed
from scanfem.materials.material import Material
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet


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
    """It is solved for a unit strain or angle, to which the measured values belong."""

    plates: Plates
    work: float = 0.0  # u . A u
    reaction: tuple[Array, Array] | None = None  # the force and the torque on the moving plate

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self.work = operator.space.dot(solved.field, solved.forces)
        self.reaction = self.plates.reaction(operator.constraints, solved.forces, self.work)
        return self.work


class StandardTestAnalysis(Analysis[PlateCase]):
    """One of the seven tests of `docs/bone_test.md`."""

    float32_moments = True

    def __init__(
        self,
        domain: Domain,
        material: MaterialSettings | Material,
        test: LoadSettings,
        failure: FailureSettings,
    ) -> None:
        super().__init__(domain, material)
        fixture = FIXTURES[test.test]
        defaults = {"strain": None, "angle": None, fixture.measure: fixture.default}
        defaults["direction"] = 0.0 if test.test in ("dshear", "bending") else None
        self.unused = [n for n, default in defaults.items() if default is None and getattr(test, n)]
        self.test = test.model_copy(update=dict.fromkeys(self.unused)).with_defaults(defaults)
        self.failure, self.axis = failure, "xyz".index(test.axis)
        if test.trim:
            refusal = "Only a scan can be trimmed: give the shape a box that fits it."
            self.domain_to_mesh = ScanDomain(trimmed(domain.scan_solid(refusal), self.axis))
        self.has_plates = test.test != "symshear"
        self.why_dropped = (
            "did not reach both plates" if self.has_plates else "reached no face of the box"
        )

    def settings(self) -> dict[str, Any]:
        return self.test.model_dump() | self.failure.model_dump()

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
        return [
            PlateCase(
                plates=plates,
                dirichlet=Dirichlet(plates.constrained_faces),
                lifting=DirichletLifting(plates.unit_motion(model.space.positions)),
                scale=plates.amount,
                has_null_space=plates.fixture.plates != "xyz",
            )
        ]

    def stiffness(self, solved: Solved[PlateCase]) -> float | None:
        """The solution's own work gives it, so its error is the square of the solver's."""
        case = solved.cases[0].case
        return case.work / case.plates.unit_travel**2 if self.has_plates else None

    def report(self, solved: Solved[PlateCase], common: Report) -> StandardTestReport:
        meshed, field, (only,) = solved.model.meshed, solved.field, solved.cases
        plates, work, amount = only.case.plates, only.case.work, only.case.scale
        assert only.case.reaction is not None
        force, torque = only.case.reaction
        stiffness = self.stiffness(solved)
        modulus = None if self.test.angle else work / float(plates.size.prod())
        surveyed, strain_energy = survey(field, meshed.elements), amount**2 * work / 2
        failure_factor = surveyed.failure_factor(self.failure)
        faces = np.flatnonzero(plates.constrained_faces.any(axis=1)).tolist()
        report = StandardTestReport(
            **common.given(),
            reaction_force=(amount * force).tolist(),
            torque=(amount * torque).tolist(),
            center=meshed.placement.to_world(plates.centre).tolist(),
            stiffness=stiffness,
            apparent_modulus=modulus,
            strain_energy=strain_energy,
            failure_factor=failure_factor,
            statistics=surveyed.statistics(),
            hot_spots=hot_spots(field, surveyed.peaks, faces),
            phases=surveyed.phases(field.materials.labels, plates.virtual_strain),
        )
        if self.has_plates and failure_factor:
            report.failure_load = failure_factor * amount * work / plates.unit_travel
        if modulus is not None and (share := meshed.domain.mask_share):
            report.mask_apparent_modulus = modulus / share
        if solved.model.discretization.estimates_error and stiffness is not None:
            likely = only.error and only.error.likely
            report.stiffness_extrapolated = None if likely is None else stiffness / (1 + likely)
        if sign := solved.threshold_sign:
            report.threshold_sensitivity = ThresholdSensitivity(
                solid_fraction=sign * surveyed.swept_volume / meshed.elements.volume,
                stiffness=sign * surveyed.swept_energy / strain_energy,
            )
        report.warnings += strain_warnings(self.test.strain)
        report.warnings += unused(self.unused, f"the {self.test.test} test")
        if self.has_plates:
            report.warnings += contact_warnings(meshed, self.axis)
        return report
