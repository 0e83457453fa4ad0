"""Arithmetic on long arrays, shared among the threads and with no temporary array as long."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import Outcome, parallel_for, parallel_map

_ROWS = 1 << 16


def by_rows(work: Callable[..., Outcome], *arrays: Array) -> list[Outcome]:
    """`work(*parts)` for the same few rows of each array, until all rows are done."""
    if len(arrays[0]) <= _ROWS:
        return [work(*arrays)]
    return parallel_for(
        lambda start, stop: work(*(array[start:stop] for array in arrays)), len(arrays[0]), _ROWS
    )


def dot(u: Array, v: Array) -> float:
    """The sum of the entries' products."""
    return float(sum(by_rows(np.vdot, u, v)))


def add_multiple(target: Array, factor: float, source: Array) -> None:
    """target += factor * source."""
    by_rows(lambda own, other: np.add(own, float(factor) * other, out=own), target, source)


def combined(operation: np.ufunc, u: Array, v: Array, out: Array | None = None) -> Array:
    """`operation(u, v)`, in `out` or in a new array like `u`."""
    out = np.empty_like(u) if out is None else out
    by_rows(operation, u, v, out)
    return out


def copied(array: Array, dtype: Any = None) -> Array:
    """A copy, in another precision if one is given."""
    copy = np.empty_like(array, dtype, "C")
    by_rows(np.copyto, copy, array)
    return copy


def zeros_like(array: Array, dtype: Any = None) -> Array:
    """As NumPy's."""
    zeros = np.empty_like(array, dtype, "C")
    by_rows(lambda part: part.fill(0), zeros)
    return zeros


def column_sums(array: Array) -> Array:
    """Over the first axis."""
    return np.sum(by_rows(lambda part: np.ascontiguousarray(part.T).sum(axis=-1).T, array), axis=0)


def all_in_row(booleans: Array) -> Array:
    """`booleans.all(axis=1)`, which is slow for short rows."""
    return reduce(np.logical_and, booleans.T)


def any_in_row(booleans: Array) -> Array:
    """Likewise."""
    return reduce(np.logical_or, booleans.T)


def taken(array: Array, rows: Array) -> Array:
    """`array[rows]`, for the numbers of rows."""
    out = np.empty((len(rows), *array.shape[1:]), array.dtype)
    by_rows(lambda part, own: np.copyto(part, array[own]), out, rows)
    return out


def concatenated(parts: Sequence[Array]) -> Array:
    """Along the first axis. All have one type."""
    ends = np.cumsum([0, *map(len, parts)])
    out = np.empty((ends[-1], *parts[0].shape[1:]), parts[0].dtype)
    parallel_map(lambda n: np.copyto(out[ends[n] : ends[n + 1]], parts[n]), range(len(parts)))
    return out
