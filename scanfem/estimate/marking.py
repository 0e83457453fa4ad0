"""Chooses the cells to refine."""

import numpy as np

from scanfem.mesh.levels.grids import CHILDREN
from scanfem.mesh.levels.hierarchy import Hierarchy
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import Ranks


def marked_cells(hierarchy: Hierarchy, indicators: Array, share: float, most: int) -> list[Array]:
    """For each level, cells (n, 3) that hold a `share` of the indicators [leaf] (Doerfler 1996).

    They have about `most` leaves or fewer. A lone refined cell holds no spline of its own, so cells
    are taken in blocks of the eight round a vertex, and the blocks with the most error go first.
    """
    blocks, first = [], 0
    for level in hierarchy.levels:
        cells, grid = level.elements.cells[level.is_leaf], level.mesh.grid
        counts = np.add(grid.shape, 0 if grid.is_periodic else 1)
        corners = np.moveaxis(cells[:, None] + CHILDREN, 2, 0)
        vertices, places = np.unique(
            np.ravel_multi_index(tuple(corners), counts, "wrap"), return_inverse=True
        )
        places, own = (
            places.reshape(len(cells), 8),
            np.repeat(indicators[first : first + len(cells)], 8),
        )
        # By the mean, since a block costs as much as it has elements.
        means = np.bincount(places.ravel(), own) / np.maximum(np.bincount(places.ravel()), 4)
        blocks.append((np.column_stack(np.unravel_index(vertices, counts)), means, places))
        first += len(cells)

    # A leaf is refined as soon as the best of its eight blocks is.
    merits = np.concatenate([means[places].max(axis=1) for _, means, places in blocks])
    leaves = hierarchy.meshed.elements
    least = _least_merit(leaves.ranks, merits[leaves.own], indicators[leaves.own], share, most)
    least *= 1 - 1e-3  # mirror images go together
    marked = []
    for level, (vertices, means, _) in zip(hierarchy.levels, blocks, strict=True):
        grid, cells = level.mesh.grid, (vertices[means >= least][:, None] - CHILDREN).reshape(-1, 3)
        wrapped = cells % grid.shape
        cells = wrapped if grid.is_periodic else cells[(wrapped == cells).all(axis=1)]
        cells = cells[grid.own_rows(cells)]  # a ghost's blocks may lack some of their cells
        marked += grid.partition.to_holders(cells[:, 2], cells)
    return marked


def _least_merit(ranks: Ranks, merits: Array, indicators: Array, share: float, most: int) -> float:
    """Of the best leaves that hold the share, or that are more than `most`.

    No rank has all the merits to sort them, so it is found by bisection of their bits.
    """
    order = np.argsort(merits)
    bits, above = (
        merits[order].view(np.int64),
        np.append(np.cumsum(indicators[order][::-1])[::-1], 0),
    )
    wanted, low, high = share * ranks.reduce(above[0]), 0, int(np.array(np.inf).view(np.int64))
    while high - low > 1:
        middle = (low + high) // 2
        first = np.searchsorted(bits, middle)
        held, count = ranks.reduce(np.array([above[first], len(bits) - first]))
        low, high = (middle, high) if held >= wanted or count > most else (low, middle)
    return float(np.array(low).view(np.float64))
