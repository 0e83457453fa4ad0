"""Kernels for the terms on interfaces between phases."""

from functools import cache
from typing import NamedTuple

import numpy as np

from scanfem.runtime.kernels import Array, Kernel, kernel, specialized_kernel

_ITERATIONS = 6
_SHIFT = 1e-11  # of the diagonal: covers the moments' round-off


class TieTables(NamedTuple):
    """A row for each tie. Its points are the Gauss points of its box, with x running fastest."""

    dofs: Array  # [tie, side, local DOF]
    polynomials: Array  # [tie, axis, (value, slope), point along the axis, basis function]
    normals: Array  # [tie, axis, point]: fitted weights for n dA, from the first side to the second
    factors: Array  # [tie, side]: its weight in the mean, times its relative modulus
    groups: Array  # [tie, side]
    tensors: Array  # [group, i, d, j, l]


@cache
def consistency_kernel(size: int, depth: int, components: int) -> Kernel:
    """For `size` basis functions along x and y of an element, and `depth` along z."""
    along, levels = 2 * size - 1, 2 * depth - 1
    plane, points = along**2, along**2 * levels

    @specialized_kernel(size, depth, components)
    def product(start: int, stop: int, tables: TieTables, field: Array, forces: Array) -> None:
        """forces -= the derivative by v of  ({t(u)}, [v]) + ([u], {t(v)}),  for u = `field`.

            {t(u)}[i] = sum over sides s of factors[s] C_s[i, d, j, l] n[d] du_s[j] / dx[l]

        Values and gradients at the points are found axis by axis, and tested by the transpose.
        """
        # [side, component, (d/dx, d/dy, d/dz, value), point], and what multiplies those of v.
        at_points, duals = np.empty((2, 2, components, 4, points))
        jump, traction = np.empty((components, points)), np.empty((components, points))
        lines = np.empty((2, size, size, along))  # [(value, d/dx), k, j, x]
        planes = np.empty((3, size, plane))  # [(d/dx, d/dy, value), k, (y, x)]
        for tie in range(start, stop):
            x, y, z = (
                tables.polynomials[tie, 0],
                tables.polynomials[tie, 1],
                tables.polynomials[tie, 2],
            )
            for side, c in np.ndindex(2, components):
                dofs, out = tables.dofs[tie, side], at_points[side, c]
                lines[:], planes[:], out[:] = 0.0, 0.0, 0.0
                for k in range(depth):
                    for j in range(size):
                        for i in range(size):
                            u = field[dofs[(k * size + j) * size + i], c]
                            for a in range(along):
                                lines[0, k, j, a] += x[0, a, i] * u
                                lines[1, k, j, a] += x[1, a, i] * u
                        for b in range(along):
                            for a in range(along):
                                planes[0, k, b * along + a] += y[0, b, j] * lines[1, k, j, a]
                                planes[1, k, b * along + a] += y[1, b, j] * lines[0, k, j, a]
                                planes[2, k, b * along + a] += y[0, b, j] * lines[0, k, j, a]
                    for part in range(4):
                        for level in range(levels):
                            factor, source = z[int(part == 2), level, k], planes[min(part, 2), k]
                            target = out[part, level * plane :]
                            for q in range(plane):
                                target[q] += factor * source[q]

            traction[:], duals[:] = 0.0, 0.0
            for c in range(components):
                for q in range(points):
                    jump[c, q] = at_points[0, c, 3, q] - at_points[1, c, 3, q]
            for side, i, d, j, m in np.ndindex(2, components, 3, components, 3):
                factor = (
                    tables.factors[tie, side] * tables.tensors[tables.groups[tie, side], i, d, j, m]
                )
                if factor:
                    normal, slope, dual = (
                        tables.normals[tie, d],
                        at_points[side, j, m],
                        duals[side, j, m],
                    )
                    for q in range(points):
                        traction[i, q] += factor * normal[q] * slope[q]
                    for q in range(points):
                        dual[q] += factor * normal[q] * jump[i, q]
            for c in range(components):
                for q in range(points):
                    duals[0, c, 3, q], duals[1, c, 3, q] = traction[c, q], -traction[c, q]

            for side, c in np.ndindex(2, components):
                dofs, given = tables.dofs[tie, side], duals[side, c]
                lines[:], planes[:] = 0.0, 0.0
                for k in range(depth):
                    for part in range(4):
                        for level in range(levels):
                            factor, target = z[int(part == 2), level, k], planes[min(part, 2), k]
                            source = given[part, level * plane :]
                            for q in range(plane):
                                target[q] += factor * source[q]
                    for j in range(size):
                        for b in range(along):
                            for a in range(along):
                                lines[1, k, j, a] += y[0, b, j] * planes[0, k, b * along + a]
                                lines[0, k, j, a] += y[1, b, j] * planes[1, k, b * along + a]
                                lines[0, k, j, a] += y[0, b, j] * planes[2, k, b * along + a]
                        for i in range(size):
                            total = 0.0
                            for a in range(along):
                                total += (
                                    x[0, a, i] * lines[0, k, j, a] + x[1, a, i] * lines[1, k, j, a]
                                )
                            forces[dofs[(k * size + j) * size + i], c] -= total

    return product


@kernel
def trace_constants(start: int, stop: int, above: Array, below: Array, ratios: Array) -> None:
    """ratios[e] = the largest eigenvalue of A x = ratio B x, by the power method.

    A and B are the Gram matrices of the monomials, from the moments `above[e]` and `below[e]`
    [k, j, i]. The ratio is infinite if round-off has left B indefinite.
    """
    depth, size = (above.shape[1] + 1) // 2, (above.shape[3] + 1) // 2
    count = depth * size**2
    a, factor = np.empty((2, count, count))
    x, image = np.empty((2, count))
    powers = np.empty((count, 3), np.int64)
    for row, (k, j, i) in enumerate(np.ndindex(depth, size, size)):
        powers[row, 0], powers[row, 1], powers[row, 2] = k, j, i
    for element in range(start, stop):
        is_positive = True
        for row in range(count):  # B = L L^T
            for column in range(row + 1):
                k, j = powers[row, 0] + powers[column, 0], powers[row, 1] + powers[column, 1]
                i = powers[row, 2] + powers[column, 2]
                a[row, column] = a[column, row] = above[element, k, j, i]
                rest = below[element, k, j, i] * (1 + _SHIFT * (row == column))
                for m in range(column):
                    rest -= factor[row, m] * factor[column, m]
                is_positive &= row != column or rest > 0
                factor[row, column] = (
                    np.sqrt(rest) if row == column else rest / factor[column, column]
                )
        for row in range(count):
            x[row] = 1 + np.sin(row + 1.0)  # with no symmetry
        ratio = 0.0
        for _ in range(_ITERATIONS):
            before = after = 0.0
            for row in range(count):
                image[row] = 0.0
                for m in range(count):
                    image[row] += a[row, m] * x[m]
                before += x[row] * image[row]
            for row in range(count):
                for m in range(row):
                    image[row] -= factor[row, m] * image[m]
                image[row] /= factor[row, row]
                after += image[row] ** 2
            ratio = after / before  # x A B^-1 A x over x A x
            for row in range(count - 1, -1, -1):
                x[row] = image[row] / np.sqrt(after)
                for m in range(row + 1, count):
                    x[row] -= factor[m, row] * x[m]
                x[row] /= factor[row, row]
        ratios[element] = ratio if is_positive and ratio > 0 else np.inf
