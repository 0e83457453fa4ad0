"""The factorized sparse approximate inverse (FSAI): A^-1 is about G^T G, with G sparse.

Basis functions are ordered by falling diagonal of A, so that those on slivers come last. The
pattern P of a row of G, its members, is the basis function itself and the earlier neighbours to
which it is coupled most strongly. With the Cholesky factorization A[P, P] = L L^T, the row is the
last row of L^-1: the combination of the members that has unit energy, and is orthogonal in energy
to all of them but the last. Near-dependent basis functions on a sliver are told apart as by a
Schwarz block's whole inverse, but only one row of it is kept.

`width` is the size of an entry of A and G: the number of components, or 1 if they share a scalar.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from scanfem.mesh.partition import Rows
from scanfem.runtime.kernels import Array, Kernel, bare_kernel, specialized_kernel, subroutine
from scanfem.runtime.simd import WIDTH, as_vectors, splat
from scanfem.runtime.threads import Schedule, parallel_for, parallel_map, spans
from scanfem.runtime.vectors import all_in_row, any_in_row, zeros_like
from scanfem.solve.scaling import diagonal_scales
from scanfem.terms.kernels.assembly import Span


class _LowerTriangle(NamedTuple):
    """A symmetric matrix: each row has its diagonal, and then its earlier columns."""

    starts: Array  # [row]: its first entry
    stops: Array  # [row]: one past its last
    columns: Array  # [entry]
    blocks: Array  # [entry, width, width]
    scales: Array  # [row]: one over the diagonal's root; 0 for a row that is left out
    free: Array  # [row, width]: False where constrained


class _Work(NamedTuple):
    """One thread's buffers. Each SIMD lane builds one row of G."""

    strengths: Array  # [candidate]: |trace A_rc| / sqrt(A_rr A_cc)
    keys: Array  # the strengths' bits
    places: Array  # [basis function]: 1 + its place among the members, or 0
    hits: Array  # the entries of one row of A whose columns are members
    block: Array  # [unknown, unknown, lane]: A[P, P], and then L
    solution: Array  # [unknown, lane]: a row of L^-1


