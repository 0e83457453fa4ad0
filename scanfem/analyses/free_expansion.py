"""A specimen that nothing holds or loads, under a change of temperature."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfem.analyses.analysis import LoadCase, Model, Solved
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.geometry.pieces import PieceRule
from scanfem.mesh.mesh import MeshedDomain
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.terms.thermal import ThermalLoad, thermal_load

_SPECK = 1e-3  # of the largest piece


@dataclass(eq=False, kw_only=True)
class FreeCase(LoadCase):
    """Each piece keeps its mean position and attitude."""

    thermal: ThermalLoad
    strain_energy: float = 0.0

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        self.strain_energy = self.thermal.strain_energy(operator.volume, solved.field)
        return self.thermal.scale_of(self.strain_energy)


class FreeExpansion(SpecimenAnalysis[FreeCase]):
    """It reports as own loads do, with no regions."""

    tolerance = 1e-4

    def settings(self) -> dict[str, Any]:
        return {"loads": []} | super().settings()

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        meshed = discretization.mesh(self.domain, PieceRule())
        elements, (numbers, count) = meshed.elements, meshed.pieces
        volumes = elements.sums_by(numbers, elements.volumes, count)
        keep = volumes >= _SPECK * volumes.max()
        return meshed if keep.all() else meshed.keeping(keep)

    def load_cases(self, model: Model, operator: Operator) -> list[FreeCase]:
        thermal = thermal_load(operator.volume, operator.terms, model.materials, self.heat)
        zero = np.zeros_like(thermal.forces)
        case = FreeCase(
            thermal=thermal,
            dirichlet=Dirichlet.nowhere(3),
            lifting=DirichletLifting(
                zero, thermal.forces, thermal.energy, thermal.negligible_energy
            ),
            load=thermal.forces,
            temperature_change=self.heat,
            has_null_space=True,
        )
        return [case]

    def report(self, solved: Solved[FreeCase], common: Report) -> OwnLoadsReport:
        results, energy = self.surveyed(solved).results, solved.cases[0].case.strain_energy
        report = OwnLoadsReport(**common.given(), **results, regions={}, strain_energy=energy)
        report.warnings += self.warnings(results)
        return report
