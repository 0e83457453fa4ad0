"""Strains at an element's points, and the forces of stresses there. A SIMD lane has one point."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scanfem.runtime.kernels import Array, Kernel, specialized_kernel, subroutine
from scanfem.runtime.simd import WIDTH, as_vectors, get_lane, scratch, splat

_ROWS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])  # of the strain, for [component, axis]


class PointTables(NamedTuple):
    """A row for each element. The points are a multiple of WIDTH."""

    dofs: Array
    cells: Array
    knots: tuple[Array, ...]
    polynomials: tuple[Array, ...]  # as `Basis` has them
    places: Array  # [element, axis, point], from 0 to 1 across the cell; one row may stand for all
    shares: Array  # [point]: the weights, which add up to 1
    volumes: Array


@subroutine
def _tabulate(
    tables: PointTables, element: int, group: int, n: int, values: Any, slopes: Any
) -> None:
    """[axis * n + basis function] at a group of WIDTH points, by Horner's rule."""
    places, groups = as_vectors(tables.places), len(tables.shares) // WIDTH
    for axis in range(3):
        t = places[(min(element, len(tables.places) - 1) * 3 + axis) * groups + group]
        cell, polynomials = tables.cells[element, axis], tables.polynomials[axis]
        per_mm = 1 / (tables.knots[axis][cell + 1] - tables.knots[axis][cell])
        for a in range(n):
            value, slope = splat(values, polynomials[cell, n - 1, a]), splat(values, 0)
            for power in range(n - 2, -1, -1):
                value, slope = value * t + polynomials[cell, power, a], slope * t + value
            values[axis * n + a], slopes[axis * n + a] = value, slope * per_mm


@cache
def strain_kernel(n: int) -> Kernel:
    """strains[element from `first` on, 6, point], for n basis functions along each axis."""
    rows = 3 * n

    @specialized_kernel(n)
    def find_strains(first: int, tables: PointTables, field: Array, strains: Array) -> None:
        values, slopes = scratch(strains, rows), scratch(strains, rows)
        out, groups, zero = as_vectors(strains), len(tables.shares) // WIDTH, splat(strains, 0)
        for row in range(len(strains)):
            dofs = tables.dofs[first + row]
            for group in range(groups):
                _tabulate(tables, first + row, group, n, values, slopes)
                start = 6 * row * groups + group
                for i in range(6):
                    out[start + i * groups] = 0
                for c in range(3):
                    along_x = along_y = along_z = zero
                    for k in range(n):
                        plane = plane_x = plane_y = zero
                        for j in range(n):
                            line = line_x = zero
                            for i in range(n):
                                u = field[dofs[(k * n + j) * n + i], c]
                                line, line_x = line + values[i] * u, line_x + slopes[i] * u
                            plane, plane_x = (
                                plane + values[n + j] * line,
                                plane_x + values[n + j] * line_x,
                            )
                            plane_y += slopes[n + j] * line
                        along_x += values[2 * n + k] * plane_x
                        along_y += values[2 * n + k] * plane_y
                        along_z += slopes[2 * n + k] * plane
                    out[start + _ROWS[c, 0] * groups] += along_x
                    out[start + _ROWS[c, 1] * groups] += along_y
                    out[start + _ROWS[c, 2] * groups] += along_z

    return find_strains


@cache
def force_kernel(n: int) -> Kernel:
    """forces += the integral of grad v . stress: the transpose, with the points' weights."""
    rows = 3 * n

    @specialized_kernel(n)
    def add_forces(first: int, tables: PointTables, stresses: Array, forces: Array) -> None:
        values, slopes, work = (
            scratch(stresses, rows),
            scratch(stresses, rows),
            scratch(stresses, 1),
        )
        given, shares, groups = (
            as_vectors(stresses),
            as_vectors(tables.shares),
            len(tables.shares) // WIDTH,
        )
        for row in range(len(stresses)):
            dofs = tables.dofs[first + row]
            for group in range(groups):
                _tabulate(tables, first + row, group, n, values, slopes)
                start, weight = (
                    6 * row * groups + group,
                    shares[group] * tables.volumes[first + row],
                )
                for c in range(3):
                    along_x = weight * given[start + _ROWS[c, 0] * groups]
                    along_y = weight * given[start + _ROWS[c, 1] * groups]
                    along_z = weight * given[start + _ROWS[c, 2] * groups]
                    for k in range(n):
                        plane_x, plane_y = values[2 * n + k] * along_x, values[2 * n + k] * along_y
                        plane = slopes[2 * n + k] * along_z
                        for j in range(n):
                            line_x = values[n + j] * plane_x
                            line = slopes[n + j] * plane_y + values[n + j] * plane
                            for i in range(n):
                                work[0] = slopes[i] * line_x + values[i] * line
                                even = odd = 0.0
                                for lane in range(0, WIDTH, 2):
                                    even += get_lane(work, 0, lane)
                                    odd += get_lane(work, 0, lane + 1)
                                forces[dofs[(k * n + j) * n + i], c] += even + odd

    return add_forces
