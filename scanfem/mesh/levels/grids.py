"""The grids of the levels, and one numbering for the cells of them all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array

GAP = 3  # cell numbers left out between two levels: room for the last B-splines, up to cubics
CHILDREN = np.arange(8)[:, None] >> np.arange(3) & 1  # of a cell: their places in it


def finer_grid(grid: Grid, level_set: LevelSet) -> Grid:
    """Cell c is split into 2 c and 2 c + 1, at a node of the level set if one is near its middle.

    Subcells then stay whole, and so does the solid's surface, until the cells are as small as they.
    """
    finer = list(grid.knots)
    for axis, knots in enumerate(grid.knots[: grid.dimension]):
        nodes, middles = level_set.nodes(axis), (knots[:-1] + knots[1:]) / 2
        halfway = (nodes[:-1] + nodes[1:]) / 2
        nearest = nodes[np.searchsorted(halfway, middles * (1 - 1e-12))]
        splits = np.where(abs(nearest - middles) < 0.17 * np.diff(knots), nearest, middles)
        finer[axis] = np.append(np.column_stack([knots[:-1], splits]), knots[-1])
    return Grid(
        tuple(finer),
        tuple(max(depth - 1, 0) for depth in grid.depths),
        grid.is_periodic,
        grid.partition.halved(),
        grid.dimension,
    )


@dataclass(frozen=True, eq=False)
class RefinedGrid(Grid):
    """The knots of one level follow those of the last, so a cell's numbers also tell its level.

    What takes cells works as on any grid. What takes points, and the `shape`, are the base's.
    """

    levels: tuple[Grid, ...] = ()

    @classmethod
    def of(cls, levels: Sequence[Grid]) -> "RefinedGrid":
        gap = np.full(GAP - 1, np.nan)
        knots = tuple(
            np.concatenate([part for grid in levels for part in (gap, grid.knots[axis])][1:])
            for axis in range(3)
        )
        base = levels[0]
        return cls(
            knots, base.depths, base.is_periodic, base.partition, base.dimension, tuple(levels)
        )

    @property
    def base(self) -> Grid:
        return self.levels[0]

    @property
    def offsets(self) -> Array:
        counts = np.array([grid.shape for grid in self.levels]) + GAP
        return np.cumsum(counts, axis=0) - counts

    def levels_of(self, cells: Array) -> Array:
        return np.searchsorted(self.offsets[1:, 0], cells[:, 0], "right")

    def base_cells(self, cells: Array) -> Array:
        levels = self.levels_of(cells)
        return cells - self.offsets[levels] >> levels[:, None]
