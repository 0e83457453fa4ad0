"""Materials with any symmetric tangent."""

from typing import Self

import numpy as np

from scanfem.materials.conduction import CONDUCTION
from scanfem.materials.elasticity import ELASTICITY
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array


def _symmetric_basis(size: int) -> Array:
    """A matrix for each entry of the upper triangle."""
    rows, columns = np.triu_indices(size)
    basis, each = np.zeros((len(rows), size, size)), np.arange(len(rows))
    basis[each, rows, columns] = basis[each, columns, rows] = 1
    return basis


def upper_triangles(tangents: Array) -> Array:
    """[..., constants] from [..., rows, rows]."""
    return tangents[..., *np.triu_indices(tangents.shape[-1])]


class Anisotropic(Material):
    """The constants are the tangent's upper triangle, row by row."""

    @classmethod
    def from_tangent(cls, tangent: Array) -> Self:
        return cls(tuple(upper_triangles(np.asarray(tangent, np.float64)).tolist()))


class AnisotropicElastic(Anisotropic):
    """Hooke's law with 21 constants."""

    physics, tangent_basis = ELASTICITY, _symmetric_basis(6)

    @property
    def modulus(self) -> float:
        """Of Hill's average over all orientations."""
        bulk, shear = np.mean(voigt_and_reuss(self.tangent), axis=0)
        return float(9 * bulk * shear / (3 * bulk + shear))


class AnisotropicConductor(Anisotropic):
    """Fourier's law with six constants."""

    physics, tangent_basis = CONDUCTION, _symmetric_basis(3)

    @property
    def modulus(self) -> float:
        return float(self.tangent.trace() / 3)


def voigt_and_reuss(stiffness: Array) -> tuple[tuple[float, float], tuple[float, float]]:
    """The bulk and the shear modulus of both averages over all orientations."""
    c, s = stiffness, np.linalg.inv(stiffness)
    voigt_shear = (3 * c[:3, :3].trace() - c[:3, :3].sum()) / 30 + c[3:, 3:].trace() / 5
    reuss_shear = 15 / (6 * s[:3, :3].trace() - 2 * s[:3, :3].sum() + 3 * s[3:, 3:].trace())
    return (c[:3, :3].sum() / 9, voigt_shear), (1 / s[:3, :3].sum(), reuss_shear)
