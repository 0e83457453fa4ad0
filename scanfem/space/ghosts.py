"""The exchange of values on DOFs that several ranks hold.

Each DOF has one owner, which holds its whole support. Elsewhere it is a ghost: a copy. Where a
rank holds only a part of a support, it may see several pieces in it, and so have several copies.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array, csr_array

from scanfem.mesh.elements import Elements
from scanfem.mesh.partition import Rows, as_rows
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE, Ranks


@dataclass(frozen=True, eq=False)
class Ghosts:
    """The default has none. For each other rank, the two lists of DOFs are in one order."""

    ranks: Ranks = ALONE
    own: Rows = field(default_factory=lambda: slice(None))
    shared: dict[int, Array] = field(default_factory=dict)  # own DOFs that the rank has as ghosts
    copies: dict[int, Array] = field(default_factory=dict)  # ghosts that the rank owns

    @classmethod
    def of(
        cls, elements: Elements, element_dofs: Array, dof_to_element: Array, owners: Array
    ) -> "Ghosts":
        """A ghost is named to its owner by a cell, an element's place in that, and a slot."""
        ranks, dims = elements.ranks, [len(knots) for knots in elements.grid.knots]
        cells = np.ravel_multi_index(tuple(elements.cells.T[::-1]), dims[::-1])
        copies, names = {}, {}
        for rank in np.unique(owners[owners != ranks.rank]).tolist():
            dofs = copies[rank] = np.flatnonzero(owners == rank)
            rows = dof_to_element[dofs]
            slots = (element_dofs[rows] == dofs[:, None]).argmax(axis=1)
            names[rank] = cells[rows], rows - np.searchsorted(cells, cells[rows]), slots
        shared = {}
        for rank, (numbers, places, slots) in ranks.deliver(names).items():
            rows = np.searchsorted(cells, numbers) + places
            shared[rank] = element_dofs[rows, slots]
            assert (cells[rows] == numbers).all() and (owners[shared[rank]] == ranks.rank).all()
        return cls(ranks, as_rows(owners == ranks.rank), shared, copies)

    def update(self, values: Array) -> Array:
        """In place: the ghosts get their owners' values."""
        for rank, arrived in self._swapped(values, self.shared, self.copies).items():
            values[self.copies[rank]] = arrived
        return values

    def accumulate(self, parts: Array) -> Array:
        """In place: each DOF gets the sum of what all ranks have added to it."""
        for rank, arrived in self._swapped(parts, self.copies, self.shared).items():
            np.add.at(parts, self.shared[rank], arrived)
        return self.update(parts)

    def _swapped(
        self, values: Array, sent: dict[int, Array], expected: dict[int, Array]
    ) -> dict[int, Array]:
        shape = values.shape[1:]
        arrived = {r: np.empty((len(dofs), *shape), values.dtype) for r, dofs in expected.items()}
        self.ranks.swap({rank: values.take(dofs, 0) for rank, dofs in sent.items()}, arrived)
        return arrived

    def accumulate_matrix(self, part: csr_array, count: int) -> csr_array:
        """The sum of the ranks' matrices on `count` DOFs, as far as this rank has its columns."""
        if self.ranks.count == 1:
            return part
        width = self.ranks.reduce(part.shape[0] // max(count, 1), np.maximum)
        numbers, own = np.zeros(count, np.int64), np.arange(count)[self.own]
        numbers[own] = self.ranks.offset(len(own))[0] + np.arange(len(own))
        numbers = (width * self.update(numbers)[:, None] + np.arange(width)).ravel()
        known, places = np.unique(numbers, return_index=True)

        def unknowns(dofs: Array) -> Array:
            return (width * dofs[:, None] + np.arange(width)).ravel()

        def moved(matrix: csr_array, sent: dict[int, Array], to: dict[int, Array]) -> csr_array:
            blocks = {rank: matrix[unknowns(dofs)].tocoo() for rank, dofs in sent.items()}
            entries = {r: (b.data, b.row, numbers[b.col]) for r, b in blocks.items()}
            total = csr_array(part.shape, dtype=part.dtype)
            for rank, (values, rows, columns) in self.ranks.deliver(entries).items():
                found = np.searchsorted(known[:-1], columns)
                kept = known[found] == columns
                at = unknowns(to[rank])[rows[kept]], places[found[kept]]
                total += coo_array((values[kept], at), part.shape).tocsr()
            return total

        summed = only_rows(part, unknowns(own)) + moved(part, self.copies, self.shared)
        return summed + moved(summed, self.shared, self.copies)


def only_rows(matrix: csr_array, rows: Rows) -> csr_array:
    """The matrix with all its other rows empty."""
    if isinstance(rows, slice) and rows == slice(None):
        return matrix
    is_kept = np.zeros(matrix.shape[0], bool)
    is_kept[rows] = True
    lengths = np.diff(matrix.indptr)
    entries = np.repeat(is_kept, lengths)
    pointers = np.append(0, np.cumsum(lengths * is_kept)).astype(matrix.indptr.dtype)
    return csr_array((matrix.data[entries], matrix.indices[entries], pointers), matrix.shape)
