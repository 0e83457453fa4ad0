"""Ways to choose the parameter beta with which Dirichlet data are imposed."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from scanfem.materials.field import MaterialField
from scanfem.mesh.quadrature import fit, volume_weights
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space
from scanfem.space.tables import tabulate
from scanfem.terms.nitsche import NitscheParameter
from scanfem.terms.surface import SurfaceRule

_LOST = 1e-12  # an eigenvalue of a scaled matrix below this is round-off, or a rigid motion
_STIFFEST = 200  # times the trace constant of a whole cell


def _whole_cell(space: Space, materials: MaterialField) -> float:
    """The constant of the trace inequality on a whole cell, but for a small factor."""
    stiffest = materials.materials[0].tangent.diagonal().max()
    return stiffest * (space.degrees[0] + 1) ** 2 / space.cell_size


def _uniform(
    factor: float, space: Space, materials: MaterialField, _: SurfaceRule
) -> NitscheParameter:
    return NitscheParameter(np.array([factor * _whole_cell(space, materials)]), np.array([True]))


def _penalty(
    factor: float, space: Space, materials: MaterialField, rule: SurfaceRule
) -> NitscheParameter:
    return _uniform(factor, space, materials, rule)._replace(is_consistent=np.array([False]))


def _local(
    factor: float, space: Space, materials: MaterialField, rule: SurfaceRule
) -> NitscheParameter:
    """For each element, the largest ratio of |t(v)|^2 on its surface to v's energy inside it."""
    tensor, count = materials.materials[0].tensor(space.dimension), len(rule.elements)
    gradients = tabulate(space, rule.elements, monomials=True)[1]
    flat, size = gradients.reshape(*gradients.shape[:2], -1), gradients.shape[2] * len(tensor)

    def gram(weights: Array, coupling: Array) -> Array:
        products = (flat.mT * weights[:, None]) @ flat
        products = products.reshape(count, *gradients.shape[2:], *gradients.shape[2:])
        matrices = np.einsum("ealbm,iljm->eaibj", products, coupling, optimize=True)
        return matrices.reshape(count, size, size)

    energy = gram(volume_weights(space.elements, rule.elements), tensor)
    weights = rule.weights(space, rule.normals[:, :, None] * rule.normals[:, None])
    traction = sum(
        gram(weights[:, d, e], np.einsum("kil,kjm->iljm", tensor[:, d], tensor[:, e]))
        for d, e in np.ndindex(weights.shape[1:3])
    )
    return NitscheParameter(factor * _largest_ratio(np.asarray(traction), energy), np.array([True]))


def bounded_local(
    factors: Array, space: Space, materials: MaterialField, rule: SurfaceRule
) -> NitscheParameter:
    """For scans: a bound on `_local` from a scalar eigenproblem, for any material.

    `factors` has one for each element of the space. On a sliver the bound is so large that it would
    lock multigrid's coarse grids. There it is cut off, and the plain penalty is used.
    """
    elements, rows = space.elements, rule.elements
    moments = elements.moments[rows] if elements.weights is None else elements.weights[rows].sum(1)
    inside = fit(moments) * elements.boxes[rows, 1].prod(axis=1, keepdims=True)
    on_surface = rule.weights(space, rule.moduli.sum(axis=1, keepdims=True) ** 2)
    values = tabulate(space, rows, monomials=True)[0]
    ratio = _largest_ratio(
        (values.mT * on_surface) @ values, (values.mT * inside[:, None]) @ values
    )
    beta = factors[rows] * ratio * _material_bound(materials, space.dimension)
    most = _STIFFEST * _whole_cell(space, materials) * elements.moduli[rows]
    most *= space.cell_size / elements.grid.cell_sizes(elements.cells[rows])
    return NitscheParameter(np.minimum(beta, most), beta <= most)


def _material_bound(materials: MaterialField, dimension: int) -> float:
    """The largest eigenvalue of any group's C, times the largest ratio of two groups' energies."""
    tensors = [material.tensor(dimension) for material in materials.materials]
    largest = max(np.linalg.eigvalsh(t.reshape(dimension * len(t), -1))[-1] for t in tensors)
    rows = np.unique(materials.physics.rows(dimension))
    pairs = product([each.tangent[np.ix_(rows, rows)] for each in materials.materials], repeat=2)
    return largest * max(np.linalg.eigvals(np.linalg.solve(a, b)).real.max() for a, b in pairs)


def _largest_ratio(above: Array, below: Array) -> Array:
    """The largest eigenvalue of each pair of matrices."""
    diagonal = np.einsum("eaa->ea", below)
    scales = np.where(diagonal > 0, diagonal, np.inf)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(scales * below * scales.mT)
    unit = scales * vectors * np.where(values > _LOST, values, np.inf)[:, None] ** -0.5
    return np.linalg.eigvalsh(unit.mT @ above @ unit)[:, -1]


class DirichletMethod(NamedTuple):
    """A rule for beta that takes a factor first, and that factor's default."""

    rule: Callable[[float, Space, MaterialField, SurfaceRule], NitscheParameter]
    default_factor: float


DIRICHLET_METHODS = {
    "nitsche": DirichletMethod(_uniform, 20.0),
    "nitsche-local": DirichletMethod(_local, 2.0),
    "penalty": DirichletMethod(_penalty, 1e4),
}
