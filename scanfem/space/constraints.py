"""Constraints u = C x + g: Dirichlet conditions, and DOFs that follow others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from scanfem.runtime.kernels import Array
from scanfem.runtime.sparse import RowMatrix
from scanfem.space.space import Space


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Which components are prescribed strongly."""

    faces: Array  # booleans (6, components), for the box's faces 2 * axis + side
    dofs: Array | None = None  # booleans (DOFs, components) besides, on a boundary-fitted mesh

    @classmethod
    def nowhere(cls, components: int) -> "Dirichlet":
        return cls(np.zeros((6, components), bool))

    def mask(self, space: Space) -> Array:
        """Booleans (DOFs, components)."""
        mask = np.zeros((len(space), self.faces.shape[1]), bool)
        for face in np.flatnonzero(self.faces.any(axis=1)).tolist():
            mask[space.on_box_face(*divmod(face, 2))] |= self.faces[face]
        return space.ghosts.update(mask if self.dofs is None else mask | self.dofs)


@dataclass(frozen=True, eq=False)
class Constraints:
    """The map C from unknowns to fields. Both are (DOFs, components); unknowns are 0 if not free.

    The values g belong to a load case, as its Dirichlet lifting. Forces need be right on a rank's
    own DOFs only; what `extend` and `restrict` return is right on its ghosts too.
    """

    space: Space
    dirichlet: Dirichlet
    # (DOFs, DOFs), with a row for each aggregated or hanging DOF that gives it from the others.
    extension: csr_array | None = None
    # If false, an aggregated DOF stays free, and its unknown is its departure from that value.
    eliminates: bool = True
    dtype: Any = np.float64  # of the fields

    @cached_property
    def is_dirichlet(self) -> Array:
        """Booleans (DOFs, components)."""
        return self.dirichlet.mask(self.space)

    @cached_property
    def is_aggregated(self) -> Array:
        """Booleans (DOFs,)."""
        if self.extension is None:
            return np.zeros(len(self.space), bool)
        return np.diff(self.extension.indptr) > 0

    @cached_property
    def free(self) -> Array:
        """Booleans (DOFs, components): the unknowns."""
        free = ~self.is_dirichlet
        if self.eliminates:
            free[self.is_aggregated] = False
        return free

    @cached_property
    def unknowns(self) -> int:
        """Of all ranks."""
        return int(self.space.sum(self.free).sum())

    @cached_property
    def _not_free(self) -> Array:
        return np.flatnonzero(~self.free)

    @cached_property
    def _dirichlet(self) -> Array:
        return np.flatnonzero(self.is_dirichlet)

    @cached_property
    def _extension(self) -> tuple[RowMatrix, RowMatrix]:
        assert self.extension is not None
        return RowMatrix(self.extension, self.dtype), RowMatrix(self.extension.T, self.dtype)

    def zero_constrained(self, field: Array) -> Array:
        """In place."""
        field.reshape(-1)[self._not_free] = 0
        return field

    def extend(self, x: Array) -> Array:
        """C x."""
        if self.extension is None:
            return x
        field = self._extension[0].add_product(x, x.copy())
        field.reshape(-1)[self._dirichlet] = 0
        return self.space.ghosts.update(field)

    def conforming(self, field: Array) -> Array:
        """The field, with each DOF that follows others set by them."""
        if self.extension is None:
            return field
        return np.where(self.is_aggregated[:, None], self.extension @ field, field)

    def gathered(self, forces: Array) -> Array:
        """The forces, with those on each DOF that follows others passed on to them."""
        if self.extension is None:
            return forces
        passed = forces * (self.is_aggregated[:, None] & ~self.is_dirichlet)
        return forces - passed + self.extension.T @ passed

    def restrict(self, forces: Array) -> Array:
        """C^T f. It may overwrite `forces`."""
        if self.extension is not None:
            forces.reshape(-1)[self._dirichlet] = 0
            forces = self._extension[1].add_product(forces, forces.copy())
        return self.space.ghosts.update(self.zero_constrained(forces))
