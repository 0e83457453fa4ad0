"""Scales: for each DOF, one over the root of its diagonal; 0 if it is constrained or has no energy.

Slivers spread the diagonal over many orders of magnitude, so residuals are measured in these.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_for
from scanfem.solve.cg import LinearMap
from scanfem.solve.operator import Operator


def round_off(operator: Operator) -> float:
    """A floor for the diagonal, relative to an element's, that is above the product's round-off."""
    return 8 * float(np.finfo(operator.dtype).eps)


def diagonal_scales(matrix: bsr_array, free: Array) -> Array:
    """(DOFs,) from the matrix of all unknowns, of which `free` (DOFs, components) marks some."""
    scales = np.zeros(len(free))

    def fill(start: int, stop: int) -> None:
        pointers = matrix.indptr[start : stop + 1]
        if pointers[0] < pointers[-1]:  # the matrix of a slab has most of its rows empty
            rows = np.repeat(np.arange(stop - start, dtype=np.int32), np.diff(pointers))
            found = np.flatnonzero(matrix.indices[pointers[0] : pointers[-1]] - start == rows)
            diagonal = np.zeros((stop - start, matrix.blocksize[0]), matrix.dtype)
            diagonal[rows[found]] = matrix.data[pointers[0] + found].diagonal(axis1=1, axis2=2)
            scales[start:stop] = _scales(diagonal, free[start:stop])

    parallel_for(fill, len(free), 1 << 12)
    return scales


def free_scales(matrix: csr_array, free: Array) -> Array:
    """The same from the matrix of the free unknowns alone."""
    diagonal = np.zeros(free.shape)
    diagonal[free] = matrix.diagonal()
    return _scales(diagonal, free)


def _scales(diagonal: Array, free: Array) -> Array:
    mean = abs(diagonal).mean(axis=1, dtype=np.float64)
    usable = free.any(axis=1) & (mean > np.finfo(diagonal.dtype).tiny ** 0.5)
    return np.where(usable, mean, np.inf) ** -0.5


def on_fields(on_unknowns: LinearMap, free: Array) -> LinearMap:
    """Make a map of the free unknowns one of fields (DOFs, components)."""

    def apply(field: Array) -> Array:
        mapped = np.zeros_like(field)
        mapped[free] = on_unknowns(field[free])
        return mapped

    return apply
