"""The product of `scanfem.terms.kernels.product` for trilinear voxels, with far fewer operations.

On a whole box the monomials 1, x, y, xy, ... are orthogonal, so H is diagonal; and M is a Hadamard
transform, which takes only sums and differences. Bit d of a monomial's number is its power along d.
"""

from functools import cache
from itertools import product

import numpy as np

from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array, Kernel, specialized_kernel
from scanfem.runtime.simd import get_lane, scratch, set_lane, splat, wide_row, widest
from scanfem.terms.kernels.product import ElementTables, TangentEntries, load_entries

# [axis, pair]: the corners on the low side.
_LOW = np.array([[m for m in range(8) if not m >> axis & 1] for axis in range(3)])


def _terms(tangent: TangentEntries) -> list[Array]:
    """Of G^T H D G, which maps coefficients [component, monomial] to the same.

    Each has its target and source, its value of D, the axes of its two G, and its entry of H.
    """
    row_of, terms = tangent.row_of, []
    entries = zip(tangent.rows, tangent.columns, tangent.value_of, strict=True)
    for m, (row, column, value) in product(range(8), entries):
        norm = 8 / 3 ** m.bit_count() / 8**2  # M and M^T are each applied 8 times too large
        for (i, d), (j, e) in product(np.argwhere(row_of == row), np.argwhere(row_of == column)):
            if not m & (1 << d | 1 << e):  # or else no derivative has this monomial
                terms.append((8 * i + m + (1 << d), 8 * j + m + (1 << e), value, d, e, norm))
    return [np.array(column) for column in zip(*terms, strict=True)]


@cache
def voxel_product_kernel(material: type[Material]) -> Kernel:
    """y += A x over some voxels."""
    width = widest()
    tangent = TangentEntries.of(material, 3)
    targets, sources, value_of, left, right, norms = _terms(tangent)
    weights, components, terms = tangent.weights, len(tangent.row_of), len(norms)
    values, unknowns = weights.shape[1], 8 * components

    @specialized_kernel(material.__name__, width)
    def multiply(start: int, stop: int, tables: ElementTables, x: Array, y: Array) -> None:
        like = wide_row(x)
        field, forces = scratch(like, unknowns), scratch(like, unknowns)
        entries, stiffness = scratch(like, values), scratch(like, terms)
        dofs, factors = tables.dofs.reshape(-1), np.empty(terms, x.dtype)
        of_gradient = tables.monomial_maps[0, 4::5]  # each axis has M's four entries, and then G's
        for t in range(terms):
            factors[t] = norms[t] * of_gradient[left[t]] * of_gradient[right[t]]

        for first in range(start, stop, width):
            if len(tables.constants) > 1 or first == start:
                load_entries(entries, tables.constants, weights, first, width)
                for t in range(terms):
                    stiffness[t] = entries[value_of[t]] * factors[t]
            for lane in range(width):
                own = np.uint64(min(first + lane, stop - 1) * 8)
                for a in range(8):
                    place = dofs[own + np.uint64(a)] * np.uint64(components)
                    for c in range(components):
                        set_lane(field, 8 * c + a, lane, x[place + np.uint64(c)])
            for c in range(components):
                for d in range(3):
                    for pair in range(4):
                        low = 8 * c + _LOW[d, pair]
                        u, v = field[low], field[low + (1 << d)]
                        field[low], field[low + (1 << d)] = v + u, v - u
                for m in range(8):
                    forces[8 * c + m] = splat(like, 0)
            for t in range(terms):
                forces[targets[t]] += stiffness[t] * field[sources[t]]
            for c in range(components):
                for d in range(3):
                    for pair in range(4):
                        low = 8 * c + _LOW[d, pair]
                        u, v = forces[low], forces[low + (1 << d)]
                        forces[low], forces[low + (1 << d)] = u - v, u + v
            for lane in range(min(width, stop - first)):
                own = np.uint64((first + lane) * 8)
                for a in range(8):
                    place = dofs[own + np.uint64(a)] * np.uint64(components)
                    for c in range(components):
                        y[place + np.uint64(c)] += get_lane(forces, 8 * c + a, lane)

    return multiply
