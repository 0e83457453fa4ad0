"""The levels of a locally refined mesh, each with all its elements, refined or not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanfem.geometry.formula import TabulatedLevelSet
from scanfem.geometry.level_set import LevelSet
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.elements import Elements
from scanfem.mesh.levels.grids import CHILDREN, finer_grid
from scanfem.mesh.levels.mesh import RefinedMesh, joined_elements
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import MeshedDomain
from scanfem.mesh.periodic import periodic_faces_of
from scanfem.runtime.kernels import Array

_SLIVER = 0.01  # of its cell


@dataclass(frozen=True, eq=False)
class Level:
    """The elements in the children of the cells that the level before has refined."""

    mesh: CutMesh
    elements: Elements
    parents: Array  # [element]: on the level before
    # [element]: bit 2 * axis + side is set if the solid goes on there, on a coarser level.
    open_faces: Array
    is_leaf: Array  # [element]: whether its cell is not refined


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`with_materials` gives the solid of a level its phases or its modulus, as the base has."""

    base: MeshedDomain
    with_materials: Callable[[MeshedDomain], MeshedDomain]
    levels: tuple[Level, ...]

    @classmethod
    def of(
        cls, base: MeshedDomain, with_materials: Callable[[MeshedDomain], MeshedDomain]
    ) -> "Hierarchy":
        """With one level."""
        assert isinstance(base.mesh, CutMesh)
        count = len(base.elements)
        level = Level(
            base.mesh,
            base.elements,
            np.zeros(0, int),
            np.zeros(count, np.uint8),
            np.ones(count, bool),
        )
        return cls(base, with_materials, (level,))

    @cached_property
    def meshed(self) -> MeshedDomain:
        """The leaves of all levels."""
        if len(self.levels) == 1:
            return self.base
        meshes = [level.mesh.in_cells(level.is_leaf) for level in self.levels]
        mesh = RefinedMesh.of(meshes, self.levels[0].mesh.solid)
        leaves = [level.elements.select(level.is_leaf) for level in self.levels]
        return replace(self.base, mesh=mesh, elements=joined_elements(mesh.grid, leaves))

    def cells_of(self, marked: Array) -> list[Array]:
        """For each level, the cells (n, 3) of the leaves that are marked."""
        leaves = [level.elements.cells[level.is_leaf] for level in self.levels]
        by_level = np.split(marked, np.cumsum([len(cells) for cells in leaves])[:-1])
        return [cells[own] for cells, own in zip(leaves, by_level, strict=True)]

    def count_with(self, cells: Sequence[Array]) -> float:
        """About how many elements this rank has on all levels, once `refined` by these cells."""
        count = 0.0
        for level, own in zip(self.levels, cells, strict=True):
            is_new = level.is_leaf & np.isin(level.mesh.cell_numbers, level.mesh.grid.numbers(own))
            # A piece reaches into more of its cell's children than it could fill.
            others = 2**level.mesh.grid.dimension - 1
            fractions = level.elements.fractions[is_new].clip(0)  # a sliver's may round below 0
            count += len(is_new) + (1 + others * np.sqrt(fractions)).sum()
        return float(count)

    def refined(self, cells: Sequence[Array]) -> "Hierarchy":
        """With these cells (n, 3) of each level refined too, and whichever they lie in."""
        wanted = [
            np.vstack([level.elements.cells[~level.is_leaf], own])
            for level, own in zip(self.levels, cells, strict=True)
        ]
        for number in range(len(wanted) - 1, 0, -1):
            wanted[number - 1] = np.vstack([wanted[number - 1], wanted[number] >> 1])
        levels = [self.levels[0]]
        for number, own in enumerate(wanted, 1):
            level = replace(levels[-1], is_leaf=~_to_refine(levels[-1], own))
            ranks = level.elements.ranks
            if not ranks.any(not level.is_leaf.all()):
                break
            is_known = number < len(self.levels) and levels[-1] is self.levels[number - 1]
            if is_known and not ranks.any((level.is_leaf != levels[-1].is_leaf).any()):
                levels.append(self.levels[number])
            else:
                levels[-1:] = level, self._children(level)
        return replace(self, levels=tuple(levels))

    @cached_property
    def _level_set(self) -> LevelSet:
        """A formula is interpolated from the base's nodes, so that all levels have one solid."""
        mesh = self.base.mesh
        return mesh.scan_level_set or TabulatedLevelSet(
            mesh.level_set.sample(*mesh.nodes), mesh.nodes
        )

    def _children(self, coarse: Level) -> Level:
        level_set, moments = self._level_set, coarse.elements.moments
        grid = finer_grid(coarse.mesh.grid, level_set)
        numbers = np.unique(coarse.mesh.cell_numbers[~coarse.is_leaf])
        children = CHILDREN[: 2**grid.dimension]
        cells = (2 * coarse.mesh.grid.cells_of(numbers)[:, None] + children).reshape(-1, 3)
        degrees = tuple(count // 2 for count in moments.shape[:0:-1])
        elements = cut(
            level_set, grid, degrees, moments.dtype, cells[np.argsort(grid.numbers(cells))]
        )
        mesh = CutMesh(level_set, grid, elements.cells, elements.seeds)
        if grid.is_periodic:
            elements = replace(elements, periodic_faces=periodic_faces_of(mesh))
        parents = _parents(coarse.mesh.solid, mesh, elements)
        meshed = replace(self.base, mesh=mesh, elements=elements).select(parents != NOWHERE)
        meshed = self.with_materials(meshed)
        fine, elements, parents = meshed.mesh, meshed.elements, parents[parents != NOWHERE]
        assert isinstance(fine, CutMesh)
        parents = coarse.mesh.in_solid(
            parents[fine.solid_elements], _inner_points(fine), fine.phases
        )
        if grid.is_periodic:
            faces = _where_parents_meet(coarse, elements.periodic_faces, parents)
            elements = replace(elements, periodic_faces=faces)
        open_faces = _open_faces(coarse, elements, parents)
        return Level(fine, elements, parents, open_faces, np.ones(len(elements), bool))

    def leaves_of(self, coarser: "Hierarchy") -> Array:
        """For each leaf, the one that it lies in, of a hierarchy that this was refined from."""
        found, first, before = [], 0, np.zeros(0, int)
        for number, level in enumerate(self.levels):
            own = before[level.parents] if number else np.zeros(len(level.elements), int)
            if number < len(coarser.levels):
                old = coarser.levels[number]
                rows = np.flatnonzero(np.isin(level.mesh.cell_numbers, old.mesh.cell_numbers))
                count = int(old.is_leaf.sum())
                own[rows[old.is_leaf]], first = first + np.arange(count), first + count
            found.append(own[level.is_leaf])
            before = own
        return np.concatenate(found)


def _to_refine(level: Level, cells: Array) -> Array:
    """Booleans [element]: those in the cells, and slivers together with their fullest neighbours.

    The ghost penalty holds a sliver to its neighbours, but only to those on its own level.
    """
    elements, numbers = level.elements, level.mesh.cell_numbers
    is_refined = np.isin(numbers, elements.grid.numbers(cells))
    pairs = np.vstack([elements.interior_faces[:, :2], elements.interior_faces[:, 1::-1]])
    pairs = pairs[elements.fractions[pairs[:, 0]] < _SLIVER]
    pairs = pairs[np.argsort(-elements.fractions[pairs[:, 1]], kind="stable")]
    pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
    pairs = pairs[elements.owns(pairs[:, 0])]
    while elements.ranks.any(len(parted := pairs[np.diff(is_refined[pairs])[:, 0]].ravel())):
        (cells,) = elements.grid.partition.to_holders(elements.cells[parted, 2], numbers[parted])
        is_refined |= np.isin(numbers, cells)
    return is_refined


def _inner_points(mesh: CutMesh) -> Array:
    """Each element's seed, moved off the faces of its cell."""
    points, grid = mesh.seed_points(), mesh.grid
    return points + 1e-9 * (grid.corners(mesh.cells) + grid.widths(mesh.cells) / 2 - points)


def _parents(coarse: CutMesh, fine: CutMesh, elements: Elements) -> Array:
    """The element of the coarser solid that holds each fine one; NOWHERE if that was dropped."""
    if not len(fine.cells):
        return np.zeros(0, np.int64)
    parents = coarse.locate(_inner_points(fine), nearly=1)
    # Finer subcells can join a dropped piece to a kept one, and have their seed in the first.
    rows = np.flatnonzero(parents == NOWHERE)
    parents[rows] = coarse.locate(elements.centroids[rows])
    is_its_cell = (coarse.cells[parents] == fine.cells >> 1).all(axis=1)
    return np.where(is_its_cell, parents, NOWHERE)


def _where_parents_meet(coarse: Level, periodic_faces: Array, parents: Array) -> Array:
    """Those of the children's periodic faces across which the coarser solid is joined too.

    Finer subcells may find a slight overlap of the box's opposite faces that the base's did not. A
    tie there would forbid fields that the level before has, and the spaces would not be nested.
    """
    solid, known = coarse.mesh.solid_elements.astype(np.int64), coarse.elements.periodic_faces

    def keys(pairs: Array, axes: Array) -> Array:
        return (solid[pairs[:, 0]] * len(solid) + solid[pairs[:, 1]]) * 3 + axes

    own = keys(parents[periodic_faces[:, :2]], periodic_faces[:, 2])
    return periodic_faces[np.isin(own, keys(known, known[:, 2]))]


def _open_faces(coarse: Level, fine: Elements, parents: Array) -> Array:
    """A child's face is open if it lies on one where its parent meets a leaf, or on an open one."""
    faces = coarse.open_faces.copy()
    before, after, axis = np.vstack(
        [coarse.elements.interior_faces, coarse.elements.periodic_faces]
    ).T
    for own, other, side in ((before, after, 1), (after, before, 0)):
        rows = coarse.is_leaf[other] & ~coarse.is_leaf[own]
        np.bitwise_or.at(faces, own[rows], (1 << 2 * axis[rows] + side).astype(np.uint8))
    outer = (1 << 2 * np.arange(3) + (fine.cells & 1)).sum(axis=1)
    return (faces[parents] & outer).astype(np.uint8)