class _Factor:
    """Rows of G: their `members` [row, member] and `weights` [row, member, width, width]."""

    def __init__(self, members: Array, weights: Array, components: int) -> None:
        self.members, self.weights = members, weights
        self.apply = _applying_kernel(weights.shape[2], components)
        self.schedule = Schedule(members, 1 + 100_000 // math.prod(weights.shape[1:]))

    def add(self, residual: Array, correction: Array) -> None:
        self.schedule.run(self.apply, self.members, self.weights, residual, correction)


class FSAI:
    """The smoother r -> G^T G r on fields [basis function, component]; 0 where not `free`."""

    def __init__(
        self,
        slabs: Iterable[tuple[Span, bsr_array]],
        free: Array,
        block_size: int,
        own: Rows = slice(None),
    ) -> None:
        """Each span of basis functions comes with a matrix of their rows and their neighbours'.

        The matrices are overwritten. G has the rows `own`, each with `block_size` members.
        """
        self.fixed, self.scales = np.flatnonzero(~free), np.zeros(len(free))
        self.parts: list[_Factor] = []
        whole, rows = None, np.arange(len(free))[own]
        for span, matrix in slabs:
            whole = whole or _empty_factor(len(rows), block_size, matrix.data)
            places = slice(*np.searchsorted(rows, span))
            if len(rows[places]):
                self._add_slab(rows[places], matrix, free, whole[0][places], whole[1][places])
            del matrix
        assert whole
        self.parts.append(_Factor(*whole, free.shape[1]))

    def _add_slab(
        self, rows: Array, matrix: bsr_array, free: Array, members: Array, weights: Array
    ) -> None:
        is_shared, components = matrix.blocksize[0] < free.shape[1], free.shape[1]
        usable = any_in_row(free)[:, None] if is_shared else free
        scales, bounds = diagonal_scales(matrix, usable), matrix.indptr.astype(np.uint64)
        self.scales[rows] = scales[rows]
        columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        triangle = _LowerTriangle(
            bounds[:-1], bounds[1:].copy(), columns, matrix.data, scales, usable
        )
        parallel_for(_keep_triangle, len(free), 4096, triangle)
        _fill_factor(triangle, rows, members, weights)

        # Where only some components are constrained, each needs a row of its own to be orthogonal.
        is_mixed = usable[:, 0] & ~all_in_row(free) & is_shared
        if is_mixed.any() and (mixed := is_mixed[members].any(axis=1)).any():
            weights[mixed] = 0
            for c in range(components):
                alone = triangle._replace(free=free[:, [c]].copy())
                own_members, own_weights = _empty_factor(mixed.sum(), members.shape[1], matrix.data)
                _fill_factor(alone, rows[mixed], own_members, own_weights)
                self.parts.append(_Factor(own_members * components + c, own_weights, 1))

    def __call__(self, residual: Array) -> Array:
        correction = zeros_like(residual)
        for part in self.parts:
            part.add(residual.reshape(-1), correction.reshape(-1))
        correction.reshape(-1)[self.fixed] = 0
        return correction


def _empty_factor(count: int, block_size: int, entries: Array) -> tuple[Array, Array]:
    weights = np.empty((count, block_size, *entries.shape[1:]), entries.dtype)
    return np.empty((count, block_size), np.uint32), weights


def _fill_factor(matrix: _LowerTriangle, rows: Array, members: Array, weights: Array) -> None:
    """Fill the members and the weights of some `rows` of G."""
    (block_size, width), dtype = weights.shape[1:3], weights.dtype
    shift = max(16 * float(np.finfo(dtype).eps), 1e-7)  # so that round-off is not amplified
    longest, size = int((matrix.stops - matrix.starts).max()) + 1, block_size * width

    def build(span: tuple[int, int]) -> None:
        strengths = np.empty(longest, np.float32)
        work = _Work(
            strengths=strengths,
            keys=strengths.view(np.int32),
            places=np.zeros(len(matrix.free), np.uint8),
            hits=np.empty(longest, np.uint64),
            block=np.empty((size, size, WIDTH)),
            solution=np.empty((size, WIDTH)),
        )
        _build(*span, rows, matrix, shift, members, weights, work)

    parallel_map(build, spans(len(rows), 1024))


@bare_kernel
def _keep_triangle(start: int, stop: int, matrix: _LowerTriangle) -> None:
    """Shorten whole rows in place to the lower triangle, and move the diagonal to the front.

    Column c is earlier than row r if (scales[c], c) < (scales[r], r).
    """
    columns, blocks, scales = matrix.columns, matrix.blocks, matrix.scales
    for row in range(start, stop):
        kept = first = diagonal = matrix.starts[row]
        for at in range(first, matrix.stops[row]):
            column = columns[kept] = columns[at]
            for i in range(blocks.shape[1]):
                for j in range(blocks.shape[1]):
                    blocks[kept, i, j] = blocks[at, i, j]
            diagonal = kept if column == row else diagonal
            other = scales[column]
            is_earlier = (other < scales[row]) | ((other == scales[row]) & (column <= row))
            kept += np.uint64(is_earlier & (other > 0))
        matrix.stops[row] = kept
        if kept > first:
            columns[first], columns[diagonal] = columns[diagonal], columns[first]
            for i in range(blocks.shape[1]):
                for j in range(blocks.shape[1]):
                    blocks[first, i, j], blocks[diagonal, i, j] = (
                        blocks[diagonal, i, j],
                        blocks[first, i, j],
                    )


@subroutine
def _choose_members(row: int, matrix: _LowerTriangle, members: Array, work: _Work) -> int:
    """Fill `members` by rising strength, with the row itself last; return where they start.

    Places before that repeat the row, and get no weight.
    """
    last = len(members) - 1
    for place in range(last + 1):
        members[place] = row
    if matrix.scales[row] == 0:
        return last + 1
    first = matrix.starts[row] + np.uint64(1)
    count = matrix.stops[row] - first
    for candidate in range(count):
        trace = 0.0
        for i in range(matrix.blocks.shape[1]):
            trace += matrix.blocks[first + candidate, i, i]
        scale = matrix.scales[row] * matrix.scales[matrix.columns[first + candidate]]
        work.strengths[candidate] = abs(trace) * scale
    # Positive floats sort as integers do. The last bits break ties, so counting gives each a rank.
    for candidate in range(np.int64(count)):
        work.keys[candidate] = work.keys[candidate] & ~0xFFF | candidate & 0xFFF
    for candidate in range(count):
        stronger, key = np.int32(0), work.keys[candidate]
        for other in range(count):
            stronger = np.int32(stronger + (work.keys[other] > key))
        if stronger < last:
            members[last - 1 - stronger] = matrix.columns[first + candidate]
    return max(last - int(np.int64(count)), 0)


@subroutine
def _gather_block(
    members: Array, first: int, matrix: _LowerTriangle, lane: int, work: _Work
) -> None:
    """Copy the lower triangle of the members' matrix, scaled to a diagonal near 1."""
    width, places, free = matrix.blocks.shape[1], work.places, matrix.free
    for a in range(first, len(members)):
        places[members[a]] = a + 1
    for a in range(first, len(members)):
        row, count = members[a], np.uint64(0)
        for at in range(matrix.starts[row], matrix.stops[row]):
            work.hits[count] = at
            count += np.uint64(places[matrix.columns[at]] > 0)
        for hit in range(count):
            at = work.hits[hit]
            column = matrix.columns[at]
            b, scale = places[column] - 1, matrix.scales[row] * matrix.scales[column]
            for i in range(width):
                for j in range(width):
                    m, n = np.uint64(a * width + i), np.uint64(b * width + j)
                    value = matrix.blocks[at, i, j] * scale * (free[row, i] & free[column, j])
                    work.block[max(m, n), min(m, n), lane] = value
    for a in range(first, len(members)):
        places[members[a]] = 0


@subroutine
def _factorize(block: Array, shift: float) -> None:
    """Cholesky's factor of block + shift in each lane, with reciprocals on its diagonal.

    An unknown whose pivot is lost in round-off, or whose row is empty, is left out.
    """
    size, entries = len(block), as_vectors(block)
    for i in range(size):
        row = i * size
        for j in range(i + 1):
            even, odd = entries[row + j], splat(block, 0)
            for k in range(0, j - 1, 2):
                even -= entries[row + k] * entries[j * size + k]
                odd += entries[row + k + 1] * entries[j * size + k + 1]
            if j & 1:
                odd += entries[row + j - 1] * entries[j * size + j - 1]
            entries[row + j] = (even - odd) * entries[j * size + j] if j < i else even - odd
        for lane in range(WIDTH):
            pivot = block[i, i, lane]
            block[i, i, lane] = 1 / np.sqrt(pivot + shift) if pivot > 0 else 0.0


@subroutine
def _inverse_row(factor: Array, row: int, out: Array) -> None:
    """out = that row of L^-1 in each lane, by back substitution in L^T out = e_row."""
    size, entries, solution = len(factor), as_vectors(factor), as_vectors(out)
    for i in range(size):
        solution[i] = 1.0 if i == row else 0.0
    for i in range(row, -1, -1):
        value = solution[i] * entries[i * size + i]
        solution[i] = value
        for j in range(i):
            solution[j] -= entries[i * size + j] * value


@bare_kernel
def _build(
    start: int,
    stop: int,
    rows: Array,
    matrix: _LowerTriangle,
    shift: float,
    members: Array,
    weights: Array,
    work: _Work,
) -> None:
    """weights[r] = the last `width` rows of L^-1 S, where L L^T = S A[P, P] S + shift I.

    P is members[r], which is chosen here, and S is the diagonal matrix of their scales.
    """
    count, width = weights.shape[1:3]
    block, solution = work.block, work.solution
    for batch in range(start, stop, WIDTH):
        used = min(WIDTH, stop - batch)
        for at in range(len(block) ** 2):
            as_vectors(block)[at] = 0
        for lane in range(used):
            chosen = members[batch + lane]
            first = _choose_members(rows[batch + lane], matrix, chosen, work)
            _gather_block(chosen, first, matrix, lane, work)
        _factorize(block, shift)
        for i in range(width):
            _inverse_row(block, (count - 1) * width + i, solution)
            for lane in range(used):
                for a in range(count):
                    scale = matrix.scales[members[batch + lane, a]]
                    for j in range(width):
                        weights[batch + lane, a, i, j] = solution[a * width + j, lane] * scale


@cache
def _applying_kernel(width: int, components: int) -> Kernel:
    # With fewer than three components the spare ones repeat the last, and are never stored.
    second, third = min(1, components - 1), min(2, components - 1)

    @specialized_kernel(width, components)
    def apply(start: int, stop: int, members: Array, weights: Array, x: Array, y: Array) -> None:
        """y += G^T G x for the rows `start` to `stop` of G; x and y are flat. For each row r,

        (u, v, w) = sum over a of weights[r, a] x[members[r, a]],
        y[members[r, a]] += weights[r, a]^T (u, v, w).
        """
        zero, flat = x.dtype.type(0), weights.reshape(-1)

        def times(first: int, step: int, i: int, vector: Any) -> float:
            """Component i of a member's weights, or of their transpose, times a vector."""
            if width == 1:
                return flat[np.uint64(first)] * vector[i]
            total = flat[np.uint64(first)] * vector[0]
            for j in range(1, width):
                total += flat[np.uint64(first + j * step)] * vector[j]
            return total

        count = members.shape[1]
        for row in range(start, stop):
            own, u, v, w = members[row], zero, zero, zero
            for a in range(count):
                at, first = own[a] * np.uint64(components), (row * count + a) * width * width
                here = (x[at], x[at + np.uint64(second)], x[at + np.uint64(third)])
                u += times(first, 1, 0, here)
                v += times(first + second % width * width, 1, second, here)
                w += times(first + third % width * width, 1, third, here)
            for a in range(count):
                at, first = own[a] * np.uint64(components), (row * count + a) * width * width
                changes = (
                    times(first, width, 0, (u, v, w)),
                    times(first + second % width, width, second, (u, v, w)),
                    times(first + third % width, width, third, (u, v, w)),
                )
                for i in range(components):
                    y[at + np.uint64(i)] += changes[i]

    return apply
