"""Elements of a few voxels, on which multigrid corrects the voxel method."""

from itertools import pairwise
from typing import Any

import numpy as np

from scanfem.mesh.coarsening import parent_faces
from scanfem.mesh.cut.cutting import distinct_faces
from scanfem.mesh.cut.line_integrals import add_outer, integrate_powers
from scanfem.mesh.elements import Elements, root
from scanfem.mesh.ghost_layers import with_ghost_layers
from scanfem.mesh.grid import Grid
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.voxel.mesh import VoxelMesh
from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import parallel_for, parallel_map

# Half of a voxel's 26 neighbours, as (z, y, x) in `VoxelLocator.numbers`.
_NEIGHBORS: Array = np.array(list(np.ndindex(3, 3, 3))[14:])


def merge_voxels(
    voxels: Elements, cell_size: int, degree: int, dtype: Any
) -> tuple[Elements, Array]:
    """An element for each connected piece of voxels in a cell, and each voxel's parent.

    Cells are about `cell_size` voxels wide. The moments serve basis functions of `degree`.
    """
    edges = voxels.grid.size / voxels.grid.shape
    # Rounded, or else round-off in the unit of length would settle a tie between two counts.
    widths = np.maximum(np.round(cell_size * edges.min() / edges, 9), 1)
    ends = [
        np.unique(np.linspace(0, n, max(round(n / width), 1) + 1).round().astype(int))
        for n, width in zip(voxels.grid.shape, widths, strict=True)
    ]
    grid = Grid(tuple(knots[at] for knots, at in zip(voxels.grid.knots, ends, strict=True)))
    # Along each axis, the cell of each layer of voxels.
    to_cell = tuple(np.repeat(np.arange(len(at) - 1, dtype=np.int32), np.diff(at)) for at in ends)
    numbers, roots = VoxelMesh(voxels.grid, voxels.cells).numbers, np.arange(len(voxels))
    layers = np.searchsorted(voxels.cells[:, 2], ends[2]).tolist()  # no cell spans two of these
    parallel_map(
        lambda span: _join(*span, voxels.cells, numbers, to_cell, roots), list(pairwise(layers))
    )

    firsts = np.flatnonzero(roots == np.arange(len(roots)))
    cells = np.column_stack([to_cell[axis][voxels.cells[firsts, axis]] for axis in range(3)])
    order = np.argsort(grid.numbers(cells), kind="stable")
    cells, parents = cells[order], np.empty(len(voxels), np.int32)
    parents[firsts[order]] = np.arange(len(order))
    parents = parents[roots]
    face_parts = parallel_for(
        _interior_faces, len(voxels), 1 << 16, voxels.cells, numbers, to_cell, parents
    )
    interior_faces = distinct_faces(*np.vstack([np.zeros((0, 3), np.int32), *face_parts]).T)

    children = np.argsort(parents, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(parents)))
    low = np.minimum.reduceat(voxels.cells[children], starts[:-1]) * edges
    high = (np.maximum.reduceat(voxels.cells[children], starts[:-1]) + 1) * edges
    boxes = np.stack([low + high, high - low], axis=1) / 2
    groups = 0 if voxels.weights is None else voxels.weights.shape[1]
    moduli = np.zeros((0, 0)) if voxels.weights is None else voxels.weights[:, :, 0, 0, 0] / 8
    moments = np.zeros((len(cells), *[2 * degree + 1] * 3))
    weights = np.zeros((len(cells), groups, *moments.shape[1:]))
    arguments = starts, children, voxels.cells, edges, moduli, boxes, moments, weights
    parallel_for(_sum_moments, len(cells), 4096, *arguments)
    boxes[:, 0] -= grid.corners(cells)
    merged = Elements(
        grid,
        cells=cells,
        boxes=boxes,
        moments=moments if groups else moments.astype(dtype),
        box_faces=np.bitwise_or.reduceat(voxels.box_faces[children], starts[:-1]),
        seeds=firsts[order],
        interior_faces=interior_faces,
        periodic_faces=parent_faces(voxels.periodic_faces, parents),
        weights=weights if groups else None,
        constants=voxels.merged_constants(children, starts[:-1]),
    )
    return with_ghost_layers(voxels, merged, parents)


