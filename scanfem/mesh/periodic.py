"""Which elements meet across the faces of a periodic box."""

from itertools import product

import numpy as np

from scanfem.mesh.cut.cutting import distinct_faces
from scanfem.mesh.locator import NOWHERE, CutLocator
from scanfem.runtime.kernels import Array


def periodic_faces_of(locator: CutLocator) -> Array:
    """Rows of (element, element in the next box, axis), for nodes that are solid on both faces."""
    nodes, size, sample = locator.subcell_grid.nodes, locator.grid.size, locator.level_set.sample
    nudge = 1e-7 * min(np.diff(along).min() for along in nodes)
    points, axes = [np.zeros((0, 3))], [np.zeros(0, int)]
    for axis in range(locator.grid.dimension):
        cells = locator.cells[locator.cells[:, axis] == 0]
        if not len(cells) or (axis == 2 and not locator.grid.partition.holds(-1)):
            continue
        used = [along[locator.subcell_grid.nodes_of(a, cells)] for a, along in enumerate(nodes)]
        low, high = (
            [nodes[a][[end]] if a == axis else used[a] for a in range(3)] for end in (0, -1)
        )
        z, y, x = np.nonzero((sample(*low) > 0) & (sample(*high) > 0))
        shared = np.column_stack([low[0][x], low[1][y], low[2][z]])
        for signs in product((-1, 1), repeat=2):  # a node may lie in four cells
            points.append(shared + nudge * np.insert(signs, axis, 0))
            axes.append(np.full(len(shared), axis))
    first, along = np.concatenate(points), np.concatenate(axes)
    last = first + np.diag(size)[along]
    before, after = locator.locate(np.concatenate([last, first]), nearly=1).reshape(2, -1)
    are_solid = (before != NOWHERE) & (after != NOWHERE)
    return distinct_faces(before[are_solid], after[are_solid], along[are_solid])
