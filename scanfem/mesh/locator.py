"""Finds the element that holds a point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.geometry.tessellation import corner_weight, load_subcell
from scanfem.mesh.cut.cell import (
    Node,
    Workspace,
    cell_box,
    label_pieces,
    new_workspace,
    node_number,
)
from scanfem.mesh.grid import Grid, Slab, SubcellGrid
from scanfem.runtime.kernels import Array, kernel, subroutine
from scanfem.runtime.threads import parallel_map

Outcome = TypeVar("Outcome")
NOWHERE = -1
_ON_LEVEL = -2
ON_SURFACE = 1e-3  # of a subcell: a point this near the surface counts as inside


class Occupied(NamedTuple):
    """The cells that hold elements. Those of cell i are `bounds[i]` to `bounds[i + 1]`."""

    cells: Array
    bounds: Array
    seeds: Array  # of the elements


@dataclass(frozen=True, eq=False)
class CutLocator:
    """The point locator of a cut mesh. Pieces of solid that it does not list were dropped."""

    level_set: LevelSet
    grid: Grid
    cells: Array
    seeds: Array

    @cached_property
    def subcell_grid(self) -> SubcellGrid:
        return SubcellGrid(self.level_set, self.grid)

    @cached_property
    def cell_numbers(self) -> Array:
        return self.grid.numbers(self.cells)

    @cached_property
    def occupied(self) -> Occupied:
        bounds = np.flatnonzero(np.diff(self.cell_numbers, prepend=-1, append=-1))
        return Occupied(self.cells[bounds[:-1]].astype(np.int64), bounds, self.seeds)

    def seed_points(self) -> Array:
        """(elements, 3): a point of each."""
        nodes = self.subcell_grid.nodes
        places = np.unravel_index(self.seeds, [len(along) for along in nodes], order="F")
        return np.column_stack([along[index] for along, index in zip(nodes, places, strict=True)])

    def map_slabs(
        self, use: Callable[[int, int, Slab], Outcome], heights: tuple[float, float] = (0, np.inf)
    ) -> list[Outcome]:
        """Call `use(first, last, slab)` for each slab there, with its rows of `occupied`."""
        subcell_grid, layers = self.subcell_grid, np.ascontiguousarray(self.occupied.cells[:, 2])

        def one_slab(span: tuple[int, int]) -> Outcome:
            first, last = np.searchsorted(layers, span).tolist()
            return use(first, last, subcell_grid.slab(*span, self.occupied.cells[first:last]))

        z, (low, high) = self.grid.knots[2], np.clip(heights, 0, self.grid.size[2])
        spans = subcell_grid.layer_spans(layers) or [(0, 1)]  # so that an empty mesh has an outcome
        between = [(a, b) for a, b in spans if z[a] <= high and z[b] >= low]
        return parallel_map(one_slab, between)

    def locate(
        self, points: Array, nearly: float = ON_SURFACE, phases: Array | None = None
    ) -> Array:
        """The element at each point (mm from the box's corner), or NOWHERE.

        A mesh that is split by phase looks for the nearest element with the point's `phases`.
        """
        found = self._search(points, nearly)
        # A surface on a plane of the subcell grid may have its solid before that plane.
        nudge = 1e-7 * min(np.diff(nodes).min() for nodes in self.subcell_grid.nodes)
        for steps in list(np.ndindex(2, 2, 2))[1:]:
            if len(rows := np.flatnonzero(found == _ON_LEVEL)):
                again = self._search(points[rows] - nudge * np.array(steps), nearly)
                found[rows] = np.where(again < 0, _ON_LEVEL, again)
        return np.maximum(found, NOWHERE)

    def _search(self, points: Array, nearly: float) -> Array:
        size, subcell_grid = self.grid.size, self.subcell_grid
        found = np.full(len(points), NOWHERE)
        slack = ON_SURFACE * min(np.diff(nodes).max() for nodes in subcell_grid.nodes)
        inside = np.flatnonzero(((points >= -slack) & (points <= size + slack)).all(axis=1))
        cells = self.grid.cells_at(points[inside])
        numbers = self.grid.numbers(cells)
        order = np.argsort(numbers)
        inside, cells, numbers = inside[order], cells[order], numbers[order]
        candidates = np.stack([np.searchsorted(self.cell_numbers, numbers + n) for n in (0, 1)], 1)
        layers = np.ascontiguousarray(cells[:, 2])

        def search(span: tuple[int, int]) -> None:
            rows = slice(*np.searchsorted(layers, span))
            slab = subcell_grid.slab(*span, cells[rows])
            at = np.clip(points[inside[rows]], 0, size)
            work = new_workspace(slab)
            found[inside[rows]] = _locate(
                slab, at, cells[rows], candidates[rows], self.seeds, nearly, work
            )

        parallel_map(search, subcell_grid.layer_spans(layers))
        return found


@subroutine
def element_of_piece(
    slab: Slab, work: Workspace, piece: int, seeds: Array, start: int, stop: int
) -> int:
    """Which of a cell's elements, `start` to `stop`, is a piece that `label_pieces` found."""
    seed = node_number(slab, work.seeds[piece, 0], work.seeds[piece, 1], work.seeds[piece, 2])
    for element in range(start, stop):
        if seeds[element] == seed:
            return element
    return NOWHERE


@subroutine
def element_at_node(
    slab: Slab, work: Workspace, occupied: Occupied, row: int, low: Node, node: Node
) -> int:
    """After `label_pieces` on the cell of that row, which starts at the node `low`."""
    piece = work.labels[node[2] - low[2], node[1] - low[1], node[0] - low[0]]
    start, stop = occupied.bounds[row], occupied.bounds[row + 1]
    return element_of_piece(slab, work, piece, occupied.seeds, start, stop)


@subroutine
def leaf_along(nodes: Array, low: int, high: int, coordinate: float) -> tuple[int, float]:
    """The subcell between the nodes `low` and `high` at a coordinate, and the place in it."""
    while low + 1 < high and nodes[low + 1] <= coordinate:
        low += 1
    return low, (coordinate - nodes[low]) / (nodes[low + 1] - nodes[low])


@kernel
def _locate(
    slab: Slab,
    points: Array,
    cells: Array,
    candidates: Array,
    seeds: Array,
    nearly: float,
    work: Workspace,
) -> Array:
    found = np.empty(len(points), np.int64)
    labelled = NOWHERE
    for point in range(len(points)):
        found[point] = NOWHERE
        start, stop = candidates[point, 0], candidates[point, 1]
        low, high = cell_box(slab, cells[point, 0], cells[point, 1], cells[point, 2])
        i, x = leaf_along(slab.nodes[0], low[0], high[0], points[point, 0])
        j, y = leaf_along(slab.nodes[1], low[1], high[1], points[point, 1])
        k, z = leaf_along(slab.nodes[2], low[2], high[2], points[point, 2])
        load_subcell(work.subcell, slab.values, i, j, k)
        value, largest, nearest, nearness = 0.0, 0.0, 0, -1.0
        for corner in range(8):
            weight = corner_weight(corner, x, y, z)
            value += weight * work.subcell.values[corner]
            largest = max(largest, abs(work.subcell.values[corner]))
            if work.subcell.values[corner] > 0 and weight > nearness:
                nearest, nearness = corner, weight
        if nearness < 0 and value >= -1e-6 * largest:
            found[point] = _ON_LEVEL
        if start == stop or nearness < 0 or value < -nearly * largest:
            continue
        if labelled != start:
            label_pieces(slab.values, low, high, work)
            labelled = start
        i, j, k = i + (nearest & 1), j + (nearest >> 1 & 1), k + (nearest >> 2)
        piece = work.labels[k - low[2], j - low[1], i - low[0]]
        found[point] = element_of_piece(slab, work, piece, seeds, start, stop)
    return found
