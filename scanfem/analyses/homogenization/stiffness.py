"""The effective stiffness, and what its load cases tell besides."""

from typing import Any

import numpy as np

from scanfem.analyses.analysis import Model, Solved
from scanfem.analyses.homogenization.tensor import GradientCase, Homogenization, TensorReport
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.settings import Plane
from scanfem.fields.poroelasticity import (
    PoroelasticProperties,
    biot_tensor,
    gassmann,
    grain_modulus,
    wave_speeds,
)
from scanfem.fields.tensors import ElasticProperties, PlaneElasticProperties
from scanfem.geometry.domain import Domain
from scanfem.materials.elasticity import VOIGT_NAMES, VOIGT_PAIRS
from scanfem.materials.field import MaterialField
from scanfem.materials.from_settings import elastic_field
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array
from scanfem.solve.operator import Operator
from scanfem.terms.thermal import thermal_load


class StiffnessTensorReport(ElasticProperties, PoroelasticProperties, TensorReport):
    """Of elasticity."""

    marker, nullable = "stiffness_tensor", Report.nullable


class PlaneStiffnessReport(PlaneElasticProperties, TensorReport):
    """Of elasticity in a 2-D image."""

    marker, nullable = "plane", Report.nullable

    plane: Plane


class StiffnessHomogenization(Homogenization):
    """The kept fields are those of a strain of 1 %."""

    kept_scale = 0.01

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(domain, material, asked)
        if asked.axis:
            raise InputError(
                "A stiffness tensor needs all six strains: leave out --axis, or run a test."
            )
        if asked.fluid_density and not (asked.fluid_modulus and asked.density):
            raise InputError(
                "The fluid's density is for wave speeds: give --fluid-modulus and --density."
            )
        if asked.fluid_modulus and asked.density:
            self.asked = asked.with_defaults({"fluid_density": 1.0})
        self.rows = np.unique(self.physics.rows(domain.dimension)).tolist()
        self.shown_case = domain.dimension - 1  # the strain along the last axis
        self._thermal_forces: Array | None = None  # of one kelvin, if the solid expands
        # The expansion is no energy, so its error is the solver's and not its square.
        self.reports_energies = not any(
            each.expansion for each in getattr(material, "by_phase", ())
        )

    def _from_settings(self, material: MaterialSettings) -> MaterialField:
        return elastic_field(material, self.domain)

    def _unit_gradient(self, row: int) -> tuple[Array, Array]:
        (i, j), unit = VOIGT_PAIRS[row], np.eye(3)
        mixed = unit > 0
        if i != j:  # the two sheared pairs of faces constrain what is tangential
            mixed[[i, j]] = ~mixed[[i, j]]
        return (np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])) / 2, mixed

    def load_cases(self, model: Model, operator: Operator) -> list[GradientCase]:
        if model.materials.expansions is not None and not self.domain.plane:
            space = model.field_space
            others = [on for term in operator.terms if (on := term.on(space))]
            thermal = thermal_load(operator.volume.on(space), others, model.materials, 1.0)
            self._thermal_forces = thermal.forces
        return super().load_cases(model, operator)

    def _tensor_report(
        self, solved: Solved[GradientCase], tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        report: StiffnessTensorReport | PlaneStiffnessReport
        if plane := self.domain.plane:
            values |= {"plane": plane, "tensor_order": [VOIGT_NAMES[row] for row in self.rows]}
            in_plane = PlaneElasticProperties.of(tensor[np.ix_(self.rows, self.rows)], zero)
            report = PlaneStiffnessReport(**values, **in_plane.given())
            rocks = self.asked.given().keys() & self.asked.OF_ROCKS
            expands = ["expansion"] * (solved.model.materials.expansions is not None)
            report.warnings += unused([*sorted(rocks), *expands], "a 2-D image")
        else:
            report = StiffnessTensorReport(**values, **ElasticProperties.of(tensor, zero).given())
            self._add_poroelasticity(report, solved)
        if self.asked.conductivity:
            report.warnings += unused(["conductivity"], "elasticity")
        if report.engineering_constants is None:
            report.warnings.append(
                "The solid does not resist every strain, so the tensor has no inverse and there "
                "are no engineering constants: check that it spans the box along every axis."
            )
        return report

    def _add_poroelasticity(
        self, report: StiffnessTensorReport, solved: Solved[GradientCase]
    ) -> None:
        model, asked, works = solved.model, self.asked, solved.cases[0].case.works
        meshed, space = model.meshed, model.field_space
        fields = [each.coefficients / self.kept_scale for each in solved.cases]
        stiffness = np.array(report.stiffness_tensor)
        if not meshed.domain.mask_share:  # all beyond a mask would count as pores
            report.biot_tensor = biot_tensor(stiffness, model.materials, space, fields).tolist()
        if not report.isotropic_moduli:
            return
        if self._thermal_forces is not None:
            if all(each.expansion for each in getattr(self.material, "by_phase", ())):
                stresses = [space.dot(self._thermal_forces, field) for field in fields]
                report.expansion_tensor = np.linalg.solve(works.T, stresses).tolist()
            else:
                report.warnings.append("A phase has no expansion: give it one, if only 0.")
        if meshed.domain.mask_share and (asked.fluid_modulus or asked.density):
            report.warnings.append(
                "With a mask there are no saturated moduli or wave speeds: --crop instead."
            )
            return
        dry, box = report.isotropic_moduli["hill"], meshed.mesh.grid.size.prod()
        porosity = max(float(1 - (meshed.elements.volume + meshed.dropped.volume) / box), 0.0)
        moduli = {"bulk": dry.bulk_modulus, "shear": dry.shear_modulus}
        if asked.fluid_modulus:
            grains = grain_modulus(model.materials, meshed.elements)
            report.saturated_moduli = moduli = gassmann(dry, grains, asked.fluid_modulus, porosity)
        if asked.density:
            density = (1 - porosity) * asked.density + porosity * (asked.fluid_density or 0)
            report.wave_speeds = wave_speeds(moduli, density)
