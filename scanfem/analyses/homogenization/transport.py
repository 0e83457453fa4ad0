"""The effective conductivity of the solid, and the diffusivity of the pores."""

from dataclasses import replace
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Model, Solved
from scanfem.analyses.checks.plausibility import open_side_warnings
from scanfem.analyses.homogenization.tensor import (
    GradientCase,
    Homogenization,
    TensorReport,
    solved_axes,
)
from scanfem.base.groups import unused
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.transport import (
    ConductiveProperties,
    DiffusiveProperties,
    PoreRatings,
    as_entries,
    principal,
)
from scanfem.geometry.domain import Domain
from scanfem.geometry.pores import pores_of
from scanfem.materials.conduction import CONDUCTION, IsotropicConductor
from scanfem.materials.field import MaterialField
from scanfem.materials.from_settings import conducting_field
from scanfem.materials.material import Material, Physics
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array

NO_PERCOLATION = (
    "The pores do not percolate, as none {cause}: check the threshold and --invert{hint}."
)


class ConductivityTensorReport(ConductiveProperties, TensorReport):
    """Of conduction."""

    marker, nullable = "conductivity_tensor", TensorReport.nullable


class DiffusivityTensorReport(DiffusiveProperties, TensorReport):
    """Of diffusion in the pores."""

    marker, nullable = "diffusivity_tensor", TensorReport.nullable


def pore_shares(meshed: MeshedDomain, closed: float) -> dict[str, Any]:
    """The shape's keys, where the mesh is of the pores, of which `closed` mm^3 are."""
    box, inside = float(meshed.mesh.grid.size.prod()), meshed.domain.mask_share
    porosity = (meshed.elements.volume + meshed.dropped.volume) / box
    solid = max((inside or 1) - porosity, 0.0)
    return {
        "solid_fraction": solid,
        "mask_solid_fraction": inside and solid / inside,
        "mask_porosity": inside and porosity / inside,
        "connected_porosity": max(porosity - closed / box, 0.0),
        "closed_porosity": closed / box,
        "mean_thickness": None,
    }


def unused_material(
    material: MaterialSettings | Material, asked: HomogenizationSettings
) -> list[str]:
    """Of a job on the pores."""
    given = asked.model_dump(include={"conductivity", *asked.OF_ROCKS}, exclude_none=True)
    if isinstance(material, MaterialSettings):
        given |= material.model_dump(exclude={"phase"}, exclude_defaults=True)
    return unused(sorted(given), "the pores")


def _blocked(tensor: Array, zero: float) -> str:
    """The axes along which it is zero, in words."""
    return " and ".join(a for a, k in zip("xyz", tensor.diagonal(), strict=True) if k <= zero)


def _without_blocked(tensor: Array, zero: float) -> Array:
    """No mean flux runs along a blocked axis, though mixed conditions let one cross its faces."""
    is_open = ~(tensor.diagonal() <= zero)
    return tensor * np.outer(is_open, is_open)


class ConductionHomogenization(Homogenization):
    """The effective conductivity. The kept potential falls by 1 for each mm."""

    kept_scale = -1.0

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(domain, material, asked)
        self.rows = solved_axes(asked, domain)
        self.shown_case = len(self.rows) - 1
        # Where the dark part conducts, it is taken for the pores.
        self._is_of_pores = bool(domain.settings().get("invert"))
        if self._is_of_pores:
            self.if_empty = NO_PERCOLATION

    @property
    def physics(self) -> Physics:
        return CONDUCTION

    def _from_settings(self, material: MaterialSettings) -> MaterialField:
        return conducting_field(self.asked.conductivity, material, self.domain)

    def _unit_gradient(self, row: int) -> tuple[Array, Array]:
        return np.eye(3)[[row]], np.eye(3)[:, [row]] > 0

    def _ratings(self, model: Model, tensor: Array, zero: float) -> dict[str, Any]:
        meshed, materials = model.meshed, model.materials
        if materials.varies or not isinstance(materials.materials[0], IsotropicConductor):
            return {}
        share = (meshed.elements.volume + meshed.dropped.volume) / meshed.mesh.grid.size.prod()
        relative = np.where(tensor.diagonal() <= zero, 0, tensor.diagonal() / materials.modulus)
        return PoreRatings.of(relative, float(share), meshed.domain.mask_share).given()

    def _tensor_report(
        self, solved: Solved[GradientCase], tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        tensor = _without_blocked(tensor, zero)
        if self._is_of_pores:
            shares = pore_shares(solved.model.meshed, solved.model.meshed.dropped.volume)
            values |= {name: shares[name] for name in shares if name.endswith("porosity")}
        conductivities, axes = principal(tensor, self.domain.dimension)
        report = ConductivityTensorReport(
            **values,
            **self._ratings(solved.model, tensor, zero),
            conductivity_tensor=as_entries(tensor),
            principal_conductivities=conductivities,
            principal_axes=axes,
        )
        if blocked := _blocked(tensor, zero):
            report.warnings.append(f"Nothing conducts across the box along {blocked}.")
        rocks = self.asked.model_dump(include=set(self.asked.OF_ROCKS), exclude_none=True)
        report.warnings += unused(sorted(rocks), "conduction")
        return report


class DiffusionHomogenization(ConductionHomogenization):
    """Conduction in the pores, relative to that of the free fluid."""

    pieces, if_empty = ("closed pore", "the pore space"), NO_PERCOLATION

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, asked: HomogenizationSettings
    ) -> None:
        super().__init__(pores_of(domain), IsotropicConductor((1.0,)), asked)
        self._unused = unused_material(material, asked)

    def materials(self) -> MaterialField:
        return replace(super().materials(), settings={})  # it is none of the user's

    def _solid_volume(self, meshed: MeshedDomain, report: TensorReport) -> float:
        return -report.solid_fraction * float(meshed.mesh.grid.size.prod())

    def _tensor_report(
        self, solved: Solved[GradientCase], tensor: Array, zero: float, values: dict[str, Any]
    ) -> TensorReport:
        meshed, tensor = solved.model.meshed, _without_blocked(tensor, zero)
        diffusivities, axes = principal(tensor, self.domain.dimension)
        report = DiffusivityTensorReport(
            **(values | pore_shares(meshed, meshed.dropped.volume)),
            **self._ratings(solved.model, tensor, zero),
            diffusivity_tensor=as_entries(tensor),
            principal_diffusivities=diffusivities,
            principal_axes=axes,
        )
        report.warnings += self._unused + open_side_warnings(meshed)
        if blocked := _blocked(tensor, zero):
            report.warnings.append(f"The pores do not percolate along {blocked}.")
        return report
