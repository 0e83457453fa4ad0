"""The stiffness as a sparse matrix with a block for each pair of basis functions."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from scanfem.runtime.kernels import Array, Kernel, kernel, specialized_kernel, subroutine
from scanfem.runtime.simd import WIDTH
from scanfem.runtime.threads import Schedule, parallel_map, spans
from scanfem.runtime.vectors import concatenated
from scanfem.terms.volume import VolumeTerm

Span = tuple[int, int]
_ROWS_PER_TASK = 4096
_ROWS_KEPT = 4


class Rows(NamedTuple):
    """A compressed-row pattern, as kernels take it."""

    pointers: Array  # [row + 1]: where each row starts
    columns: Array  # [entry]

    @classmethod
    def of(cls, matrix: csr_array | bsr_array) -> "Rows":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))


def assemble(
    volume: VolumeTerm,
    penalty: csr_array | None,
    coupling: csr_array | None,
    floor: float,
    rows: Span,
) -> bsr_array:
    """The volume term's matrix, plus a scalar `penalty` on each component, plus `coupling`.

    Only the DOFs of `rows` get their rows, which are not sorted. Each element's diagonal is
    raised by `floor` times its largest entry.
    """
    count, components, elements = len(volume.space), volume.components, _elements_with(volume, rows)
    dofs = volume.tables.dofs[elements]
    if not count:  # a rank with no solid
        return bsr_array((0, 0), blocksize=(components, components), dtype=volume.dtype)
    penalty = csr_array((count, count)) if penalty is None else penalty
    penalised = Rows.of(penalty)
    if coupling is None:
        pattern = _pattern(dofs, penalised, rows)
    else:
        coupling = coupling.tobsr((components, components))
        coupled = csr_array(
            (np.ones(len(coupling.data)), coupling.indices, coupling.indptr), penalty.shape
        )
        pattern = _pattern(dofs, Rows.of(abs(penalty) + coupled), rows)
        penalty = penalty.copy()
        penalty.eliminate_zeros()  # as the sum has
        penalised = Rows.of(penalty)
    blocks = np.zeros((len(pattern.columns), components, components), volume.dtype)
    at_once = WIDTH * (1 + 16_000 // (dofs.shape[1] * components) ** 2)

    def add_elements(first: int, last: int) -> None:
        places = np.empty((_ROWS_KEPT, count), np.uint32)
        add = _element_adder(components, volume.space.degrees[0] + 1)
        for start, stop in spans(last, at_once, first):
            matrices = volume.element_matrices(elements.start + start, elements.start + stop)
            add(matrices, dofs[start:stop], floor, pattern, blocks.reshape(-1), places)

    def add_penalty(span: Span) -> None:
        _add_penalty(*span, penalised, penalty.data, pattern, blocks, np.empty(count, np.uint32))

    volume.schedule_for(elements).run(add_elements)
    parallel_map(add_penalty, spans(rows[1], _ROWS_PER_TASK, rows[0]))
    if coupling is not None:
        places = np.empty(count, np.uint32)
        _add_blocks(*rows, Rows.of(coupling), coupling.data, pattern, blocks, places)
    pointers = pattern.pointers.astype(np.int32 if len(blocks) < 2**31 else np.int64)
    return bsr_array((blocks, pattern.columns, pointers), shape=(count * components,) * 2)


def assemble_jumps(dofs: Array, values: Array, weights: Array, count: int) -> csr_array:
    """(`count`, `count`): the integrals of [N_a] [N_b], for the jumps between pairs of elements.

    `dofs` is [pair, side, local DOF]. Both sides have the one-dimensional basis `values`
    [pair, axis, point, function], at the points of a rule with the `weights` [pair, point].
    Along z a plane space uses only the first point and function.
    """
    both, (_, _, points, size) = dofs.reshape(len(dofs), -1).view(np.uint32), values.shape
    pattern, local = element_pattern(both, count), dofs.shape[2]
    depth, levels = local // size**2, weights.shape[1] // points**2
    entries = np.zeros(len(pattern.columns))

    def add_pairs(first: int, last: int) -> None:
        places = np.empty(count, np.uint32)
        for span in (slice(*ends) for ends in spans(last, 256, first)):
            own = values[span]
            x, y, z = (own[..., None] * own[..., None, :]).swapaxes(0, 1)
            x, y = (each.reshape(-1, points, size**2) for each in (x, y))
            z = z[:, :levels, :depth, :depth].reshape(-1, levels, depth**2)
            masses = weights[span].reshape(-1, levels, points, points) @ x[:, None]
            masses = z.mT @ (y.mT[:, None] @ masses).reshape(len(own), levels, -1)
            masses = masses.reshape(-1, depth, depth, *[size] * 4)
            masses = masses.transpose(0, 1, 3, 5, 2, 4, 6).reshape(-1, local, local)
            _add_jumps(np.ascontiguousarray(masses), both[span], pattern, entries, places)

    Schedule(both, 256).run(add_pairs)
    pointers = pattern.pointers.astype(np.int32 if len(entries) < 2**31 else np.int64)
    return csr_array((entries, pattern.columns, pointers), (count, count))


def _elements_with(volume: VolumeTerm, rows: Span) -> slice:
    """The elements from the first that has one of the rows' DOFs to the last."""
    first, last = volume.reach
    if rows == (0, len(volume.space)):
        return slice(0, len(first))
    touching = np.flatnonzero((first < rows[1]) & (last >= rows[0]))
    return slice(int(touching[0]), int(touching[-1]) + 1)


