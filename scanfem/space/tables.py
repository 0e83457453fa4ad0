"""An element's basis functions at the points of its fitted quadrature rule."""

from functools import reduce

import numpy as np

from scanfem.mesh.quadrature import gauss_nodes
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space


def tensor_product(*along_axes: Array) -> Array:
    """The Kronecker products of stacks of matrices for x, y and z, with x running fastest."""

    def kron(slow: Array, fast: Array) -> Array:
        product = slow[:, :, None, :, None] * fast[:, None, :, None, :]
        return product.reshape(
            len(product), slow.shape[1] * fast.shape[1], slow.shape[2] * fast.shape[2]
        )

    return reduce(kron, along_axes[::-1])


def function_volumes(space: Space, along: int | None = None) -> Array:
    """[DOF]: the integral over the solid of each function, or of its slope `along` an axis."""
    elements, dofs = space.elements, space.element_dofs
    if (
        elements.are_congruent and along is None
    ):  # trilinear, so each has an eighth of each of its voxels
        return np.bincount(dofs.ravel()) * (elements.grid.size / elements.grid.shape / 2).prod()
    nx, ny, nz = np.add(space.degrees, 1)
    integrals = elements.moments[:, :nz, :ny, :nx]
    for axis, basis in enumerate(space.bases):
        matrices = basis.on_interval(elements.cells[:, axis], *elements.boxes[:, :, axis].T)
        if axis == along:
            slopes = np.diag(np.arange(1, basis.degree + 1), 1) @ matrices
            matrices = slopes / elements.boxes[:, 1, axis, None, None]
        integrals = np.moveaxis(integrals @ matrices[:, None], -1, 1)
    integrals = integrals.reshape(dofs.shape) * elements.boxes[:, 1].prod(1, keepdims=True)
    return 1.0 * np.bincount(dofs.ravel(), integrals.ravel())


def tabulate(space: Space, rows: Array, monomials: bool = False) -> tuple[Array, Array]:
    """Basis values [element, point, local DOF], and gradients [..., axis] in 1/mm.

    With `monomials`, of the bounding box's monomials: the same span, but never nearly dependent.
    """
    elements = space.elements
    values, slopes = [], []
    for axis, basis in enumerate(space.bases):
        centre, half = elements.boxes[rows, :, axis].T
        if monomials:
            polynomials = np.tile(np.eye(basis.degree + 1), (len(rows), 1, 1))
        else:
            polynomials = basis.on_interval(elements.cells[rows, axis], centre, half)
        powers = np.vander(gauss_nodes(elements.moments.shape[3 - axis]), basis.degree + 1, True)
        values.append(powers @ polynomials)
        derivatives = np.roll(powers, 1, axis=1) * np.arange(basis.degree + 1)
        slopes.append(derivatives @ polynomials / half[:, None, None])
    gradients = [
        tensor_product(*values[:axis], slopes[axis], *values[axis + 1 :])
        for axis in range(space.dimension)
    ]
    return tensor_product(*values), np.stack(gradients, axis=-1)
