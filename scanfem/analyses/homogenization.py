"""The effective stiffness of the box, pores included. Conduction is found in the same way.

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
from scanfem.fields.poroelasticity import (
    PoroelasticProperties,
    biot_tensor,
    gassmann,
    grain_modulus,
    wave_speeds,
)
from scanfem.fields.records import ThresholdSensitivity
from scanfem.fields.sensitivity import swept_layer
from scanfem.fields.tensors import ElasticProperties
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import ALL_FACES, PieceRule
from scanfem.materials.elasticity import ELASTICITY, VOIGT_PAIRS
from scanfem.materials.field import MaterialField
from scanfem.materials.from_settings import elastic_field
from scanfem.materials.material import Material
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import DirichletLifting, Equilibrium
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.terms.thermal import thermal_load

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
    mask_porosity: float | None = None

    @property
    def solved_cases(self) -> list[str]:
        return [name for name in self.tensor_order if self.settings.get("axis") in (None, name)]

    def fits(self, case_names: list[str], marked_loads: int) -> bool:
        return case_names == self.solved_cases and not marked_loads


class StiffnessTensorReport(ElasticProperties, PoroelasticProperties, TensorReport):
    """Of elasticity."""

    marker, nullable = "stiffness_tensor", Report.nullable


def symmetrized(works: Array) -> Array:
    """Where only one of two entries was solved, that one."""
    return np.where(np.isnan(works + works.T), np.fmax(works, works.T), (works + works.T) / 2)


def asymmetry_of(works: Array) -> float:
    """The share of its norm that `symmetrized` takes away."""
    less, more = np.nan_to_num([works - works.T, works + works.T])
    return float(np.linalg.norm(less) / (np.linalg.norm(more) or 1))


def box_mesh(
    domain: Domain, asked: HomogenizationSettings, discretization: Discretization, if_empty: str
) -> MeshedDomain:
    """The pieces that reach a face or run on. `if_empty` has a {cause} and a {hint} to fill in."""
    if asked.mirror:
        domain = domain.mirrored(discretization.settings.max_memory)
    is_periodic = asked.bc == "periodic"
    rule = PieceRule(periodic=True) if is_periodic else PieceRule(reach=(ALL_FACES,))
    meshed = discretization.mesh(domain, rule)
    if not meshed.elements.count:
        cause, hint = "reaches the box's faces", ""
        if is_periodic:
            cause, hint = "meets itself across the periodic box", ", or give --mirror"
        raise InputError(if_empty.format(cause=cause, hint=hint))
    return meshed


class _Solved(NamedTuple):
    row: int
    dirichlet: Dirichlet
    fluctuation: Array


@dataclass(eq=False, kw_only=True)
class GradientCase(LoadCase):
    """A unit strain or gradient. Its `load` is -b. The cases share the other three arguments."""

    row: int  # of the tensor
    loads: list[Array]  # of all rows
    earlier: list[_Solved]  # those that have been measured, in order
    works: Array  # (rows, rows): the tensor times the box's volume, which all cases fill in

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        dot, works, j = operator.space.dot, self.works, self.row
        self.earlier.append(_Solved(j, self.dirichlet, solved.field))
        works[:, j] -= [dot(load, solved.field) for load in self.loads]
        for i, dirichlet, fluctuation in self.earlier:
            if np.array_equal(dirichlet.faces, self.dirichlet.faces):
                works[i, j] += dot(fluctuation, solved.forces - self.load)
                works[j, i] = works[i, j]
        # An entry with no load path is zero on any grid, and must not spoil the others' estimate.
        return max(float(works[j, j]), 10 * self.lifting.negligible_energy)


class Homogenization(Analysis[GradientCase]):
    """The effective stiffness. The kept fields are those of a strain of 1 %."""

    float32_moments, kept_scale = True, 0.01
    memory_factor = 1.5  # for the fields of all cases
    is_of_pores = False  # whether they are what it meshes

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(domain, material)
        self.asked, self.is_periodic = asked, asked.bc == "periodic"
        if asked.axis and self.physics is ELASTICITY:
            raise InputError(
                "A stiffness tensor needs all six strains: leave out --axis, or run a test."
            )
        if asked.fluid_density and not (asked.fluid_modulus and asked.density):
            raise InputError(
                "The fluid's density is for wave speeds: give --fluid-modulus and --density."
            )
        if asked.fluid_modulus and asked.density:
            self.asked = asked.with_defaults({"fluid_density": 1.0})
        self.shown_case = 0 if asked.axis else 2
        self._thermal_forces: Array | None = None  # of one kelvin, if the solid expands
        self.copies = 8 if asked.mirror else 1
        self.why_dropped = (
            "did not run on through the repeated box"
            if self.is_periodic
            else "reached no face of the box"
        )

    def settings(self) -> dict[str, Any]:
        return self.asked.stored()

    @property
    def if_empty(self) -> str:
        """For `box_mesh`."""
        return (
            "There is no load path, as no piece of solid {cause}: check the threshold, crop the "
            "scan into the solid{hint}."
        )

    @staticmethod
    def blocked(tensor: Array, zero: float) -> str:
        """The axes along which a tensor (3, 3) is zero, in words."""
        return " and ".join(a for a, k in zip("xyz", tensor.diagonal(), strict=True) if k <= zero)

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
        return box_mesh(self.domain, self.asked, discretization, self.if_empty)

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
            if self.asked.axis not in (None, names[j]):
                continue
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
                    row=j,
                    loads=loads,
                    earlier=earlier,
                    works=works,
                )
            )
        for j in {*range(len(names))} - {case.row for case in cases}:
            works[:, j] = np.nan
        if model.materials.expansions is not None and self.physics is ELASTICITY:
            volume = operator.volume.on(space)
            self._thermal_forces = thermal_load(volume, terms[1:], model.materials, 1.0).forces
        return cases

    def report(self, solved: Solved[GradientCase], common: Report) -> TensorReport:
        model, works = solved.model, solved.cases[0].case.works
        elements, box = model.meshed.elements, float(model.meshed.mesh.grid.size.prod())
        tensor = symmetrized(works) / box
        voigt_bound = (
            model.materials.modulus * elements.sum(elements.volumes * elements.moduli) / box
        )
        zero = (
            1e-2 * _negligible(model) * float(voigt_bound)
        )  # a smaller entry is not told from zero
        values = common.given() | {
            "tensor_order": list(self.physics.row_names),
            "asymmetry": asymmetry_of(works),
        }
        report = self._tensor_report(solved, tensor, zero, values)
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
        if not self.asked.axis:
            report.warnings += weak_direction_warnings(tensor, zero, error)
        if sign := solved.threshold_sign:
            volume, energies = swept_layer(
                solved.field, elements, [e.coefficients for e in solved.cases]
            )
            diagonal = np.where(tensor.diagonal() > zero, works.diagonal(), np.inf)
            diagonal = diagonal[[each.case.row for each in solved.cases]]
            of_solid = -report.solid_fraction * box if self.is_of_pores else elements.volume
            report.threshold_sensitivity = ThresholdSensitivity(
                solid_fraction=sign * volume / (of_solid or np.inf),
                tensor_diagonal=(sign * 2 * energies / self.kept_scale**2 / diagonal).tolist(),
            )
        return report

    def _tensor_report(
        self, solved: Solved[GradientCase], tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        properties = ElasticProperties.of(tensor, zero)
        report = StiffnessTensorReport(**values, **properties.given())
        self._add_poroelasticity(report, solved)
        if self.asked.conductivity:
            report.warnings += unused(["conductivity"], "elasticity")
        if properties.engineering_constants is None:
            report.warnings.append(
                "The solid does not resist every strain, so the tensor has no inverse and there "
                "are no engineering constants: check that it spans the box along all three axes."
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
