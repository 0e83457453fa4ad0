"""Truncated hierarchical splines (Giannelli, Juettler and Speleers 2012), split by piece.

Each level has the space of all its elements. A DOF whose support reaches out of its level hangs: it
follows the level before, so the field is as smooth there as anywhere. On a leaf the field is then a
polynomial in its own level's basis, and every term works on it as on a uniform grid.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from scanfem.geometry.pieces import Unrolled
from scanfem.mesh.elements import Elements
from scanfem.mesh.levels.grids import GAP
from scanfem.mesh.levels.hierarchy import Hierarchy, Level
from scanfem.runtime.kernels import Array
from scanfem.space.basis import Basis
from scanfem.space.space import Space, local_offsets
from scanfem.space.transfer import polynomial_transfer


class LevelSpace(NamedTuple):
    """The space of all elements of one level."""

    space: Space
    is_hanging: Array  # [DOF]
    prolongation: csr_array  # (DOFs, DOFs of the level before)
    on_leaves: Array  # the DOFs that a leaf has. They are the hierarchical space's from `first` on.
    first: int

    @property
    def rows(self) -> slice:
        """Its DOFs in the hierarchical space."""
        return slice(self.first, self.first + len(self.on_leaves))


@dataclass(frozen=True, eq=False)
class HierarchicalSpace(Space):
    """The DOFs of the leaves, level by level."""

    levels: tuple[LevelSpace, ...]
    ancestors: Array  # [element]: the base level's that it lies in

    def on_box_face(self, axis: int, side: int) -> Array:
        """Also those that reach the face only through refined elements."""
        masks = [level.space.on_box_face(axis, side)[level.on_leaves] for level in self.levels]
        return np.concatenate(masks)

    @property
    def is_complete(self) -> Array:
        return np.concatenate([level.space.is_complete[level.on_leaves] for level in self.levels])

    @cached_property
    def hanging(self) -> csr_array:
        rows, before = [], csr_array((0, len(self)))
        for level in self.levels:
            places = np.flatnonzero(~level.is_hanging[level.on_leaves])
            entries = np.ones(len(places)), (level.on_leaves[places], level.first + places)
            follows = diags_array(1.0 * level.is_hanging) @ level.prolongation
            follows.eliminate_zeros()
            follows = csr_array(follows @ before)
            rows.append(follows[level.on_leaves])
            before = follows + csr_array(entries, follows.shape)
        return vstack(rows, "csr")

    def unrolled(self) -> Unrolled:
        """Those of the base level, which has the same pieces."""
        base, owners = self.levels[0].space, self.ancestors[self.dof_to_element]
        (pieces, shifts, windings), dofs = base.unrolled(), base.element_dofs[owners, 0]
        firsts = base.cells[owners] * [basis.stride for basis in base.bases]
        return Unrolled(pieces[dofs], shifts[dofs] - np.sign(firsts - base.indices[dofs]), windings)


def hierarchical_space(hierarchy: Hierarchy, space_of: Callable[[Elements], Space]) -> Space:
    """`space_of` gives the space of one level's elements."""
    if len(hierarchy.levels) == 1:
        return space_of(hierarchy.base.elements)
    levels, dofs, ancestors, first = list[LevelSpace](), [], list[Array](), 0
    for level in hierarchy.levels:
        space, is_hanging = _with_hanging_dofs(space_of(level.elements), level)
        if levels:
            donors, everyone = level.parents[space.dof_to_element], np.arange(len(space))
            prolongation = polynomial_transfer(levels[-1].space, donors, space, everyone)
            ancestors.append(ancestors[-1][level.parents])
        else:
            prolongation = csr_array((len(space), 0))
            ancestors.append(np.arange(len(level.elements)))
        is_used = np.zeros(len(space), bool)
        is_used[space.element_dofs[level.is_leaf]] = True
        dofs.append(
            (np.cumsum(is_used, dtype=np.int32) + (first - 1))[space.element_dofs[level.is_leaf]]
        )
        levels.append(LevelSpace(space, is_hanging, prolongation, np.flatnonzero(is_used), first))
        first += int(is_used.sum())

    elements, element_dofs = hierarchy.meshed.elements, np.concatenate(dofs)
    bases = tuple(joined_basis([level.space.bases[a] for level in levels]) for a in range(3))
    order = np.argsort(elements.fractions, kind="stable")  # the fullest is written last
    slots = np.empty(first, np.int64)
    slots[element_dofs[order]] = order[:, None] * element_dofs.shape[1] + np.arange(
        element_dofs.shape[1]
    )
    owners, indices = _places(elements, bases, *np.divmod(slots, element_dofs.shape[1]))
    of_leaves = [own[level.is_leaf] for own, level in zip(ancestors, hierarchy.levels, strict=True)]
    return HierarchicalSpace(
        elements, bases, element_dofs, indices, owners, tuple(levels), np.concatenate(of_leaves)
    )


def _places(
    elements: Elements, bases: tuple[Basis, ...], owners: Array, slots: Array
) -> tuple[Array, Array]:
    """`dof_to_element` and `indices` of the DOFs in those slots of those elements."""
    offsets = local_offsets(tuple(basis.degree for basis in bases))[slots]
    indices = elements.cells[owners] * [basis.stride for basis in bases] + offsets
    return owners.astype(np.int32), indices.astype(np.int32)


def _with_hanging_dofs(space: Space, level: Level) -> tuple[Space, Array]:
    """Those that are not zero on an open face. Each gets an element there as `dof_to_element`."""
    is_hanging, offsets = np.zeros(len(space), bool), local_offsets(space.degrees)
    owners, indices, shape = (
        space.dof_to_element.copy(),
        space.indices.copy(),
        space.elements.grid.shape,
    )
    for face in range(6):
        axis, side = divmod(face, 2)
        basis, rows = space.bases[axis], np.flatnonzero(level.open_faces >> face & 1)
        depths = basis.degree - offsets[:, axis] if side else offsets[:, axis]
        # Across a periodic box's face only the last function goes on.
        is_last = space.cells[rows, axis] == side * (shape[axis] - 1)
        places, slots = np.nonzero(
            depths <= np.where(is_last, 0, basis.degree - basis.stride)[:, None]
        )
        dofs = space.element_dofs[rows[places], slots]
        is_hanging[dofs] = True
        owners[dofs], indices[dofs] = _places(space.elements, space.bases, rows[places], slots)
    space = replace(space, dof_to_element=owners, indices=indices)
    return space, space.ghosts.update(is_hanging)


def joined_basis(levels: Sequence[Basis]) -> Basis:
    """The bases of all levels along one axis, on the cells of their `RefinedGrid`."""
    stride, degree = levels[0].stride, levels[0].degree

    def joined(name: str, gap: Array) -> Array:
        return np.concatenate(
            [part for basis in levels for part in (gap, getattr(basis, name))][1:]
        )

    return Basis(
        knots=joined("knots", np.full(GAP - 1, np.nan)),
        stride=stride,
        polynomials=joined("polynomials", np.tile(np.eye(degree + 1), (GAP, 1, 1))),
        positions=joined("positions", np.full(stride * (GAP + 1) - degree - 1, np.nan)),
    )
