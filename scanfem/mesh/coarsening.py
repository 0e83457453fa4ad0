"""The elements of a coarser grid, exactly, from those of a finer one."""

from functools import partial

import numpy as np

from scanfem.mesh.cut.cutting import distinct_faces
from scanfem.mesh.elements import Elements, connected_groups
from scanfem.mesh.ghost_layers import with_ghost_layers
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array, kernel, subroutine
from scanfem.runtime.threads import parallel_for

_SPECK = 0.005  # of the cells that it lies in
_STIFFEST_SPECK = 100  # times the phase round it


def coarser_grid(grid: Grid) -> Grid:
    """Merge cells in pairs. Where their number is odd, one of the widest stays single.

    It lies near the middle: the error estimate must see both plates' layers of cells coarsened.
    """
    coarse = []
    for knots in grid.knots:
        cells = len(knots) - 1
        off_centre = abs(np.linspace(-1, 1, cells))
        merits = np.diff(knots) * np.where(off_centre == 1, 1 - 1e-3 - 0.9, 1 - 1e-3 * off_centre)
        merits = np.round(merits / merits.max(), 9)  # so that round-off settles no tie
        single = 2 * np.argmax(merits[::2]) if cells % 2 else cells
        coarse.append(np.concatenate([knots[: single + 1 : 2], knots[single + 1 :: 2]]))
    return Grid(tuple(coarse), dimension=grid.dimension)


def coarsen(fine: Elements) -> tuple[Elements, Array]:
    """Merge the elements that are joined inside a coarse cell. Also return each one's parent."""
    grid = coarser_grid(fine.grid)
    corners = fine.grid.corners(fine.cells)
    cells = grid.cells_at(corners)
    numbers = grid.numbers(cells)
    before, after, _ = fine.interior_faces.T
    inner = numbers[before] == numbers[after]
    joined = np.vstack([fine.interior_faces[inner, :2], _ties_to_merge(fine, grid)])
    groups = connected_groups(len(fine), joined)

    children = np.lexsort((groups, numbers))
    is_first = np.diff(groups[children], prepend=-1) != 0
    starts = np.flatnonzero(is_first)
    parents = np.empty(len(fine), np.int32)
    parents[children] = np.cumsum(is_first) - 1

    centres, halves = fine.boxes[:, 0] + (corners - grid.corners(cells)), fine.boxes[:, 1]
    low = np.minimum.reduceat((centres - halves)[children], starts)
    high = np.maximum.reduceat((centres + halves)[children], starts)
    boxes = np.stack([low + high, high - low], axis=1) / 2
    placements = np.stack([centres - boxes[parents, 0], halves], axis=1) / boxes[parents, 1:]
    bounds = np.append(starts, len(fine))
    merge = partial(merged_moments, placements=placements, children=children, bounds=bounds)
    moments, weights = merge(fine.moments), None
    if fine.weights is not None:
        weights = np.stack([merge(group) for group in fine.weights.swapaxes(0, 1)], 1)

    first, ties = children[starts], np.sort(parents[fine.ties], axis=1)
    coarse = Elements(
        grid,
        cells=cells[first].astype(np.int32),
        boxes=boxes,
        moments=moments,
        box_faces=np.bitwise_or.reduceat(fine.box_faces[children], starts),
        seeds=fine.seeds[first],
        interior_faces=parent_faces(fine.interior_faces[~inner], parents),
        periodic_faces=parent_faces(fine.periodic_faces, parents),
        weights=weights,
        constants=fine.merged_constants(children, starts),
        ties=np.unique(ties[ties[:, 0] != ties[:, 1]], axis=0),
    )
    return with_ghost_layers(fine, coarse, parents)


def _ties_to_merge(fine: Elements, grid: Grid) -> Array:
    """Those of specks of one phase in another, which would never get fewer on coarser grids.

    A much stiffer speck keeps its own DOFs all the same: no smoother finds its rigid motions.
    """
    if not fine.ranks.any(len(fine.ties)):
        return fine.ties
    bodies, count = fine.connected(connected_groups(len(fine), fine.interior_faces))
    volumes = fine.volumes
    sizes, cells = (
        fine.sums_by(bodies, volumes, count),
        grid.cells_at(fine.grid.corners(fine.cells)),
    )
    _, once = np.unique(grid.numbers(cells) * len(sizes) + bodies, return_index=True)
    rooms = np.zeros(len(fine))
    rooms[once] = grid.widths(cells[once]).prod(axis=1)
    is_speck = sizes < _SPECK * fine.sums_by(bodies, rooms, count)
    pairs = np.vstack([fine.ties, fine.ties[:, ::-1]])
    own, other = fine.moduli[pairs].T
    pairs = pairs[is_speck[bodies[pairs[:, 0]]] & (own <= _STIFFEST_SPECK * other)]
    # One partner each, the fullest, so that a speck does not glue its neighbours together.
    pairs = pairs[np.argsort(-volumes[pairs[:, 1]], kind="stable")]
    return pairs[np.unique(pairs[:, 0], return_index=True)[1]]


def parent_faces(faces: Array, parents: Array) -> Array:
    """Rows of (element before, element after, axis), with each element replaced by its parent."""
    before, after, axis = faces.T
    return distinct_faces(parents[before], parents[after], axis)


def merged_moments(moments: Array, placements: Array, children: Array, bounds: Array) -> Array:
    """The moments [parent, k, j, i] of the unions of `children[bounds[p]:bounds[p + 1]]`.

    `placements` [child, 2, axis] is the centre and half width of each child's box, in the
    coordinates of its parent's.
    """
    merged = np.zeros((len(bounds) - 1, *moments.shape[1:]), moments.dtype)
    moments = np.ascontiguousarray(moments)
    parallel_for(_sum_moments, len(merged), 1024, bounds, children, placements, moments, merged)
    return merged


@subroutine
def _move_axis(moments: Array, count: int, stride: int, origin: float, scale: float) -> None:
    """Turn the moments of s along one axis into those of origin + scale * s, in place:

        new[p] = sum over q <= p of binomial(p, q) origin^(p - q) scale^(q + 1) old[q].

    `moments` is flat; the axis has `count` powers, `stride` apart.
    """
    for block in range(0, len(moments), count * stride):
        factor = scale
        for power in range(count):
            for at in range(block + power * stride, block + (power + 1) * stride):
                moments[np.uint64(at)] *= factor
            factor *= scale
        for done in range(1, count):  # Pascal's triangle, one diagonal at a time
            for at in range(block + count * stride - 1, block + done * stride - 1, -1):
                moments[np.uint64(at)] += origin * moments[np.uint64(at - stride)]


@kernel
def _sum_moments(
    start: int,
    stop: int,
    bounds: Array,
    children: Array,
    placements: Array,
    fine: Array,
    coarse: Array,
) -> None:
    """coarse[p] = the sum of its children's moments, each moved along all three axes."""
    _, nz, ny, nx = fine.shape
    moved, total = np.empty(nx * ny * nz), np.empty(nx * ny * nz)
    sources, sums = fine.reshape(-1, len(moved)), coarse.reshape(-1, len(moved))
    for parent in range(start, stop):
        total[:] = 0.0
        for child in children[bounds[parent] : bounds[parent + 1]]:
            for at in range(len(moved)):
                moved[at] = sources[child, at]
            for axis in range(3):
                origin, scale = placements[child, 0, axis], placements[child, 1, axis]
                _move_axis(moved, (nx, ny, nz)[axis], (1, nx, nx * ny)[axis], origin, scale)
            for at in range(len(moved)):
                total[at] += moved[at]
        for at in range(len(moved)):
            sums[parent, at] = total[at]
