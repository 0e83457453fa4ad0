"""An effective tensor of the box, pores included: its stiffness or its conductivity.

Each case is a uniform strain or gradient a, plus a fluctuation w that the conditions constrain on
the box's faces or make periodic. With b = A a, an entry times the box's volume is
b_i . (a_j + w_j). Between cases with the same conditions w_i . (b_j + A w_j) is added. That is zero
for the exact solution, and makes the entry's error the square of the solver's.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Solved
from scanfem.analyses.checks.plausibility import periodicity_warnings, weak_direction_warnings
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.records import ThresholdSensitivity
from scanfem.fields.sensitivity import swept_layer
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import ALL_FACES, PieceRule
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material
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
    mask_porosity: float | None = None

    @property
    def solved_cases(self) -> list[str]:
        names = [name for name in self.tensor_order if self.settings.get("axis") in (None, name)]
        return [name for name in names if "z" not in name or "plane" not in self.settings]

    def fits(self, case_names: list[str], marked_loads: int) -> bool:
        return case_names == self.solved_cases and not marked_loads


def symmetrized(works: Array) -> Array:
    """Where only one of two entries was solved, that one."""
    return np.where(np.isnan(works + works.T), np.fmax(works, works.T), (works + works.T) / 2)


def asymmetry_of(works: Array) -> float:
    """The share of its norm that `symmetrized` takes away."""
    less, more = np.nan_to_num([works - works.T, works + works.T])
    return float(np.linalg.norm(less) / (np.linalg.norm(more) or 1))


def solved_axes(asked: HomogenizationSettings, domain: Domain) -> list[int]:
    """Of a flow or a flux."""
    axes = "xyz"[: domain.dimension]
    if asked.axis and asked.axis not in axes:
        raise InputError("A 2-D image has no z: give --axis x or y, or leave it out.")
    return [axes.index(axis) for axis in asked.axis or axes]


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
    loads: dict[int, Array]  # by row, solved or not
    earlier: list[_Solved]  # those that have been measured, in order
    works: Array  # (rows, rows): the tensor times the box's volume, which all cases fill in

    def measure(self, operator: Operator, solved: Equilibrium) -> float:
        dot, works, j = operator.space.dot, self.works, self.row
        self.earlier.append(_Solved(j, self.dirichlet, solved.field))
        works[list(self.loads), j] -= [dot(load, solved.field) for load in self.loads.values()]
        for i, dirichlet, fluctuation in self.earlier:
            if np.array_equal(dirichlet.faces, self.dirichlet.faces):
                works[i, j] += dot(fluctuation, solved.forces - self.load)
                works[j, i] = works[i, j]
        # An entry with no load path is zero on any grid, and must not spoil the others' estimate.
        return max(float(works[j, j]), 10 * self.lifting.negligible_energy)


class Homogenization(Analysis[GradientCase]):
    """Its load cases are the tensor's `rows`. The kept fields are `kept_scale` times a unit one."""

    float32_moments, memory_factor = True, 1.5  # for the cases' fields, and a periodic grid
    reports_energies = True
    kept_scale: float
    rows: list[int]
    if_empty = (
        "There is no load path, as no piece of solid {cause}: check the threshold, crop the scan "
        "into the solid{hint}."
    )

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(domain, material)
        self.asked, self.is_periodic = asked, asked.bc == "periodic"
        self.copies = 2**domain.dimension if asked.mirror else 1
        self.why_dropped = (
            "did not run on through the repeated box"
            if self.is_periodic
            else "reached no face of the box"
        )

    @property
    def kept_fields(self) -> int:
        """For each case its load, its fluctuation and its whole field."""
        return 3 * len(self.rows)

    def settings(self) -> dict[str, Any]:
        return self.asked.stored()

    def materials(self) -> MaterialField:
        if isinstance(self.material, Material):
            return super().materials()
        materials = replace(self._from_settings(self.material), yield_laws=None)
        if self.asked.mirror and not materials.is_aligned:
            raise InputError("A mirror would change this anisotropic material: leave out --mirror.")
        return self._in_plane(materials.mirrored() if self.asked.mirror else materials)

    @abstractmethod
    def _from_settings(self, material: MaterialSettings) -> MaterialField: ...

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        return box_mesh(self.domain, self.asked, discretization, self.if_empty)

    @abstractmethod
    def _unit_gradient(self, row: int) -> tuple[Array, Array]:
        """(components, 3), and which components PMUBC constrains on the faces along each axis."""

    def load_cases(self, model: Model, operator: Operator) -> list[GradientCase]:
        space, names = model.field_space, self.physics.row_names
        terms = [on for term in (operator.volume, *operator.terms) if (on := term.on(space))]
        positions, own = space.positions, space.ghosts.own
        field_to_unknown = np.arange(len(model.space))[model.field_to_unknown]
        components = operator.volume.components
        known = np.unique(self.physics.rows(space.dimension)).tolist()
        gradients = {row: self._unit_gradient(row)[0][:components] for row in known}
        cases, works = list[GradientCase](), np.full((len(names), len(names)), np.nan)
        loads, earlier = dict[int, Array](), list[_Solved]()
        zero = np.zeros((len(model.space), components))
        for j, gradient in gradients.items():
            forces = np.sum([term.product(positions @ gradient.T) for term in terms], axis=0)
            load = -1.0 * np.column_stack([np.bincount(field_to_unknown, f) for f in forces.T])
            loads[j] = load
            if j not in self.rows:
                continue
            mean_flux = space.ranks.reduce(forces[own].T @ positions[own])  # times the box's volume
            works[known, j] = [(mean_flux * other).sum() for other in gradients.values()]
            energy, mixed = float(works[j, j]), self._unit_gradient(j)[1][:, :components]
            constrained = (
                mixed if self.asked.bc == "pmubc" else np.full_like(mixed, not self.is_periodic)
            )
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
        return cases

    def report(self, solved: Solved[GradientCase], common: Report) -> TensorReport:
        model, works = solved.model, solved.cases[0].case.works
        elements, box = model.meshed.elements, float(model.meshed.mesh.grid.size.prod())
        tensor = symmetrized(works) / box
        voigt_bound = (
            model.materials.modulus * elements.sum(elements.volumes * elements.moduli) / box
        )
        zero = 1e-2 * _negligible(model) * float(voigt_bound)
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
                "this one is not, so the tensor is too low: give --bc periodic or kubc."
            )
        if isinstance(self.material, MaterialSettings) and self.material.yields:
            report.warnings += unused(["of a yield limit"], "an effective tensor")
        error = max(each.error.at_most if each.error else 0.0 for each in solved.cases)
        report.warnings += weak_direction_warnings(
            tensor[np.ix_(self.rows, self.rows)], zero, error, solved.cases[0].tolerance or 0.0
        )
        if sign := solved.threshold_sign:
            volume, energies = swept_layer(
                solved.field, elements, [e.coefficients for e in solved.cases]
            )
            diagonal = np.where(tensor.diagonal() > zero, works.diagonal(), np.inf)
            diagonal = diagonal[self.rows]
            of_solid = self._solid_volume(model.meshed, report)
            report.threshold_sensitivity = ThresholdSensitivity(
                solid_fraction=sign * volume / (of_solid or np.inf),
                tensor_diagonal=(sign * 2 * energies / self.kept_scale**2 / diagonal).tolist(),
            )
        return report

    def _solid_volume(self, meshed: MeshedDomain, report: TensorReport) -> float:
        """In mm^3; negative if the solid shrinks as the mesh grows."""
        return meshed.elements.volume

    @abstractmethod
    def _tensor_report(
        self, solved: Solved[GradientCase], tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        """With the `values` that all have. An entry up to `zero` is not told from zero."""