@kernel
def _join(
    start: int, stop: int, cells: Array, numbers: Array, to_cell: tuple[Array, ...], roots: Array
) -> None:
    """Union-find: voxels of one cell that share a node get one root."""
    along_x, along_y, along_z = to_cell
    for voxel in range(start, stop):
        x, y, z = cells[voxel, 0], cells[voxel, 1], cells[voxel, 2]
        for n in range(len(_NEIGHBORS)):
            k, j, i = z + _NEIGHBORS[n, 0], y + _NEIGHBORS[n, 1], x + _NEIGHBORS[n, 2]
            other = numbers[k, j, i]
            if (
                other != NOWHERE
                and along_x[i - 1] == along_x[x]
                and along_y[j - 1] == along_y[y]
                and along_z[k - 1] == along_z[z]
            ):
                a, b = root(roots, voxel), root(roots, other)
                roots[max(a, b)] = min(a, b)
    for voxel in range(start, stop):
        roots[voxel] = roots[roots[voxel]]


@kernel
def _interior_faces(
    start: int, stop: int, cells: Array, numbers: Array, to_cell: tuple[Array, ...], parents: Array
) -> Array:
    """Rows of (before, after, axis) for voxels that share a node across a cell's face."""
    faces, count = np.empty((len(_NEIGHBORS) * (stop - start), 3), np.int32), 0
    along_x, along_y, along_z = to_cell
    for voxel in range(start, stop):
        x, y, z = cells[voxel, 0], cells[voxel, 1], cells[voxel, 2]
        for n in range(len(_NEIGHBORS)):
            k, j, i = z + _NEIGHBORS[n, 0], y + _NEIGHBORS[n, 1], x + _NEIGHBORS[n, 2]
            other = numbers[k, j, i]
            if other == NOWHERE or parents[other] == parents[voxel]:
                continue
            dx = along_x[i - 1] - along_x[x]
            dy = along_y[j - 1] - along_y[y]
            dz = along_z[k - 1] - along_z[z]
            if abs(dx) + abs(dy) + abs(dz) != 1:
                continue
            a, b = min(parents[voxel], parents[other]), max(parents[voxel], parents[other])
            is_new = True  # most repeats are recent; `distinct_faces` removes the others
            for earlier in range(max(count - 6, 0), count):
                is_new &= faces[earlier, 0] != a or faces[earlier, 1] != b
            faces[count, 0], faces[count, 1], faces[count, 2] = a, b, abs(dy) + 2 * abs(dz)
            count += is_new
    return faces[:count].copy()


@kernel
def _sum_moments(
    start: int,
    stop: int,
    bounds: Array,
    children: Array,
    cells: Array,
    edges: Array,
    moduli: Array,
    boxes: Array,
    moments: Array,
    weights: Array,
) -> None:
    """moments[p, k, j, i] += the integral of x^i y^j z^k over each voxel of parent p.

    x, y and z run from -1 to 1 across `boxes[p]`. `weights[p, group]` gets the same, times
    `moduli[voxel, group]`.
    """
    powers = np.empty((3, moments.shape[1]))
    for parent in range(start, stop):
        for voxel in children[bounds[parent] : bounds[parent + 1]]:
            for axis in range(3):
                near = cells[voxel, axis] * edges[axis]
                integrate_powers(near, near + edges[axis], boxes[parent], axis, powers[axis])
            add_outer(powers[0], powers[1], powers[2], 1.0, moments[parent])
            for group in range(weights.shape[1]):
                if moduli[voxel, group]:
                    target = weights[parent, group]
                    add_outer(powers[0], powers[1], powers[2], moduli[voxel, group], target)
