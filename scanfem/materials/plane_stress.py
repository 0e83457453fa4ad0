"""Plane stress: a thin sheet in x and y, which is free to thicken."""

from dataclasses import replace

import numpy as np

from scanfem.base.errors import InputError
from scanfem.materials.elasticity import Elasticity, IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material, PointMaterials
from scanfem.runtime.kernels import Array


class _PlaneStress(Elasticity):
    def response(self, derivatives: Array, materials: PointMaterials) -> dict[str, Array]:
        """With strain_zz = -nu / (1 - nu) (strain_xx + strain_yy)."""
        tangents, derivatives = materials.tangents[materials.groups], derivatives.copy()
        ratios = tangents[:, 0, 1] / (2 * tangents[:, 5, 5])
        derivatives[:, 2, 3] = -ratios * (derivatives[:, 0, 1] + derivatives[:, 1, 2])
        return super().response(derivatives, materials)


class PlaneStressElastic(Material):
    """Hooke's law with no stress along z. The constants are E nu / (1 - nu^2) and mu."""

    physics = _PlaneStress()
    tangent_basis = np.array(
        [np.outer([1, 1, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]), np.diag([2, 2, 0, 1, 1, 1])]
    )

    @property
    def modulus(self) -> float:
        lame, shear = self.constants
        return 4 * shear * (lame + shear) / (lame + 2 * shear)


def in_plane_stress(field: MaterialField) -> MaterialField:
    """The same materials as a thin sheet."""
    sheets = []
    for material in field.materials:
        if not isinstance(material, IsotropicElastic):
            raise InputError("Plane stress is for isotropic materials: give --plane strain.")
        lame, shear = material.constants
        sheets.append(PlaneStressElastic((2 * lame * shear / (lame + 2 * shear), shear)))
    return replace(field, materials=tuple(sheets))
