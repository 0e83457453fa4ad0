"""Scalar matrices of bilinear forms, from the moments of any measure on the elements."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import Schedule
from scanfem.space.space import Space
from scanfem.terms.kernels.assembly import Rows, element_pattern, find_places

VALUE = -1  # in place of an axis


class Form(NamedTuple):
    """The integral of N_a times N_b, or times its derivative along `axis`."""

    moments: Array  # [row, k, j, i] of the measure, in its own unit
    axis: int = VALUE
    is_symmetrized: bool = False  # whether its transpose is added


class FormAssembler:
    """Its matrices share one pattern: that of the elements `rows`."""

    def __init__(self, space: Space, rows: Array | slice = slice(None)) -> None:
        self._count, elements = len(space), space.elements
        self._dofs = np.ascontiguousarray(space.element_dofs[rows], np.int32).view(np.uint32)
        self._pattern = element_pattern(self._dofs, self._count) if self._count else None
        cells, boxes = elements.cells[rows], elements.boxes[rows]
        self._halves = np.ascontiguousarray(boxes[:, 1])
        along = [b.on_interval(cells[:, a], *boxes[:, :, a].T) for a, b in enumerate(space.bases)]
        self._polynomials = np.stack(along, axis=1)

    def matrix(self, forms: Sequence[Form]) -> csr_array:
        """(DOFs, DOFs): their sum. Its rows are not sorted, and must stay so."""
        if (pattern := self._pattern) is None or not len(self._dofs):
            return csr_array((self._count, self._count))
        entries = np.zeros(len(pattern.columns))
        axes = np.array([form.axis for form in forms])
        mirrored = np.array([form.is_symmetrized for form in forms])

        def add(first: int, last: int) -> None:
            places = np.empty(self._count, np.uint32)
            for start in range(first, last, 512):
                own = slice(start, min(start + 512, last))
                moments = np.stack([form.moments[own] for form in forms], 1, dtype=np.float64)
                tables = self._polynomials[own], self._halves[own]
                matrices = _element_matrices(moments, axes, mirrored, *tables)
                _scatter(matrices, self._dofs[own], pattern, entries, places)

        Schedule(self._dofs, 512).run(add)
        pointers = pattern.pointers.astype(np.int32 if len(entries) < 2**31 else np.int64)
        return csr_array((entries, pattern.columns, pointers), (self._count, self._count))


@kernel
def _element_matrices(
    moments: Array, axes: Array, mirrored: Array, polynomials: Array, halves: Array
) -> Array:
    """[element, a, b], summed over the forms, one axis at a time.

    `moments` is [element, form, k, j, i], and `polynomials` [element, axis, power, function].
    """
    n, powers = polynomials.shape[3], moments.shape[4]
    pairs, matrices = n * n, np.zeros((len(moments), n**3, n**3))
    products = np.empty((3, powers, pairs))  # the coefficients of each pair's product
    lines, planes = np.empty(pairs), np.empty((powers, pairs * pairs))
    whole = np.empty(pairs * pairs)
    for element, form in np.ndindex(len(moments), len(axes)):
        products[:], planes[:] = 0.0, 0.0
        for axis in range(3):
            own, lowered = polynomials[element, axis], int(axis == axes[form])
            for m in range(n):
                for q in range(lowered, n):
                    factor = q / halves[element, axis] if lowered else 1.0
                    for a in range(n):
                        for b in range(n):
                            products[axis, m + q - lowered, a * n + b] += (
                                factor * own[m, a] * own[q, b]
                            )
        for k in range(powers):
            for j in range(powers):
                lines[:] = 0.0
                for i in range(powers):
                    for x in range(pairs):
                        lines[x] += moments[element, form, k, j, i] * products[0, i, x]
                for y in range(pairs):
                    for x in range(pairs):
                        planes[k, y * pairs + x] += products[1, j, y] * lines[x]
        for az, bz in np.ndindex(n, n):
            whole[:] = 0.0
            for k in range(powers):
                for at in range(pairs * pairs):
                    whole[at] += products[2, k, az * n + bz] * planes[k, at]
            for at, (ay, by, ax, bx) in enumerate(np.ndindex(n, n, n, n)):
                a, b = (az * n + ay) * n + ax, (bz * n + by) * n + bx
                matrices[element, a, b] += whole[at]
                if mirrored[form]:
                    matrices[element, b, a] += whole[at]
    return matrices


@kernel
def _scatter(matrices: Array, dofs: Array, pattern: Rows, entries: Array, places: Array) -> None:
    for element, a in np.ndindex(dofs.shape):
        row = entries[find_places(pattern, dofs[element, a], places) :]
        for b in range(dofs.shape[1]):
            row[places[dofs[element, b]]] += matrices[element, a, b]
