"""An element's stiffness times a vector, straight from its moments, for many elements at once.

With M the map from the element's basis to the monomials s^m of its bounding box, G_d the derivative
along d, and H[m, m'] the moment of s^(m + m'), the element's forces are

    f_i = M^T  sum over d, j, l of  G_d^T H C[i, d, j, l] G_l  M u_j.

G_d only shifts coefficients, and M is applied one axis at a time. Each SIMD lane has one element.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array, Kernel, specialized_kernel, subroutine
from scanfem.runtime.simd import (
    WIDTH,
    as_vectors,
    get_lane,
    load_rows,
    prefetch,
    scratch,
    set_lane,
    wide_row,
    widest,
)


class ElementTables(NamedTuple):
    """A row for each element. All but the first table may have one row that stands for all.

    Kernels read them as they are, and compute in the precision of the field.
    """

    dofs: Array  # (rows, local DOFs)
    moments: Array  # (rows, moments), x running fastest
    monomial_maps: Array  # for each axis: M [power, local DOF], and the factor of G
    constants: Array  # (rows, constants) of the material


@subroutine
def load_entries(entries: Any, constants: Array, weights: Array, first: int, width: int) -> None:
    """entries[e] = constants . weights[:, e], with the rows from `first` on in the lanes."""
    for lane in range(width):
        row = min(first + lane, len(constants) - 1)
        for entry in range(weights.shape[1]):
            total = 0.0
            for k in range(len(weights)):
                total += constants[row, k] * weights[k, entry]
            set_lane(entries, entry, lane, total)


class TangentEntries(NamedTuple):
    """The entries of a material's tangent D that are not zero. Equal ones share a value."""

    row_of: Array  # [component, axis]: the row of D that this part of the gradient adds to
    rows: Array  # [entry]
    columns: Array  # [entry]
    value_of: Array  # [entry]
    weights: Array  # [constant, value]: for `load_entries`

    @classmethod
    def of(cls, material: type[Material], dimension: int) -> "TangentEntries":
        """With only the rows that this dimension has."""
        used, row_of = np.unique(material.physics.rows(dimension), return_inverse=True)
        basis = material.tangent_basis[:, used[:, None], used].astype(np.float64)
        rows, columns = np.nonzero(basis.any(axis=0))
        weights, value_of = np.unique(basis[:, rows, columns], return_inverse=True, axis=1)
        parts = row_of.reshape(-1, dimension), rows, columns, value_of.ravel(), weights
        return cls._make(map(np.ascontiguousarray, parts))


