"""The operator that the solver sees: C^T (the sum of the terms) C, on the free unknowns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import all_in_row, combined, zeros_like
from scanfem.space.constraints import Constraints, Dirichlet
from scanfem.space.space import Space
from scanfem.terms.kernels.assembly import Span, assemble
from scanfem.terms.kernels.galerkin import galerkin_product
from scanfem.terms.stabilization import Stabilized
from scanfem.terms.term import MatrixTerm, Term
from scanfem.terms.volume import VolumeTerm, volume_term


@dataclass(frozen=True, eq=False)
class Operator:
    """Fields are (DOFs, components). Those of `product` are zero wherever `free` is false."""

    volume: VolumeTerm
    terms: tuple[Term, ...]  # the others
    constraints: Constraints
    level: int = 0  # in multigrid, from the finest
    weak_extension: csr_array | None = None  # see `Stabilized`
    tolerates_single: bool = False  # likewise

    @classmethod
    def stabilized(
        cls, stabilized: Stabilized, materials: tuple[Material, ...], dirichlet: Dirichlet
    ) -> "Operator":
        """The volume term of these materials, with a stabilization's terms and constraints."""
        hanging = stabilized.space.hanging
        assert hanging is None or stabilized.extension is None
        extension = stabilized.extension if hanging is None else hanging
        return cls(
            volume_term(stabilized.space, materials),
            stabilized.terms,
            Constraints(stabilized.space, dirichlet, extension),
            weak_extension=stabilized.weak_extension,
            tolerates_single=stabilized.tolerates_single,
        )

    @property
    def space(self) -> Space:
        return self.volume.space

    @property
    def dtype(self) -> Any:
        return self.volume.dtype

    @property
    def free(self) -> Array:
        return self.constraints.free

    @property
    def size(self) -> int:
        """The numbers in a field, on all ranks."""
        return self.space.count * self.volume.components

    @property
    def may_be_indefinite(self) -> bool:
        return any(term.may_be_indefinite for term in self.terms)

    @property
    def matrix_terms(self) -> tuple[MatrixTerm, ...]:
        """Those that are assembled. Preconditioners leave out the others."""
        return tuple(term for term in self.terms if isinstance(term, MatrixTerm))

    def with_terms(self, terms: tuple[Term, ...]) -> "Operator":
        """With further terms. Their scale is unknown, so multigrid then keeps double precision."""
        return replace(self, terms=self.terms + terms, tolerates_single=False) if terms else self

    def with_dirichlet(self, dirichlet: Dirichlet) -> "Operator":
        return replace(self, constraints=replace(self.constraints, dirichlet=dirichlet))

    def astype(self, dtype: Any) -> "Operator":
        if dtype == self.dtype:
            return self
        return replace(
            self,
            volume=self.volume.astype(dtype),
            terms=tuple(term.astype(dtype) for term in self.terms),
            constraints=replace(self.constraints, dtype=dtype),
        )

    def scaled(self, factor: float) -> "Operator":
        """The operator times a number."""
        if factor == 1:
            return self
        terms = tuple(term.scaled(factor) for term in self.terms)
        return replace(self, volume=self.volume.scaled(factor), terms=terms)

    def forces(self, field: Array) -> Array:
        """The sum of the terms times a whole field. It means nothing on ghost DOFs."""
        return self._add_forces(field, zeros_like(field))

    def _add_forces(self, field: Array, forces: Array) -> Array:
        for term in (self.volume, *self.terms):
            term.add_product(field, forces)
        return forces

    def stabilization_energy(self, field: Array) -> float:
        """The penalties' part of u . A u."""
        if not any(term.is_stabilization for term in self.terms):
            return 0.0
        # A translation has no energy, but its round-off would.
        field = field - self.space.sum(field) / self.space.count
        return max(sum(t.energy(self.space, field) for t in self.terms if t.is_stabilization), 0.0)

    def product(self, x: Array) -> Array:
        """C^T A C x."""
        return self.constraints.restrict(self.forces(self.constraints.extend(x)))

    def add_product(self, x: Array, forces: Array) -> Array:
        """Add C^T A C x to `forces`, which must be zero where not `free`, and return those."""
        if self.constraints.extension is None:
            return self.constraints.restrict(self._add_forces(x, forces))
        return combined(np.add, forces, self.product(x), forces)

    def residual(self, load: Array, x: Array) -> Array:
        forces = self.product(x)
        return combined(np.subtract, load, forces, forces)

    @cached_property
    def scalar_matrix(self) -> csr_array | None:
        """The sum of the terms' scalar matrices."""
        return _sum(term.scalar for term in self.matrix_terms)

    def matrix(
        self, floor: float = 0.0, scalar: bool = False, rows: Span | None = None
    ) -> bsr_array:
        """Of the volume term and `matrix_terms`. Rows and columns that are not free mean nothing.

        With `scalar`, diffusion of the same strength stands in for a vector field's terms. Of the
        DOFs outside `rows`, the rows may be left empty. For `floor`, see `assemble`.
        """
        volume, extension = self.volume, self.constraints.extension
        is_dirichlet = self.constraints.is_dirichlet
        if scalar and volume.components > 1:
            volume, coupling = volume.as_diffusion(), None
            is_dirichlet = all_in_row(is_dirichlet)
        else:
            coupling = _sum(term.coupling for term in self.matrix_terms)
        rows = rows if rows and extension is None else (0, len(self.space))
        matrix = assemble(volume, self.scalar_matrix, coupling, floor, rows)
        if extension is None:
            return matrix
        is_own = ~(self.constraints.is_aggregated & self.constraints.eliminates)
        weights = csr_array(diags_array(1.0 * is_own) + extension)
        weights.eliminate_zeros()
        return galerkin_product(
            matrix, weights, ~is_dirichlet.reshape(len(is_own), volume.components)
        )

    def free_matrix(self) -> csr_array:
        """The matrix on the free unknowns alone."""
        free = np.flatnonzero(self.free)
        return csr_array(self.matrix().tocsr()[free][:, free])


def _sum(matrices: Iterable[csr_array | None]) -> csr_array | None:
    present = [matrix for matrix in matrices if matrix is not None]
    return reduce(add, present) if present else None
