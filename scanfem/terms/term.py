"""A term of the weak form's left-hand side. The operator is the sum of its terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from scanfem.runtime.kernels import Array
from scanfem.runtime.sparse import RowMatrix
from scanfem.runtime.vectors import zeros_like
from scanfem.space.ghosts import only_rows
from scanfem.space.space import Space
from scanfem.space.transfer import summed_matrix


class CoarseLevel(NamedTuple):
    """A space on cells twice as large, as a term needs it to coarsen itself."""

    space: Space
    prolongation: csr_array  # (fine DOFs, coarse DOFs), for each component
    components: int
    level: int  # how often the cells have been doubled since the finest grid
    # If a coarse function's support may pass this rank's fine ghost layers, the fine space.
    fine: Space | None = None

    def galerkin(self, matrix: csr_array, components: int) -> csr_array:
        """P^T A P. Each rank takes the rows of A that it owns, and their products are added up."""
        up = down = self.prolongation
        if self.fine is not None:
            down = only_rows(up, self.fine.ghosts.own)
        if components > 1:
            up, down = for_components(up, components), for_components(down, components)
        product = down.T.tocsr() @ (matrix @ up)
        return product if self.fine is None else summed_matrix(self.space, self.fine, product)


class Term(ABC):
    """A symmetric bilinear form a(u, v) = v . A u, on fields (DOFs, components)."""

    is_stabilization = False  # whether it is no part of the problem, and so an error
    is_consistency = False  # whether it is one of Nitsche's terms with the elastic traction
    may_be_indefinite = False

    @abstractmethod
    def add_product(self, field: Array, forces: Array) -> Array:
        """Add A times `field` to `forces`, and return those."""

    @abstractmethod
    def coarsened(self, coarse: CoarseLevel) -> "Term | None":
        """What stands for it on multigrid's next level; None leaves it out."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The term times a number."""

    @abstractmethod
    def astype(self, dtype: Any) -> Self:
        """For fields of that precision."""

    def on(self, space: Space) -> "Term | None":
        """On the same elements with other DOFs; None if it is zero for every affine field."""
        return None

    def by_element(self, factors: Array) -> "Term | None":
        """With each element's material times its factor; None if it cannot tell those apart."""
        return None

    def product(self, field: Array) -> Array:
        """A u."""
        return self.add_product(field, zeros_like(field))

    def energy(self, space: Space, field: Array) -> float:
        """a(u, u), which is twice the strain energy."""
        return space.dot(field, self.product(field))


@dataclass(frozen=True, eq=False)
class MatrixTerm(Term):
    """A term that is assembled. It has either matrix, or both."""

    scalar: csr_array | None = None  # (DOFs, DOFs): acts on each component alike
    coupling: csr_array | None = None  # row DOF * components + component, and columns likewise
    dtype: Any = np.float64

    @property
    def constrains_some_components(self) -> bool:
        """Whether it makes some components much stiffer than others, which smoothers must know."""
        return self.coupling is not None

    @cached_property
    def _matrices(self) -> tuple[RowMatrix | None, ...]:
        matrices = self.scalar, self.coupling
        return tuple(
            None if matrix is None else RowMatrix(matrix, self.dtype) for matrix in matrices
        )

    def add_product(self, field: Array, forces: Array) -> Array:
        scalar, coupling = self._matrices
        if scalar:
            scalar.add_product(field, forces)
        if coupling:
            coupling.add_product(field.reshape(-1, 1), forces)
        return forces

    def coarsened(self, coarse: CoarseLevel) -> "MatrixTerm | None":
        """Galerkin's P^T A P."""
        scalar, coupling = self.scalar, self.coupling
        if scalar is not None:
            scalar = coarse.galerkin(scalar, 1)
        if coupling is not None:
            coupling = coarse.galerkin(coupling, coarse.components)
        return replace(self, scalar=scalar, coupling=coupling)

    def scaled(self, factor: float) -> Self:
        scalar = None if self.scalar is None else factor * self.scalar
        coupling = None if self.coupling is None else factor * self.coupling
        return replace(self, scalar=scalar, coupling=coupling)

    def astype(self, dtype: Any) -> Self:
        return self if dtype == self.dtype else replace(self, dtype=dtype)


def for_components(matrix: csr_array, components: int) -> csr_array:
    """A matrix on DOFs, as one that acts alike on each component of a flattened field."""
    return kron(matrix, eye_array(components), "csr")
