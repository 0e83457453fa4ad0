"""Moment fitting: weights at Gauss points of each element's bounding box.

Such a rule integrates the polynomials whose moments it was fitted to, over the solid or over any
measure on its surface. Some points lie outside the solid and some weights are negative.
"""

from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from scanfem.mesh.elements import Elements
from scanfem.runtime.kernels import Array, kernel


@cache
def gauss_nodes(count: int) -> Array:
    """The `count` Gauss-Legendre nodes between -1 and 1."""
    return np.polynomial.legendre.leggauss(count)[0]


def fitted_points(elements: Elements, rows: Array) -> Array:
    """The rules' points [element, point, axis], in mm from the box's corner, x fastest."""
    nodes = np.meshgrid(*map(gauss_nodes, elements.moments.shape[1:]), indexing="ij")
    reference = np.stack(nodes[::-1], axis=-1).reshape(-1, 3)
    centres = elements.grid.corners(elements.cells[rows]) + elements.boxes[rows, 0]
    return centres[:, None] + elements.boxes[rows, 1:] * reference


def fit(moments: Array) -> Array:
    """Weights w [..., point] from moments [..., k, j, i]:

    sum over Gauss points q of w[q] x_q^i y_q^j z_q^k = moments[k, j, i].
    """
    for _ in range(3):
        nodes = gauss_nodes(moments.shape[-1])
        moments = np.moveaxis(moments @ np.linalg.inv(np.vander(nodes, increasing=True)), -1, -3)
    return moments.reshape(*moments.shape[:-3], -1)


def volume_weights(elements: Elements, rows: Array) -> Array:
    """Weights [element, point] in mm^3 that integrate over the solid of the elements `rows`."""
    return fit(elements.moments[rows]) * elements.boxes[rows, 1].prod(axis=1, keepdims=True)


def compress(
    elements: Elements, rows: Array, owners: Array, points: Array, weights: Array
) -> Array:
    """Fold `weights` [point, column] into fitted ones [element, column, point].

    Each of `points` belongs to the element `rows[owners[point]]`.
    """
    return fit(point_moments(elements, rows, owners, points, weights))


def point_moments(
    elements: Elements, rows: Array, owners: Array, points: Array, weights: Array
) -> Array:
    """[element, column, k, j, i], for the arguments of `compress`."""
    centres = elements.grid.corners(elements.cells[rows]) + elements.boxes[rows, 0]
    reference = (points - centres[owners]) / elements.boxes[rows, 1][owners]
    moments = np.zeros((len(rows), weights.shape[1], *elements.moments.shape[1:]))
    _add_moments(owners, np.clip(reference, -1, 1), np.ascontiguousarray(weights), moments)
    return moments


@kernel
def _add_moments(owners: Array, points: Array, weights: Array, moments: Array) -> None:
    """moments[owners[q], c, k, j, i] += weights[q, c] x_q^i y_q^j z_q^k for each point q."""
    _, columns, nz, ny, nx = moments.shape
    monomials, sums = np.empty(nx * ny * nz), moments.reshape(len(moments), columns, nx * ny * nz)
    for point in range(len(points)):
        monomials[0], stride = 1, 1
        for axis, count in enumerate((nx, ny, nz)):
            for at in range(stride, stride * count):
                monomials[at] = monomials[at - stride] * points[point, axis]
            stride *= count
        for column in range(columns):
            weight, total = weights[point, column], sums[owners[point], column]
            for at in range(len(monomials)):
                total[at] += weight * monomials[at]


@cache
def triangle_rule(degree: int) -> tuple[Array, Array]:
    """Barycentric points, and positive weights that add up to 1, exact to `degree`."""
    count = degree // 2 + 1
    (s, s_weights), (t, t_weights) = roots_jacobi(count, 1, 0), roots_jacobi(count, 0, 0)
    first = np.repeat((1 + s) / 2, count)
    second = (1 - first) * np.tile((1 + t) / 2, count)
    points = np.column_stack([first, second, 1 - first - second])
    return points, np.outer(s_weights, t_weights).ravel() / 4
