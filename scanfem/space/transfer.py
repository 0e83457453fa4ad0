"""Transfer between spaces, by expressing an element's polynomial in another element's basis."""

from functools import partial, reduce
from operator import add
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.sparse import RowMatrix
from scanfem.runtime.vectors import by_rows, concatenated
from scanfem.space.basis import Basis
from scanfem.space.ghosts import only_rows
from scanfem.space.space import Space


class Source(Protocol):
    """A space, or what a stored field keeps of one."""

    @property
    def bases(self) -> tuple[Basis, ...]: ...
    @property
    def cells(self) -> Array: ...
    @property
    def element_dofs(self) -> Array: ...


class GridTransfer:
    """Between two levels. Each rank works on its own fine DOFs."""

    def __init__(self, coarse: Space, fine: Space, prolongation: csr_array, dtype: Any) -> None:
        matrix = only_rows(prolongation, fine.ghosts.own).astype(dtype, copy=False)
        self.coarse, self.fine = coarse, fine
        self._up, self._down = RowMatrix(matrix, dtype), RowMatrix(matrix.T, dtype)

    def restricted(self, forces: Array) -> Array:
        return summed_on(self.coarse, self.fine, self._down @ forces)

    def add_prolonged(self, correction: Array, field: Array) -> Array:
        return self.fine.ghosts.update(self._up.add_product(correction, field))


def summed_on(coarse: Space, fine: Space, parts: Array) -> Array:
    """The sum of what each rank has restricted. Every rank has all of a small coarse level."""
    return (
        coarse.ghosts.accumulate(parts) if coarse.ranks is fine.ranks else fine.ranks.reduce(parts)
    )


def summed_matrix(coarse: Space, fine: Space, part: csr_array) -> csr_array:
    """The same for a matrix on the coarse space."""
    if coarse.ranks is fine.ranks:
        return coarse.ghosts.accumulate_matrix(part, len(coarse))
    return reduce(add, fine.ranks.gather(part))


def polynomial_transfer(
    source: Source, donors: Array, target: Space, functions: Array
) -> csr_array:
    """A matrix [len(functions), source DOF] that extends polynomials to the target's basis.

    Row r gives the coefficient of the target's basis function `functions[r]` in the polynomial that
    the source's element `donors[r]` has. With parent elements this is multigrid's prolongation.
    With root elements of the same space it is aggregation's extension.
    """
    parts = by_rows(partial(_transfer_rows, source, target), donors, functions)
    lengths, columns, values = map(concatenated, zip(*parts, strict=True))
    # With wider pointers than columns SciPy would widen the columns too.
    pointers = np.append(0, np.cumsum(lengths)).astype(
        np.int32 if len(values) < 2**31 else np.int64
    )
    shape = len(functions), source.element_dofs.max(initial=-1) + 1
    return csr_array((values, columns, pointers), shape)


def _transfer_rows(
    source: Source, target: Space, donors: Array, functions: Array
) -> tuple[Array, Array, Array]:
    """The rows' lengths, and their entries' columns and values."""
    dof_to_element = target.dof_to_element[functions]
    places = target.local_indices(functions, dof_to_element)
    factors = []
    for axis, (source_basis, target_basis) in enumerate(
        zip(source.bases, target.bases, strict=True)
    ):
        cells = len(target_basis.knots)
        pair = source.cells[donors, axis] * np.int64(cells) + target.cells[dof_to_element, axis]
        occurs = np.bincount(pair) > 0
        pairs, pair = np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[pair]
        matrices = source_basis.expressed_in(target_basis, pairs // cells, pairs % cells)
        matrices[abs(matrices) < 1e-12] = 0
        factors.append(matrices[pair, places[:, axis]])
    lengths = np.prod([np.count_nonzero(f, axis=1) for f in factors], axis=0)
    columns, values = np.empty(lengths.sum(), np.int32), np.empty(lengths.sum())
    _tensor_rows(*factors, source.element_dofs, donors.astype(np.int32), columns, values)
    return lengths, columns, values


@kernel
def _tensor_rows(
    x: Array,
    y: Array,
    z: Array,
    element_dofs: Array,
    elements: Array,
    columns: Array,
    values: Array,
) -> None:
    """Nonzero M[r, element_dofs[elements[r], (k, j, i)]] = x[r, i] y[r, j] z[r, k], as CSR."""
    entry = 0
    for row in range(len(elements)):
        local = 0
        for k in range(z.shape[1]):
            for j in range(y.shape[1]):
                for i in range(x.shape[1]):
                    if x[row, i] != 0 and y[row, j] != 0 and z[row, k] != 0:
                        columns[entry] = element_dofs[elements[row], local]
                        values[entry] = x[row, i] * y[row, j] * z[row, k]
                        entry += 1
                    local += 1