@cache
def product_kernel(n: int, dimension: int, material: type[Material], is_double: bool) -> Kernel:
    """y += A x over some elements with n basis functions along each axis.

    The steps are inner functions so that the compiler sees every loop's bounds as constants.
    """
    width = widest()
    size, lines, line_length = n**dimension, n ** (dimension - 1), 2 * n - 1
    map_rows, moment_rows = n * n + 1, line_length**dimension
    row_of, entry_rows, entry_columns, value_of, weights = TangentEntries.of(material, dimension)
    rows, components = int(row_of.max()) + 1, len(row_of)
    entries, values = len(value_of), weights.shape[1]
    group = 3 if dimension == 3 else rows  # rows whose sums fit in the registers together
    if is_double and width == WIDTH and rows == 6:  # AVX2 has 16 registers, and a sum takes two
        group = 2
    unknowns, fluxes, map_size = components * size, rows * size, dimension * map_rows
    # By [monomial, axis]: its power, and the monomials whose power there is one more and one less.
    strides, monomials = n ** np.arange(dimension), np.arange(size)[:, None]
    power = monomials // strides % n
    raised, lowered = monomials + strides * (power < n - 1), monomials - strides * (power > 0)
    power_here, power_raised = power.astype(np.float32), ((power + 1) % n).astype(np.float32)
    line_start = power[::n] @ line_length ** np.arange(dimension)  # among the moments

    @specialized_kernel(n, dimension, material.__name__, width, group)
    def product(start: int, stop: int, tables: ElementTables, x: Array, y: Array) -> None:
        like = wide_row(x)
        moments, maps = scratch(like, moment_rows), scratch(like, map_size)
        tangent = scratch(like, values)
        field, spare = scratch(like, unknowns), scratch(like, unknowns)
        flux, tested = scratch(like, fluxes), scratch(like, fluxes)
        matrix, sums = scratch(like, 16), scratch(like, 12)
        strain, stress = scratch(like, rows), scratch(like, rows)
        has_own_shape, dofs = len(tables.moments) > 1, tables.dofs.reshape(-1)

        def change_basis(source: Any, target: Any, transposed: bool) -> Any:
            """M or M^T, on each component. Returns whichever of the two buffers has the result."""
            for axis in range(dimension):  # the index that is done becomes the slowest
                for m in range(n):
                    for a in range(n):
                        entry = a * n + m if transposed else m * n + a
                        matrix[m * n + a] = maps[axis * map_rows + entry]
                for c in range(components):
                    for line in range(lines):
                        for a in range(n):
                            sums[a] = source[c * size + line * n + a]
                        for m in range(n):
                            value = matrix[m * n] * sums[0]
                            for a in range(1, n):
                                value += matrix[m * n + a] * sums[a]
                            target[c * size + m * lines + line] = value
                source, target = target, source
            return source

        def find_flux(ahead: int, polynomial: Any) -> None:
            """flux = D G u, monomial by monomial."""
            for m in range(size):
                prefetch(as_vectors(tables.monomial_maps), (ahead * map_size + m * width) // WIDTH)
                for row in range(rows):
                    strain[row] = stress[row] = 0
                for d in range(dimension):
                    factor = maps[d * map_rows + n * n] * power_raised[m, d]
                    for c in range(components):
                        strain[row_of[c, d]] += factor * polynomial[c * size + raised[m, d]]
                for e in range(entries):
                    stress[entry_rows[e]] += tangent[value_of[e]] * strain[entry_columns[e]]
                for row in range(rows):
                    flux[row * size + m] = stress[row]

        def integrate(element: int) -> None:
            """tested = H flux."""
            ahead = element * moment_rows // WIDTH  # the next moments load during this work
            for row in range(0, rows, group):
                for a_line in range(lines):
                    for at in range(group * n):
                        sums[at] = 0
                    for b_line in range(lines):
                        prefetch(as_vectors(tables.moments), ahead)
                        ahead += width // WIDTH
                        line = line_start[a_line] + line_start[b_line]
                        for member in range(group):
                            for b in range(n):
                                value = flux[(row + member) * size + b_line * n + b]
                                for a in range(n):
                                    sums[member * n + a] += moments[line + a + b] * value
                    for member in range(group):
                        for a in range(n):
                            tested[(row + member) * size + a_line * n + a] = sums[member * n + a]

        def test_with_gradients() -> None:
            """field = G^T tested."""
            for m in range(size):
                for c in range(components):
                    sums[c] = 0
                for d in range(dimension):
                    factor = maps[d * map_rows + n * n] * power_here[m, d]
                    for c in range(components):
                        sums[c] += factor * tested[row_of[c, d] * size + lowered[m, d]]
                for c in range(components):
                    field[c * size + m] = sums[c]

        for first in range(start, stop, width):
            if has_own_shape or first == start:
                load_rows(moments, tables.moments, first, stop - 1)
                load_rows(maps, tables.monomial_maps, first, stop - 1)
            if len(tables.constants) > 1 or first == start:
                load_entries(tangent, tables.constants, weights, first, width)
            for lane in range(width):
                own = np.uint64(min(first + lane, stop - 1) * size)
                for a in range(size):
                    place = dofs[own + np.uint64(a)] * np.uint64(components)
                    for c in range(components):
                        set_lane(field, c * size + a, lane, x[place + np.uint64(c)])
            ahead = first + width if has_own_shape else 0
            find_flux(ahead, change_basis(field, spare, False))
            integrate(ahead)
            test_with_gradients()
            forces = change_basis(field, spare, True)
            for lane in range(min(width, stop - first)):
                own = np.uint64((first + lane) * size)
                for a in range(size):
                    place = dofs[own + np.uint64(a)] * np.uint64(components)
                    for c in range(components):
                        y[place + np.uint64(c)] += get_lane(forces, c * size + a, lane)

    return product
