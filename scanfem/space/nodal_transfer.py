"""Transfer between quadratic splines and the nodes of voxels, by the splines' values there.

It goes one axis at a time, and a plane or a line of nodes shares what they have in common.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from scanfem.runtime.kernels import Array, Kernel, specialized_kernel, subroutine
from scanfem.runtime.threads import Schedule, parallel_for
from scanfem.runtime.vectors import by_rows
from scanfem.space.space import Space
from scanfem.space.tables import tensor_product


class _Tables(NamedTuple):
    """The nodes of each coarse element, and its basis functions' values there."""

    starts: Array  # where each coarse element's entries begin
    nodes: Array  # of each entry
    places: Array  # [entry, axis]: rows of `values`
    values: Array  # [axis, 2 * voxel + side, basis function]
    dofs: Array  # of each coarse element


class NodalTransfer:
    """Each rank works on its own nodes. `parents` has the coarse element of each voxel."""

    def __init__(self, coarse: Space, fine: Space, parents: Array, dtype: Any) -> None:
        grid, owners = fine.elements.grid, parents[fine.dof_to_element]
        values = np.zeros((3, 2 * max(grid.shape), 3), dtype)
        for axis, (basis, knots) in enumerate(zip(coarse.bases, grid.knots, strict=True)):
            cells = np.repeat(np.searchsorted(basis.knots, knots[:-1], "right") - 1, 2)
            at = np.repeat(knots, 2)[1:-1] - basis.knots[cells]
            values[axis, : len(at)] = basis.on_interval(cells, at, 0 * at)[:, 0]
        nodes = np.arange(len(fine), dtype=np.int32)[fine.ghosts.own]
        nodes = nodes[np.argsort(owners[nodes], kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(owners[nodes], None, len(coarse.elements))))
        places = np.empty((len(nodes), 3), np.uint16 if values.shape[1] < 2**16 else np.uint32)

        def fill(nodes: Array, places: Array) -> None:
            voxels = fine.cells.take(fine.dof_to_element[nodes], axis=0)
            places[:] = fine.indices.take(nodes, axis=0) + voxels

        by_rows(fill, nodes, places)
        self.coarse = coarse
        self._tables = _Tables(starts, nodes.view(np.uint32), places, values, coarse.element_dofs)
        self._schedule = Schedule(coarse.element_dofs, 1024)

    def restricted(self, forces: Array) -> Array:
        """This rank's part of the coarse forces."""
        coarse = np.zeros((len(self.coarse), forces.shape[1]), forces.dtype)
        self._schedule.run(_restriction(forces.shape[1]), self._tables, forces, coarse)
        return coarse

    def add_prolonged(self, correction: Array, field: Array) -> None:
        """On this rank's own nodes."""
        kernel, count = _prolongation(field.shape[1]), len(self._tables.dofs)
        parallel_for(kernel, count, 4096, self._tables, correction, field)

    def rows(self, is_wanted: Array) -> tuple[Array, csr_array]:
        """This rank's nodes among those that are marked, and their rows of the prolongation."""
        starts, nodes, places, values, dofs = self._tables
        entries = np.flatnonzero(is_wanted[nodes])
        weights = tensor_product(*(values[axis, places[entries, axis], None] for axis in range(3)))
        columns = dofs[np.searchsorted(starts, entries, "right") - 1]
        matrix = (weights.ravel(), columns.ravel(), 27 * np.arange(len(entries) + 1))
        return nodes[entries], csr_array(matrix, (len(entries), len(self.coarse)))


@subroutine
def _evaluate(values: Array, axis: int, place: int, whole: Array, part: Array, size: int) -> None:
    """part[i] = the sum over k of N_k whole[k * size + i]."""
    a, b, c = values[axis, place, 0], values[axis, place, 1], values[axis, place, 2]
    for i in range(size):
        part[i] = a * whole[i] + b * whole[size + i] + c * whole[2 * size + i]


@subroutine
def _spread(values: Array, axis: int, place: int, whole: Array, part: Array, size: int) -> None:
    """The transpose, which is added to `whole`. It empties `part`."""
    a, b, c = values[axis, place, 0], values[axis, place, 1], values[axis, place, 2]
    for i in range(size):
        value, part[i] = part[i], 0
        whole[i] += a * value
        whole[size + i] += b * value
        whole[2 * size + i] += c * value


@cache
def _prolongation(components: int) -> Kernel:
    @specialized_kernel(components)
    def prolong(start: int, stop: int, tables: _Tables, coarse: Array, fine: Array) -> None:
        starts, nodes, places, values, dofs = tables
        work = np.empty((4, 27 * components), fine.dtype)
        box, plane, line, point = work[0], work[1], work[2], work[3]
        for element in range(start, stop):
            for a in range(27):
                for c in range(components):
                    box[a * components + c] = coarse[dofs[element, a], c]
            for entry in range(starts[element], starts[element + 1]):
                x, y, z = places[entry, 0], places[entry, 1], places[entry, 2]
                starts_plane = entry == starts[element] or z != places[entry - 1, 2]
                if starts_plane:
                    _evaluate(values, 2, z, box, plane, 9 * components)
                if starts_plane or y != places[entry - 1, 1]:
                    _evaluate(values, 1, y, plane, line, 3 * components)
                _evaluate(values, 0, x, line, point, components)
                for c in range(components):
                    fine[nodes[entry], c] += point[c]

    return prolong


@cache
def _restriction(components: int) -> Kernel:
    @specialized_kernel(components)
    def restrict(start: int, stop: int, tables: _Tables, fine: Array, coarse: Array) -> None:
        starts, nodes, places, values, dofs = tables
        work = np.zeros((4, 27 * components), fine.dtype)
        box, plane, line, point = work[0], work[1], work[2], work[3]
        for element in range(start, stop):
            for entry in range(starts[element], starts[element + 1]):
                x, y, z = places[entry, 0], places[entry, 1], places[entry, 2]
                for c in range(components):
                    point[c] = fine[nodes[entry], c]
                _spread(values, 0, x, line, point, components)
                ends_plane = entry + 1 == starts[element + 1] or z != places[entry + 1, 2]
                if ends_plane or y != places[entry + 1, 1]:
                    _spread(values, 1, y, plane, line, 3 * components)
                if ends_plane:
                    _spread(values, 2, z, box, plane, 9 * components)
            for a in range(27):
                for c in range(components):
                    coarse[dofs[element, a], c] += box[a * components + c]
                    box[a * components + c] = 0

    return restrict
