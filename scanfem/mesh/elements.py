"""Elements: the separate pieces of solid in each cell, and which of them touch."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scanfem.geometry.pieces import joined_across_ranks
from scanfem.mesh.grid import Grid
from scanfem.mesh.partition import Rows
from scanfem.runtime.kernels import Array, subroutine
from scanfem.runtime.ranks import Ranks
from scanfem.runtime.vectors import by_rows, column_sums, taken


class Interfaces(NamedTuple):
    """The surface between the two elements of each tie."""

    boxes: Array  # (ties, 2, 3), as those of elements
    # (ties, 4, k, j, i) in mm^2: of dA, and of n dA along x, y and z. n points to the second.
    moments: Array
    # (ties, points, 3): a few that stand for it, in mm from the cell's corner, and n there.
    points: Array
    normals: Array


@dataclass(frozen=True, eq=False)
class Elements:
    """One row for each element that this rank holds, sorted by cell with x running fastest.

    `count`, `volume`, `centroid` and the reductions are of all ranks' elements, and collective.
    """

    grid: Grid
    cells: Array  # (n, 3)
    boxes: Array  # (n, 2, 3): centre, in mm from the cell's corner, and half width
    moments: Array  # (n, k, j, i): see `scanfem.mesh.cut.moments`
    box_faces: Array  # (n,): bit 2 * axis + side is set if it reaches that face of the whole box
    seeds: Array  # (n,): a node of the subcell grid inside it
    interior_faces: (
        Array  # (m, 3): an element, one that it joins in the next cell, and along which axis
    )
    # In a periodic box, the same from the last cells to the first.
    periodic_faces: Array = field(default_factory=lambda: np.zeros((0, 3), np.int32))
    areas: Array | None = None  # (n,): of the immersed surface
    # (n, group, k, j, i): where the material varies, the moments of its relative modulus.
    weights: Array | None = None
    # (n, constants): where an anisotropic material varies, each one's own, for a modulus of 1.
    constants: Array | None = None
    # Whether all are whole trilinear voxels. `weights` then holds only the moment of order 0.
    are_congruent: bool = False
    wraps_nodes: bool = False  # whether voxels share their nodes across a periodic box
    phases: Array | None = None  # (n,), if each lies in one phase
    # (m, 2): elements of one cell that meet at an interface between phases.
    ties: Array = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    interfaces: Interfaces | None = None  # of the ties, except on multigrid's coarse levels

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def ranks(self) -> Ranks:
        return self.grid.partition.ranks

    @cached_property
    def own(self) -> Rows:
        """Those that are no ghosts."""
        return self.grid.own_rows(self.cells)

    def owns(self, elements: Array) -> Array:
        """Booleans, for some elements' numbers."""
        layers = self.grid.base_cells(self.cells[elements])[:, 2]
        return self.grid.partition.owners(layers) == self.ranks.rank

    @property
    def count(self) -> int:
        return int(self.ranks.reduce(len(self.cells[self.own])))

    def sum(self, values: Array) -> Array:
        """Over the first axis of values [element, ...]."""
        return self.ranks.reduce(column_sums(values[self.own]))

    def sums_by(self, groups: Array, values: Array, count: int) -> Array:
        """[group]: of values [element], for `count` groups."""
        return self.ranks.reduce(np.bincount(groups[self.own], values[self.own], count) * 1.0)

    def min(self, values: Array) -> float:
        """Of values [element]."""
        return float(self.ranks.reduce(values[self.own].min(initial=np.inf), np.minimum))

    def connected(self, groups: Array) -> "Groups":
        """Numbers that hold on all ranks, for `groups` [element] of which each is connected."""
        count, partition = int(groups.max(initial=-1)) + 1, self.grid.partition
        if not partition.is_split:
            return Groups(groups, count)
        numbers = groups.astype(np.int64) + self.ranks.offset(count)[0]
        (of_owners,) = partition.to_holders(self.cells[self.own, 2], numbers[self.own])
        pairs = np.column_stack([numbers, of_owners])[numbers != of_owners]
        joined, total = joined_across_ranks(self.ranks, count, pairs)
        return Groups(joined[groups], total)

    @property
    def volumes(self) -> Array:
        x, y, z = self.boxes[:, 1].T
        return self.moments[:, 0, 0, 0] * (x * y * z)

    @property
    def volume(self) -> float:
        """In mm^3."""
        return float(self.sum(self.volumes))

    @cached_property
    def fractions(self) -> Array:
        """The share of its cell that each element fills."""
        return self.volumes / self.grid.widths(self.cells).prod(axis=1)

    @property
    def moduli(self) -> Array:
        """Each element's mean modulus, relative to the largest material's."""
        if self.weights is None:
            return np.broadcast_to(1.0, len(self))
        return self.weights[:, :, 0, 0, 0].sum(axis=1) / self.moments[:, 0, 0, 0]

    @property
    def centroids(self) -> Array:
        """In mm from the box's corner."""
        return self._centroids(self.cells, self.boxes, self.moments)

    def _centroids(self, cells: Array, boxes: Array, moments: Array) -> Array:
        first = np.zeros((len(cells), 3))
        for axis in range(self.grid.dimension):
            first[:, axis] = moments[:, *np.eye(3, dtype=int)[2 - axis]] / moments[:, 0, 0, 0]
        return self.grid.corners(cells) + boxes[:, 0] + boxes[:, 1] * first

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The low and the high corners of their boxes, likewise."""
        centres = self.grid.corners(self.cells) + self.boxes[:, 0]
        return centres - self.boxes[:, 1], centres + self.boxes[:, 1]

    @property
    def centroid(self) -> Array:
        tables = (table[self.own] for table in (self.volumes, self.cells, self.boxes, self.moments))
        parts = by_rows(lambda volumes, *shapes: volumes @ self._centroids(*shapes), *tables)
        return self.ranks.reduce(sum(parts)) / self.volume

    @property
    def is_cut(self) -> Array:
        return self.fractions < 1 - 1e-9

    @property
    def is_periodic(self) -> bool:
        return self.grid.is_periodic or self.wraps_nodes or len(self.periodic_faces) > 0

    def merged_constants(self, children: Array, starts: Array) -> Array | None:
        """The means of `constants`, by stiffness, over the runs of `children` from `starts` on."""
        if self.constants is None:
            return None
        amounts = (self.volumes * self.moduli)[children, None]
        sums = np.add.reduceat(amounts * self.constants[children], starts)
        return sums / np.add.reduceat(amounts, starts)

    def reach(self, axis: int, side: int) -> Array:
        """Booleans: which elements touch that face of the box."""
        return (self.box_faces >> 2 * axis + side & 1).astype(bool)

    def select(self, keep: Array) -> "Elements":
        if keep.all():
            return self
        numbers, has_tie = np.cumsum(keep) - 1, keep[self.ties].all(axis=1)

        def renumbered(faces: Array) -> Array:
            faces = faces[keep[faces[:, 0]] & keep[faces[:, 1]]]
            faces[:, :2] = numbers[faces[:, :2]]
            return faces

        return Elements(
            grid=self.grid,
            cells=self.cells[keep],
            boxes=self.boxes[keep],
            moments=taken(self.moments, np.flatnonzero(keep)),
            box_faces=self.box_faces[keep],
            seeds=self.seeds[keep],
            interior_faces=renumbered(self.interior_faces),
            periodic_faces=renumbered(self.periodic_faces),
            areas=None if self.areas is None else self.areas[keep],
            weights=None if self.weights is None else self.weights[keep],
            constants=None if self.constants is None else self.constants[keep],
            phases=None if self.phases is None else self.phases[keep],
            ties=renumbered(self.ties),
            interfaces=self.interfaces
            and Interfaces._make(own[has_tie] for own in self.interfaces),
        )


class Groups(NamedTuple):
    """Elements in groups."""

    numbers: Array  # [element]
    total: int  # on all ranks


def cube_moments(count: int) -> Array:
    """[k, j, i]: the integrals of x^i y^j z^k from -1 to 1, for that many powers."""
    powers = np.arange(count)
    along = 2 * (powers % 2 == 0) / (powers + 1)
    return along[:, None, None] * along[:, None] * along


def connected_groups(count: int, interior_faces: Array) -> Array:
    """Number `count` elements so that those with a common face share their number."""
    graph = coo_array(
        (np.ones(len(interior_faces), bool), (interior_faces[:, 0], interior_faces[:, 1])),
        (count, count),
    )
    return connected_components(graph, directed=False)[1]


@subroutine
def root(parents: Array, member: int) -> int:
    """The head of a member's set, in a forest of disjoint sets."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member
