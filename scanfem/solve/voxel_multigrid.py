"""Multigrid for the voxel method: Jacobi on the voxels, and the immersed method's cycle below.

Quadratic splines on cells of a few voxels bend as freely as thin struts do, where trilinear coarse
elements would lock.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from scanfem.mesh.voxel_coarsening import merge_voxels
from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import Schedule, parallel_for
from scanfem.solve.multigrid import CoarseOperators, Multigrid
from scanfem.solve.operator import Operator
from scanfem.solve.smoothers.smoothing import Smoother, chebyshev
from scanfem.space.basis import spline_basis
from scanfem.space.constraints import Dirichlet
from scanfem.space.space import Space, build_space
from scanfem.space.tables import tensor_product
from scanfem.space.transfer import summed_matrix, summed_on
from scanfem.terms.stabilization import STABILIZATIONS
from scanfem.terms.term import MatrixTerm, for_components
from scanfem.terms.volume import VolumeTerm

_CELL_SIZE = 4  # voxels
_SMOOTHING_DEGREE = 4


class _Transfer(NamedTuple):
    """The prolongation: the nodes of each coarse element, and its basis functions' values there."""

    starts: Array  # where each coarse element's entries begin
    nodes: Array  # of each entry
    places: Array  # [entry, axis]: rows of `values`
    values: Array  # [axis, 2 * voxel + side, basis function]
    dofs: Array  # of each coarse element


class VoxelMultigrid:
    """A `Cycle` for trilinear voxels. It always iterates inside."""

    coarse_correction = None  # the splines do not lie in the voxels' space

    def __init__(
        self,
        operator: Operator,
        smoother_for: Callable[[Operator], Smoother],
        linear: bool,
        coarse_operators: CoarseOperators,
    ) -> None:
        self.operator = operator
        self.coarse, self.transfer = coarse_operators.below(operator, _coarser)
        self.below = Multigrid(self.coarse, smoother_for, False, coarse_operators)
        self.schedule = Schedule(self.transfer.dofs, 1024)
        diagonal = operator.space.ghosts.update(_diagonal(operator.volume))
        inverse = (operator.free / diagonal).astype(operator.dtype)
        self.scales = operator.free.any(axis=1) / np.sqrt(diagonal.mean(axis=1))
        self.smoother = chebyshev(operator, lambda r: inverse * r, self.scales, _SMOOTHING_DEGREE)

    def damp(self) -> None:
        self.smoother.damp()
        self.below.damp()

    def __call__(self, residual: Array) -> Array:
        operator, load = self.operator, residual.astype(self.operator.dtype)
        x, restricted = self.smoother.before(load), np.zeros(self.coarse.free.shape, load.dtype)
        self.schedule.run(
            _apply_transfer, self.transfer, operator.residual(load, x), restricted, True
        )
        restricted = summed_on(self.coarse.space, operator.space, restricted)
        restricted = self.coarse.constraints.zero_constrained(restricted)
        correction = self.below(restricted).astype(load.dtype)
        parallel_for(
            _apply_transfer, len(self.transfer.dofs), 4096, self.transfer, x, correction, False
        )
        operator.constraints.restrict(x)
        x += self.smoother.after(operator.residual(load, x))
        return x.astype(np.float64)


def _diagonal(volume: VolumeTerm) -> Array:
    """(nodes, components): the sum over d of C[i, d, i, d] times the integral of (dN/dx_d)^2."""
    space, constants = volume.space, volume.tables.constants
    edges = space.elements.grid.size / space.elements.grid.shape
    squares = edges.prod() / (9 * edges**2)  # the same at all corners of a voxel
    at_nodes = [
        sum(np.bincount(nodes, values, len(space)) for nodes in space.element_dofs.T)
        for values in np.broadcast_to(constants, (len(space.elements), constants.shape[1])).T
    ]
    per_constant = np.einsum("kidid,d->ki", volume.material.basis_tensors(3), squares)
    return np.column_stack(at_nodes) @ per_constant