def element_pattern(element_dofs: Array, count: int) -> Rows:
    """The pairs among `count` DOFs that share an element."""
    return _pattern(element_dofs, Rows.of(csr_array((count, count))), (0, count))


def _pattern(element_dofs: Array, extra: Rows, rows: Span) -> Rows:
    """The pattern of `rows`: the pairs of DOFs that share an element, and those of `extra`."""
    count = len(extra.pointers) - 1
    supports = Rows(*_supports(element_dofs, count))
    parts = parallel_map(
        lambda span: _row_patterns(*span, element_dofs, supports, extra, np.zeros(count, np.int32)),
        spans(rows[1], _ROWS_PER_TASK, rows[0]),
    )
    lengths = np.zeros(count + 1, np.int64)
    lengths[1:][slice(*rows)] = np.concatenate([part_lengths for part_lengths, _ in parts])
    return Rows(np.cumsum(lengths), concatenated([columns for _, columns in parts]))


@kernel
def _supports(element_dofs: Array, count: int) -> tuple[Array, Array]:
    """The elements of each of `count` DOFs, as CSR pointers and columns, by a counting sort."""
    pointers, elements = np.zeros(count + 2, np.int64), np.empty(element_dofs.size, np.int32)
    for dof in element_dofs.flat:
        pointers[dof + 2] += 1
    for dof in range(count):
        pointers[dof + 2] += pointers[dof + 1]
    for element in range(len(element_dofs)):
        for dof in element_dofs[element]:
            elements[pointers[dof + 1]] = element
            pointers[dof + 1] += 1
    return pointers[:-1], elements


@subroutine
def _append_new(candidates: Array, row: int, seen_in: Array, columns: Array, used: int) -> int:
    """Append the candidates that the row lacks to `columns[:used]`; return the new length."""
    for column in candidates:
        columns[np.uint64(used)] = column
        used += seen_in[np.uint32(column)] != row + 1
        seen_in[np.uint32(column)] = row + 1
    return used


@kernel
def _row_patterns(
    start: int, stop: int, element_dofs: Array, supports: Rows, extra: Rows, seen_in: Array
) -> tuple[Array, Array]:
    """The lengths of the rows `start` to `stop` of `_pattern`, and their columns.

    `seen_in` [DOF] starts as zeros, and notes 1 + the last row that had each column.
    """
    room = (supports.pointers[stop] - supports.pointers[start]) * element_dofs.shape[1]
    columns = np.empty(room + extra.pointers[stop] - extra.pointers[start], np.int32)
    lengths = np.empty(stop - start, np.int64)
    used = 0
    for row in range(start, stop):
        before = used
        for at in range(supports.pointers[row], supports.pointers[row + 1]):
            used = _append_new(element_dofs[supports.columns[at]], row, seen_in, columns, used)
        further = extra.columns[extra.pointers[row] : extra.pointers[row + 1]]
        used = _append_new(further, row, seen_in, columns, used)
        lengths[row - start] = used - before
    return lengths, columns[:used].copy()


