"""The effective stiffness or conductivity of the box, pores included.

Each case is a uniform strain or gradient a, plus a fluctuation w that the conditions constrain on
the box's faces or make periodic. With b = A a, an entry times the box's volume is
b_i . (a_j + w_j). Between cases with the same conditions w_i . (b_j + A w_j) is added. That is zero
for the exact solution, and makes the entry's error the square of the solver's.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Solved
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.plausibility import periodicity_warnings, weak_direction_warnings
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.records import ThresholdSensitivity
from scanfem.fields.sensitivity import swept_layer
from scanfem.fields.tensors import ConductiveProperties, ElasticProperties
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import ALL_FACES, PieceRule
from scanfem.materials.conduction import CONDUCTION, IsotropicConductor
from scanfem.materials.elasticity import VOIGT_PAIRS
from scanfem.materials.field import MaterialField
from scanfem.materials.from_settings import conducting_field, elastic_field
from scanfem.materials.material import Material, Physics
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet

_NEGLIGIBLE = 1e-6  # of a case's energy without fluctuation: the solver need resolve no smaller one


def _negligible(model: Model) -> float:
    """Less with a very soft phase, which may be all that a load path runs through."""
    softest = model.meshed.elements.min(model.meshed.elements.moduli)
    return float(np.clip(0.01 * softest, 1e-3 * _NEGLIGIBLE, _NEGLIGIBLE))


class TensorReport(Report):
    """Of an effective tensor."""

    error_key = "tensor_error"

    tensor_order: list[Literal["x", "y", "z", "xx", "yy", "zz", "yz", "zx", "xy"]]
    asymmetry: float
    tensor_error: float | None = None

    def fits(self, case_names: list[str], marked_loads: int) -> bool:
        return case_names == self.tensor_order and not marked_loads


class StiffnessTensorReport(ElasticProperties, TensorReport):
    """Of elasticity."""

    marker, nullable = "stiffness_tensor", Report.nullable


class ConductivityTensorReport(ConductiveProperties, TensorReport):
    """Of conduction."""

    marker, nullable = "conductivity_tensor", Report.nullable


class _Solved(NamedTuple):
    dirichlet: Dirichlet
    fluctuation: Array


@dataclass(eq=False, kw_only=True)
class GradientCase(LoadCase):
    """A unit strain or gradient. Its `load` is -b. The cases share the other three arguments."""

    loads: list[Array]  # of all cases
    earlier: list[_Solved]  # those that have been measured, in order
    works: Array  # (cases, cases): the tensor times the box's volume, which all cases fill in

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        dot, works, j = operator.space.dot, self.works, len(self.earlier)
        self.earlier.append(_Solved(self.dirichlet, solved.field))
        works[:, j] -= [dot(load, solved.field) for load in self.loads]
        for i, other in enumerate(self.earlier):
            if np.array_equal(other.dirichlet.faces, self.dirichlet.faces):
                works[i, j] += dot(other.fluctuation, solved.forces - self.load)
                works[j, i] = works[i, j]
        # An entry with no load path is zero on any grid, and must not spoil the others' estimate.
        return max(float(works[j, j]), 10 * self.lifting.negligible_energy)


class Homogenization(Analysis[GradientCase]):
    """The effective stiffness. The kept fields are those of a strain of 1 %."""

    float32_moments, shown_case, kept_scale = True, 2, 0.01
    memory_factor = 1.5  # for the fields of all cases

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(domain, material)
        self.asked, self.is_periodic = asked, asked.bc == "periodic"
        self.copies = 8 if asked.mirror else 1
        self.why_dropped = (
            "did not run on through the repeated box"
            if self.is_periodic
            else "reached no face of the box"
        )

    def settings(self) -> dict[str, Any]:
        return self.asked.model_dump(exclude={"conductivity"})

    def materials(self) -> MaterialField:
        if isinstance(self.material, Material):
            return super().materials()
        materials = replace(self._from_settings(self.material), yield_laws=None)
        if self.asked.mirror and not materials.is_aligned:
            raise InputError("A mirror would change this anisotropic material: leave out --mirror.")
        return materials.mirrored() if self.asked.mirror else materials

    def _from_settings(self, material: MaterialSettings) -> MaterialField:
        return elastic_field(material, self.domain)

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        domain = self.domain
        if self.asked.mirror:
            domain = domain.mirrored(discretization.settings.max_memory)
        rule = PieceRule(periodic=True) if self.is_periodic else PieceRule(reach=(ALL_FACES,))
        meshed = discretization.mesh(domain, rule)
        if not meshed.elements.count:
            cause, hint = "reaches the box's faces", ""
            if self.is_periodic:
                cause, hint = "meets itself across the periodic box", ", or give --mirror"
            raise InputError(
                f"There is no load path, as no piece of solid {cause}: check the threshold, crop "
                f"the scan into the solid{hint}."
            )
        return meshed

    def _unit_gradient(self, row: int) -> tuple[Array, Array]:
        """(components, 3), and which components PMUBC constrains on the faces along each axis."""
        (i, j), unit = VOIGT_PAIRS[row], np.eye(3)
        mixed = unit > 0
        if i != j:  # the two sheared pairs of faces constrain what is tangential
            mixed[[i, j]] = ~mixed[[i, j]]
        return (np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])) / 2, mixed

    def load_cases(self, model: Model, operator: Operator) -> list[GradientCase]:
        space, names = model.field_space, self.physics.row_names
        terms = [on for term in (operator.volume, *operator.terms) if (on := term.on(space))]
        positions, own = space.positions, space.ghosts.own
        field_to_unknown = np.arange(len(model.space))[model.field_to_unknown]
        gradients = [self._unit_gradient(row) for row in range(len(names))]
        cases, works = list[GradientCase](), np.zeros((len(names), len(names)))
        loads, earlier = list[Array](), list[_Solved]()
        for j, (gradient, mixed) in enumerate(gradients):
            forces = np.sum([term.product(positions @ gradient.T) for term in terms], axis=0)
            mean_flux = space.ranks.reduce(forces[own].T @ positions[own])  # times the box's volume
            works[j] = [(mean_flux * other).sum() for other, _ in gradients]
            load = -1.0 * np.column_stack([np.bincount(field_to_unknown, f) for f in forces.T])
            loads.append(load)
            energy = float(works[j, j])
            constrained = (
                mixed if self.asked.bc == "pmubc" else np.full_like(mixed, not self.is_periodic)
            )
            zero = np.zeros(load.shape)
            cases.append(
                GradientCase(
                    name=names[j],
                    dirichlet=Dirichlet(np.repeat(constrained, 2, axis=0)),
                    lifting=DirichletLifting(zero, load, energy, _negligible(model) * energy),
                    load=load,
                    scale=self.kept_scale,
                    gradient=gradient,
                    has_null_space=True,
                    loads=loads,
                    earlier=earlier,
                    works=works,
                )
            )
        return cases

    def report(self, solved: Solved[GradientCase], common: Report) -> TensorReport:
        model, works = solved.model, solved.cases[0].case.works
        elements, box = model.meshed.elements, float(model.meshed.mesh.grid.size.prod())
        tensor = (works + works.T) / (2 * box)
        voigt_bound = (
            model.materials.modulus * elements.sum(elements.volumes * elements.moduli) / box
        )
        zero = (
            1e-2 * _negligible(model) * float(voigt_bound)
        )  # a smaller entry is not told from zero
        values = common.given() | {
            "tensor_order": list(self.physics.row_names),
            "asymmetry": float(
                np.linalg.norm(works - works.T) / (np.linalg.norm(2 * box * tensor) or 1)
            ),
        }
        report = self._tensor_report(model, tensor, zero, values)
        if self.is_periodic and not self.asked.mirror:
            report.warnings += periodicity_warnings(model.meshed.mesh)
        if self.asked.bc == "pmubc" and not model.materials.is_aligned:
            report.warnings.append(
                "Mixed conditions suit a material that is orthotropic along the box's axes, and "
                "this "
                "one is not, so the tensor is too low: give --bc periodic or kubc."
            )
        if isinstance(self.material, MaterialSettings) and self.material.yields:
            report.warnings += unused(["of a yield limit"], "an effective tensor")
        error = max(each.error.at_most if each.error else 0.0 for each in solved.cases)
        report.warnings += weak_direction_warnings(tensor, zero, error)
        if sign := solved.threshold_sign:
            volume, energies = swept_layer(
                solved.field, elements, [e.coefficients for e in solved.cases]
            )
            diagonal = np.where(tensor.diagonal() > zero, works.diagonal(), np.inf)
            report.threshold_sensitivity = ThresholdSensitivity(
                solid_fraction=sign * volume / elements.volume,
                tensor_diagonal=(sign * 2 * energies / self.kept_scale**2 / diagonal).tolist(),
            )
        return report

    def _tensor_report(
        self, model: Model, tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        properties = ElasticProperties.of(tensor, zero)
        report = StiffnessTensorReport(**values, **properties.given())
        if self.asked.conductivity:
            report.warnings += unused(["conductivity"], "elasticity")
        if properties.engineering_constants is None:
            report.warnings.append(
                "The solid does not resist every strain, so the tensor has no inverse and there "
                "are no engineering constants: check that it spans the box along all three axes."
            )
        return report


class ConductionHomogenization(Homogenization):
    """The effective conductivity. The kept potential falls by 1 for each mm."""

    kept_scale = -1.0

    @property
    def physics(self) -> Physics:
        return CONDUCTION

    def _from_settings(self, material: MaterialSettings) -> MaterialField:
        return conducting_field(self.asked.conductivity, material, self.domain)

    def _unit_gradient(self, row: int) -> tuple[Array, Array]:
        return np.eye(3)[[row]], np.eye(3)[:, [row]] > 0

    def _tensor_report(
        self, model: Model, tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        meshed, materials = model.meshed, model.materials
        conducting = (meshed.elements.volume + meshed.dropped.volume) / meshed.mesh.grid.size.prod()
        is_plain = materials.modulus_image is None and isinstance(
            materials.materials[0], IsotropicConductor
        )
        uniform = materials.modulus if is_plain else None
        properties = ConductiveProperties.of(tensor, zero, uniform, float(conducting))
        report = ConductivityTensorReport(**values, **properties.given())
        if blocked := [axis for axis, k in zip("xyz", tensor.diagonal(), strict=True) if k <= zero]:
            report.warnings.append(
                f"Nothing conducts across the box along {' and '.join(blocked)}."
            )
        return report


HOMOGENIZATIONS = {"elasticity": Homogenization, "conduction": ConductionHomogenization}
