"""Points with positive weights in each element, for a material that has a state.

They are Gauss's points, mapped so that they have the mean and the covariance of the element's
solid. A whole cell keeps Gauss's own rule, and any element integrates quadratics exactly.
"""

import numpy as np

from scanfem.mesh.elements import Elements
from scanfem.runtime.kernels import Array

_THINNEST = 1e-6  # a variance in the box's coordinates, above the moments' round-off


def gauss_points(elements: Elements, count: int) -> tuple[Array, Array]:
    """For `count` along each axis: the places [element, axis, point], and the weights [point].

    Places run from 0 to 1 across the cell; congruent elements have one row. The weights add up to
    1. Where the modulus varies, it weights the solid.
    """
    rows = slice(1) if elements.are_congruent else slice(None)
    moments = elements.moments[rows, :3, :3, :3]
    if elements.weights is not None and not elements.are_congruent:
        moments = elements.weights[:, :, :3, :3, :3].sum(axis=1)
    moments, unit = moments / moments[:, :1, :1, :1].astype(np.float64), np.eye(3, dtype=int)
    means, squares = moments[:, *unit[::-1]], moments[:, *(unit[:, :, None] + unit[:, None])[::-1]]
    variances, axes = np.linalg.eigh(squares - means[:, :, None] * means[:, None])
    stretches = (axes * np.sqrt(3 * np.maximum(variances, _THINNEST))[:, None]) @ axes.mT

    nodes, weights = np.polynomial.legendre.leggauss(count)
    indices = np.indices((count,) * 3).reshape(3, -1)
    in_boxes = means[:, :, None] + stretches @ nodes[indices]
    centres, halves = np.moveaxis(elements.boxes[rows, :, :, None], 1, 0)
    widths = elements.grid.widths(elements.cells[rows])[:, :, None]
    return (centres + halves * in_boxes) / widths, weights[indices].prod(axis=0) / 8
