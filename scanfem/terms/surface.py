"""Quadrature on some of the boundary's triangles.

The triangles' points are folded into fitted weights, so that the work on matrices does not grow
with the octree's depth.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from scanfem.geometry.modulus_image import ModulusImage
from scanfem.mesh.boundary import Triangles
from scanfem.mesh.quadrature import compress, triangle_rule
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space
from scanfem.space.tables import tabulate

_POINTS_AT_ONCE = 1 << 17


class SurfaceRule(NamedTuple):
    """Quadrature points on the surface of some elements."""

    elements: Array
    owners: Array  # for each point, its place in `elements`
    points: Array  # (points, 3) in mm from the box's corner
    normals: Array  # (points, dimension), outward
    areas: Array  # mm^2
    moduli: Array  # (points, groups), relative

    def weights(self, space: Space, density: Array) -> Array:
        """Fitted weights [element, ..., point] for the measure density[point, ...] dA."""
        columns = density.reshape(len(density), -1) * self.areas[:, None]
        fitted = compress(space.elements, self.elements, self.owners, self.points, columns)
        return fitted.reshape(len(self.elements), *density.shape[1:], -1)

    def mass_matrices(self, space: Space, values: Array) -> Array:
        """[element, a, b]: the integrals of N_a N_b, from the values that `tabulate` gives."""
        return (values.mT * self.weights(space, np.ones((len(self.points), 1)))) @ values


def surface_rules(
    space: Space, triangles: Triangles, modulus_image: ModulusImage | None = None
) -> Iterator[SurfaceRule]:
    """Rules for a few elements at a time, which together cover the triangles."""
    # Exact for any function of the space times a polynomial of its degree: a patch test holds.
    barycentric, shares = triangle_rule(sum(space.degrees) + space.degrees[0])
    triangles = triangles.select(np.argsort(triangles.elements, kind="stable"))
    rows, starts, owners = np.unique(triangles.elements, return_index=True, return_inverse=True)
    table_size = np.prod(space.elements.moments.shape[1:]) * space.element_dofs.shape[1]
    group = (starts * len(shares) + np.arange(len(rows)) * table_size // 4) // _POINTS_AT_ONCE
    firsts = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
    starts = np.append(starts, len(owners))
    for first, last in pairwise(firsts):
        span = slice(starts[first], starts[last])
        part = triangles.select(span)
        areas, normals = part.areas_and_normals()
        points = (barycentric @ part.corners).reshape(-1, 3)
        moduli = np.ones((len(points), 1))
        if modulus_image:
            of_points = np.repeat(part.elements, len(shares))
            phases, values = modulus_image.in_elements(points, of_points, space.elements.phases)
            groups = modulus_image.groups
            moduli = np.eye(groups.max() + 1)[groups[phases]] * values[:, None]
        yield SurfaceRule(
            elements=rows[first:last],
            owners=np.repeat(owners[span] - first, len(shares)),
            points=points,
            normals=np.repeat(normals[:, : space.dimension], len(shares), axis=0),
            areas=np.outer(areas, shares).ravel(),
            moduli=moduli,
        )


def surface_mass_matrix(space: Space, triangles: Triangles) -> csr_array:
    """(DOFs, DOFs): the integrals of N_a N_b over the triangles, in mm^2.

    For terms of a contributor's own, as in `docs/contributing.md`.
    """
    total = csr_array((len(space), len(space)))
    for rule in surface_rules(space, triangles):
        masses = rule.mass_matrices(space, tabulate(space, rule.elements)[0])
        total += scattered(masses, space.element_dofs[rule.elements], len(space))
    return total


def scattered(matrices: Array, numbers: Array, count: int) -> csr_array:
    """The sum of element matrices, each at its rows and columns `numbers` (elements, local)."""
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    return coo_array((matrices.ravel(), (rows.ravel(), columns.ravel())), (count, count)).tocsr()
