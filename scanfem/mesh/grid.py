"""The background grid, and the subcell grid on which its cells are cut."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.mesh.partition import Partition, Rows
from scanfem.runtime.kernels import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells between `knots`, given for x, y and z in mm from the box's corner."""

    knots: tuple[Array, ...]
    depths: tuple[int, ...] = (0, 0, 0)  # how often the octree bisects along each axis, at least
    is_periodic: bool = False
    partition: Partition = Partition()  # noqa: RUF009  # of the base grid's layers
    dimension: int = 3  # a plane grid is one cell thick on every level, and has no faces along z

    @property
    def base(self) -> "Grid":
        """The grid before any local refinement."""
        return self

    @property
    def offsets(self) -> Array:
        """[level, axis]: the numbers of its first cell."""
        return np.zeros((1, 3), np.int64)

    def levels_of(self, cells: Array) -> Array:
        """How often each of the cells (n, 3) has been refined."""
        return np.zeros(len(cells), np.int64)

    def base_cells(self, cells: Array) -> Array:
        """Those of `base` that the cells lie in."""
        return cells

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(knots) - 1 for knots in self.base.knots)

    @property
    def size(self) -> Array:
        return np.array([knots[-1] for knots in self.knots])

    def own_rows(self, cells: Array) -> Rows:
        """Those of the cells (n, 3) that this rank owns."""
        if not self.partition.is_split:
            return slice(None)
        return self.partition.own_rows(self.base_cells(cells)[:, 2])

    def owns_heights(self, z: Array) -> Array:
        """Booleans: whether each height in mm lies in a layer of this rank's own."""
        layers = np.searchsorted(self.base.knots[2][1:-1], z, "right")
        return self.partition.owners(layers) == self.partition.ranks.rank

    def held_slices(self, count: int, margin: int) -> Array:
        """Of `count` slices that fill the box: those in this rank's layers, and `margin` more."""
        if not self.partition.is_split:
            return np.arange(count)
        ends = self.base.knots[2] * count / self.size[2]
        runs = [
            np.arange(int(ends[start]) - margin, int(np.ceil(ends[stop])) + margin)
            for start, stop in runs_of(self.partition.held)
        ]
        z = np.concatenate(runs)
        return np.unique(z % count if self.partition.is_periodic else np.clip(z, 0, count - 1))

    def corners(self, cells: Array) -> Array:
        """The lowest corner (n, 3) in mm of cells (n, 3)."""
        return np.stack([self.knots[axis][cells[:, axis]] for axis in range(3)], axis=1)

    def widths(self, cells: Array) -> Array:
        return self.corners(cells + 1) - self.corners(cells)

    def edges(self, cells: Array) -> Array:
        """(n, dimension): their widths, but for a plane grid's thickness."""
        return self.widths(cells)[:, : self.dimension]

    @property
    def cell_size(self) -> float:
        """The mean edge of the base grid's cells, in mm."""
        return float((self.size / self.shape)[: self.dimension].mean())

    def cell_sizes(self, cells: Array) -> Array:
        """`cell_size` on the level of each of the cells (n, 3)."""
        return self.cell_size / 2.0 ** self.levels_of(cells)

    def numbers(self, cells: Array) -> Array:
        """Each cell's place when x runs fastest and z slowest."""
        return np.ravel_multi_index(tuple(cells.T[::-1]), self.shape[::-1])

    def cells_of(self, numbers: Array) -> Array:
        """The inverse of `numbers`."""
        return np.column_stack(np.unravel_index(numbers, self.shape, order="F"))

    def cells_at(self, points: Array) -> Array:
        """The cell (n, 3) at each point; the nearest for a point outside the box."""
        inner = (np.searchsorted(self.base.knots[a][1:-1], points[:, a], "right") for a in range(3))
        return np.stack(list(inner), axis=1)


def runs_of(is_true: Array) -> list[tuple[int, int]]:
    """Where each run of true values starts and stops."""
    ends = np.flatnonzero(np.diff(is_true, prepend=False, append=False)).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


class Slab(NamedTuple):
    """The level set on some layers of cells, as kernels take it."""

    values: Array  # [z, y, x]
    nodes: tuple[Array, ...]  # their coordinates along x, y and z
    knots: tuple[Array, ...]  # the nodes at which cells end
    first_layer: int
    numbers: tuple[Array, ...]  # along x, y and z: each node's part of its number in the whole grid


class SubcellGrid:
    """The corners of the octree's subcells: the level set's nodes, and the cells' bisections."""

    def __init__(self, level_set: LevelSet, grid: Grid) -> None:
        self.level_set, self.partition = level_set, grid.partition
        self.nodes = tuple(
            _merge(level_set.nodes(a), _bisected(grid.knots[a], grid.depths[a])) for a in range(3)
        )
        self.knots = tuple(np.searchsorted(self.nodes[a], grid.knots[a]) for a in range(3))

    def layer_spans(self, layers: Array | None = None) -> list[tuple[int, int]]:
        """Layers of cells in groups that are worth a task and small in memory.

        With `layers`, only the groups that hold one of those; and else all that this rank holds.
        """
        plane = len(self.nodes[0]) * len(self.nodes[1])
        planes = max(min(16, (1 << 23) // plane), (1 << 16) // plane, 1)
        group = self.knots[2][:-1] // planes
        if self.partition.is_split:
            group = np.where(self.partition.held, group, -1)
        starts = np.flatnonzero(np.diff(group, prepend=-2)).tolist()
        spans = list(zip(starts, [*starts[1:], len(group)], strict=True))
        if layers is None:
            return [span for span in spans if group[span[0]] >= 0]
        counts = np.add.reduceat(np.bincount(layers, minlength=len(group)), starts)
        return [span for span, count in zip(spans, counts, strict=True) if count]

    def nodes_of(self, axis: int, cells: Array) -> Array:
        """The places along an axis of the nodes that the cells (n, 3) have."""
        knots = self.knots[axis]
        is_used = np.bincount(cells[:, axis], minlength=len(knots) - 1) > 0
        subcells = np.repeat(is_used, np.diff(knots))
        return np.flatnonzero(np.append(subcells, False) | np.append(False, subcells))

    def slab(self, start: int, stop: int, cells: Array | None = None) -> Slab:
        """The layers from `start` to `stop`. With `cells`, only their rows and columns of nodes."""
        planes = self.knots[2][start : stop + 1]
        places = [np.arange(len(nodes)) for nodes in self.nodes[:2]]
        if cells is not None:
            some = cells if len(cells) else np.zeros((1, 3), int)
            places = [self.nodes_of(axis, some) for axis in range(2)]
        places.append(np.arange(planes[0], planes[-1] + 1))
        nodes = tuple(along[own] for along, own in zip(self.nodes, places, strict=True))
        knots = tuple(map(np.searchsorted, places, (*self.knots[:2], planes)))
        strides = np.cumprod([1, len(self.nodes[0]), len(self.nodes[1])])
        numbers = tuple(stride * own for stride, own in zip(strides, places, strict=True))
        return Slab(self.level_set.sample(*nodes), nodes, knots, start, numbers)


def _bisected(knots: Array, depth: int) -> Array:
    steps = np.diff(knots)[:, None] * np.arange(2**depth) / 2**depth
    return np.append(knots[:-1, None] + steps, knots[-1])


def _merge(nodes: Array, knots: Array) -> Array:
    above = np.clip(np.searchsorted(knots, nodes), 1, len(knots) - 1)
    gap = np.minimum(nodes - knots[above - 1], knots[above] - nodes)
    return np.sort(np.concatenate([knots, nodes[gap > 1e-10 * knots[-1]]]))