def _coarser(operator: Operator) -> tuple[Operator, _Transfer]:
    fine, dirichlet, ghost = operator.space, operator.constraints.dirichlet, STABILIZATIONS["ghost"]
    elements, parents = merge_voxels(fine.elements, _CELL_SIZE, 2)
    space = build_space(elements, tuple(spline_basis(knots, 2) for knots in elements.grid.knots))
    on_faces = Dirichlet(dirichlet.faces)
    stabilized = ghost.build(space, operator.volume.material.modulus, ghost.weak, on_faces)
    coarse = Operator.stabilized(stabilized, operator.volume.materials, on_faces)

    values = np.zeros((3, 2 * max(fine.elements.grid.shape), 3), operator.dtype)
    for axis, (basis, knots) in enumerate(zip(space.bases, fine.elements.grid.knots, strict=True)):
        cells = np.repeat(np.searchsorted(basis.knots, knots[:-1], "right") - 1, 2)
        at = np.repeat(knots, 2)[1:-1] - basis.knots[cells]
        values[axis, : len(at)] = basis.on_interval(cells, at, 0 * at)[:, 0]
    owners = parents[fine.dof_to_element]
    nodes = np.arange(len(fine), dtype=np.int32)[fine.ghosts.own]
    nodes = nodes[np.argsort(owners[nodes], kind="stable")]
    starts = np.append(0, np.cumsum(np.bincount(owners[nodes], None, len(elements))))
    places = (fine.indices + fine.elements.cells[fine.dof_to_element])[nodes]
    transfer = _Transfer(starts, nodes, places, values, space.element_dofs)
    if dirichlet.dofs is not None:
        penalty = _node_penalty(operator, dirichlet.dofs, transfer, owners, space)
        coarse = replace(coarse, terms=(*coarse.terms, penalty))
    return coarse.astype(operator.dtype), transfer


def _node_penalty(
    operator: Operator, is_dirichlet: Array, transfer: _Transfer, owners: Array, coarse: Space
) -> MatrixTerm:
    """Splines cannot be constrained at single nodes, so a penalty stands in for that.

    A correction is set to zero at such a node, which costs about the diagonal times its square.
    """
    entries = np.flatnonzero(is_dirichlet[transfer.nodes].any(axis=1))
    nodes = transfer.nodes[entries]
    along = (transfer.values[axis, transfer.places[entries, axis], None] for axis in range(3))
    values, columns = tensor_product(*along).ravel(), transfer.dofs[owners[nodes]].ravel()
    rows = csr_array((values, columns, 27 * np.arange(len(nodes) + 1)), (len(nodes), len(coarse)))
    prolongation = for_components(rows, operator.volume.components)
    stiffness = diags_array((_diagonal(operator.volume) * is_dirichlet)[nodes].ravel())
    part = csr_array(prolongation.T @ stiffness @ prolongation)
    return MatrixTerm(coupling=summed_matrix(coarse, operator.space, part))


@kernel
def _apply_transfer(
    start: int, stop: int, transfer: _Transfer, fine: Array, coarse: Array, down: bool
) -> None:
    """Add the coarse field's values to the nodes, or `down`, the nodes' forces to its DOFs."""
    starts, nodes, places, values, dofs = transfer
    own, weights = np.empty((fine.shape[1], 27), fine.dtype), np.empty(27, fine.dtype)
    for element in range(start, stop):
        for c in range(len(own)):
            for a in range(27):
                own[c, a] = 0 if down else coarse[dofs[element, a], c]
        for entry in range(starts[element], starts[element + 1]):
            x, y, z = places[entry, 0], places[entry, 1], places[entry, 2]
            for k in range(3):
                for j in range(3):
                    across = values[2, z, k] * values[1, y, j]
                    for i in range(3):
                        weights[9 * k + 3 * j + i] = across * values[0, x, i]
            for c in range(len(own)):
                total = fine[nodes[entry], c]
                if down:
                    for a in range(27):
                        own[c, a] += weights[a] * total
                else:
                    for a in range(27):
                        total += weights[a] * own[c, a]
                    fine[nodes[entry], c] = total
        if down:
            for c in range(len(own)):
                for a in range(27):
                    coarse[dofs[element, a], c] += own[c, a]
