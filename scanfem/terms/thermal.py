"""The right-hand side of a thermal strain: the integral of grad v . D strain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanfem.materials.elasticity import VOIGT_PAIRS
from scanfem.materials.field import MaterialField, element_tensors
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import spans
from scanfem.space.space import Space
from scanfem.terms.term import Term
from scanfem.terms.volume import VolumeTerm

_NEGLIGIBLE = 1e-6  # of the energy of the solid that is held everywhere


class ThermalLoad(NamedTuple):
    """Twice a field's strain energy is u . A u - 2 u . `in_volume` + `energy`."""

    forces: Array  # (DOFs, 3), with the tractions on interfaces
    in_volume: Array  # without those
    energy: float

    @property
    def negligible_energy(self) -> float:
        """The solver need resolve no smaller one, as in a solid that expands freely."""
        return _NEGLIGIBLE * self.energy

    def scale_of(self, strain_energy: float) -> float:
        """The energy that an error is relative to."""
        return max(2 * strain_energy, 10 * self.negligible_energy)

    def strain_energy(self, volume: VolumeTerm, field: Array) -> float:
        work = volume.space.dot(field, volume.product(field) - 2 * self.in_volume)
        return max(work + self.energy, 0.0) / 2


def thermal_load(
    volume: VolumeTerm, terms: Sequence[Term], materials: MaterialField, temperature_change: float
) -> ThermalLoad:
    """An element's strain is a sum of those of six affine fields, whose forces the terms give."""
    space, elements = volume.space, volume.space.elements
    strains = materials.thermal_strains(elements, temperature_change)
    in_volume, on_interfaces = np.zeros((2, len(space), 3))
    for i, j in VOIGT_PAIRS:
        if strains[:, i, j].any():
            affine = _affine(space, i, j)
            volume.by_element(strains[:, i, j]).add_product(affine, in_volume)
            for term in filter(None, (term.by_element(strains[:, i, j]) for term in terms)):
                term.add_product(affine, on_interfaces)
    densities = np.zeros(len(elements))
    for rows in (slice(*span) for span in spans(len(elements), 1 << 14)):
        groups, tensors = element_tensors(elements, materials.materials, rows)
        densities[rows] = np.einsum(
            "eid,eidjl,ejl->e", strains[rows], tensors[groups], strains[rows]
        )
    energy = float(elements.sum(densities * elements.volumes * elements.moduli))
    return ThermalLoad(in_volume + on_interfaces, in_volume, energy)


def _affine(space: Space, i: int, j: int) -> Array:
    """The field whose strain tensor is 1 at i, j and at j, i."""
    field, positions = np.zeros((len(space), 3)), space.positions
    field[:, i], field[:, j] = positions[:, j], positions[:, i]
    return field