@subroutine
def find_places(pattern: Rows, row: int, places: Array) -> int:
    """Note where each column stands in a row, and return where the row starts."""
    columns = pattern.columns[pattern.pointers[row] : pattern.pointers[row + 1]]
    for place in range(len(columns)):
        places[np.uint32(columns[place])] = place
    return pattern.pointers[row]


@cache
def _element_adder(components: int, along_x: int) -> Kernel:
    block = components * components

    @specialized_kernel(components, along_x)
    def add(
        matrices: Array,
        element_dofs: Array,
        floor: float,
        pattern: Rows,
        blocks: Array,
        places: Array,
    ) -> None:
        """A[element_dofs[e, a], element_dofs[e, b]] += K_e[a, b], in the rows that `pattern` has.

        `matrices` [batch, a, b, i, j, lane] holds K_e for e = WIDTH * batch + lane; its diagonal is
        first raised by `floor` times its largest entry. `blocks` is A's entries [entry, i, j],
        flat. `places` [_ROWS_KEPT, DOF] is a buffer for `find_places`.
        """
        local, entries = element_dofs.shape[1], matrices.reshape(-1)
        for element in range(len(element_dofs)):
            batch, lane = divmod(element, WIDTH)
            largest = 0.0
            for a in range(local):
                for i in range(components):
                    largest = max(largest, matrices[batch, a, a, i, i, lane])
            for a in range(local):
                for i in range(components):
                    matrices[batch, a, a, i, i, lane] += floor * largest
        # Neighbours along x share most of a line's DOFs, so the last rows' places are kept.
        known = np.full(len(places), -1)
        for line in range(0, local, along_x):
            for element in range(len(element_dofs)):
                batch, lane = divmod(element, WIDTH)
                own = element_dofs[element]
                for a in range(line, line + along_x):
                    start, slot = pattern.pointers[own[a]], own[a] % _ROWS_KEPT
                    if start == pattern.pointers[own[a] + 1]:
                        continue
                    if known[slot] != own[a]:
                        known[slot] = own[a]
                        find_places(pattern, own[a], places[slot])
                    row, where = blocks[start * block :], places[slot]
                    first = (batch * local + a) * local * block * WIDTH + lane
                    for b in range(local):
                        at = where[own[b]] * np.uint64(block)
                        for entry in range(block):
                            source = np.uint64(first + (b * block + entry) * WIDTH)
                            row[at + np.uint64(entry)] += entries[source]

    return add


@kernel
def _add_penalty(
    start: int, stop: int, given: Rows, values: Array, pattern: Rows, blocks: Array, places: Array
) -> None:
    """A[r, c] += P[r, c] I in the rows `start` to `stop`; P is `given` with scalar `values`."""
    for row in range(start, stop):
        first = find_places(pattern, row, places)
        for at in range(given.pointers[row], given.pointers[row + 1]):
            for i in range(blocks.shape[1]):
                blocks[first + places[given.columns[at]], i, i] += values[at]


@kernel
def _add_blocks(
    start: int, stop: int, given: Rows, values: Array, pattern: Rows, blocks: Array, places: Array
) -> None:
    """A[r, c] += B[r, c] in the rows `start` to `stop`; B is `given` with blocks `values`."""
    for row in range(start, stop):
        if given.pointers[row] < given.pointers[row + 1]:
            first = find_places(pattern, row, places)
            for at in range(given.pointers[row], given.pointers[row + 1]):
                for i, j in np.ndindex(blocks.shape[1:]):
                    blocks[first + places[given.columns[at]], i, j] += values[at, i, j]


@kernel
def _add_jumps(masses: Array, dofs: Array, pattern: Rows, entries: Array, places: Array) -> None:
    """A[dofs[p], dofs[p]] += [[M, -M], [-M, M]] for each pair p, with M = masses[p]."""
    local = masses.shape[1]
    for pair in range(len(dofs)):
        for side, a in np.ndindex(2, local):
            row = entries[find_places(pattern, dofs[pair, side * local + a], places) :]
            for b in range(local):
                mass = (1 - 2 * side) * masses[pair, a, b]
                row[places[dofs[pair, b]]] += mass
                row[places[dofs[pair, local + b]]] -= mass
