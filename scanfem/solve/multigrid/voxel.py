"""Multigrid for the voxel method: Jacobi on the voxels, and the immersed method's cycle below.

Quadratic splines on cells of a few voxels bend as freely as thin struts do, where trilinear coarse
elements would lock.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from scanfem.mesh.voxel.coarsening import merge_voxels
from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.vectors import any_in_row, by_rows, combined, copied, zeros_like
from scanfem.solve.multigrid.geometric import CoarseOperators, Multigrid
from scanfem.solve.operator import Operator
from scanfem.solve.smoothers.smoothing import Smoother, chebyshev
from scanfem.space.basis import spline_basis
from scanfem.space.constraints import Dirichlet
from scanfem.space.nodal_transfer import NodalTransfer
from scanfem.space.space import build_space
from scanfem.space.transfer import summed_matrix, summed_on
from scanfem.terms.stabilization import STABILIZATIONS
from scanfem.terms.term import MatrixTerm, for_components
from scanfem.terms.volume import VolumeTerm

_CELL_SIZE = 4  # voxels
_SMOOTHING_DEGREE = 4


class VoxelMultigrid:
    """A `Cycle` for trilinear voxels. It always iterates inside."""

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
        inverse, self.scales = _jacobi(operator)
        jacobi = partial(combined, np.multiply, inverse)
        self.smoother = chebyshev(operator, jacobi, self.scales, _SMOOTHING_DEGREE)

    def damp(self) -> None:
        self.smoother.damp()
        self.below.damp()

    def __call__(self, residual: Array) -> Array:
        # A rounded copy of the residual is made anew where needed, as it would add to the peak.
        operator = self.operator
        smooth = self.smoother.after  # Chebyshev's is the same before and after
        x = smooth(copied(residual, operator.dtype), zeros_like(residual, operator.dtype))
        self._add_prolonged(self._from_below(operator.residual(residual, x)), x)
        return copied(smooth(operator.residual(residual, x), x), np.float64)

    def coarse_correction(self, residual: Array) -> Array:
        """The splines' values at the nodes."""
        dtype = self.operator.dtype
        correction = self._from_below(copied(residual, dtype))
        return copied(self._add_prolonged(correction, zeros_like(residual, dtype)), np.float64)

    def _from_below(self, residual: Array) -> Array:
        restricted = summed_on(
            self.coarse.space, self.operator.space, self.transfer.restricted(residual)
        )
        return self.below(self.coarse.constraints.zero_constrained(restricted))

    def _add_prolonged(self, correction: Array, x: Array) -> Array:
        self.transfer.add_prolonged(correction.astype(x.dtype), x)
        return self.operator.constraints.restrict(x)


def _jacobi(operator: Operator) -> tuple[Array, Array]:
    """One over the diagonal, and the scales."""
    diagonal = operator.space.ghosts.update(_diagonal(operator.volume))
    inverse = np.empty(diagonal.shape, operator.dtype)
    scales = np.empty(len(diagonal), operator.dtype)

    def fill(diagonal: Array, free: Array, inverse: Array, scales: Array) -> None:
        inverse[:] = free / diagonal
        scales[:] = any_in_row(free) / np.sqrt(sum(diagonal.T) / len(diagonal.T))

    by_rows(fill, diagonal, operator.free, inverse, scales)
    return inverse, scales


def _diagonal(volume: VolumeTerm) -> Array:
    """(nodes, components): the sum over d of C[i, d, i, d] times the integral of (dN/dx_d)^2."""
    space, constants = volume.space, volume.tables.constants
    edges = space.elements.grid.size / space.elements.grid.shape
    squares = edges.prod() / (9 * edges**2)  # the same at all corners of a voxel
    at_nodes = np.zeros((len(space), constants.shape[1]))
    volume.schedule.run(_add_to_nodes, volume.tables.dofs, constants, at_nodes)
    per_constant = np.einsum("kidid,d->ki", volume.material.basis_tensors(3), squares)
    return at_nodes @ per_constant


@kernel
def _add_to_nodes(start: int, stop: int, dofs: Array, values: Array, sums: Array) -> None:
    """`values` has a row for each voxel, or one for all."""
    for voxel in range(start, stop):
        for node in dofs[voxel]:
            for k in range(values.shape[1]):
                sums[node, k] += values[min(voxel, len(values) - 1), k]


def _coarser(operator: Operator) -> tuple[Operator, NodalTransfer]:
    fine, dirichlet, ghost = operator.space, operator.constraints.dirichlet, STABILIZATIONS["ghost"]
    elements, parents = merge_voxels(fine.elements, _CELL_SIZE, 2, operator.dtype)
    space = build_space(elements, tuple(spline_basis(knots, 2) for knots in elements.grid.knots))
    on_faces = Dirichlet(dirichlet.faces)
    stabilized = ghost.build(space, operator.volume.material.modulus, ghost.weak, on_faces)
    coarse = Operator.stabilized(stabilized, operator.volume.materials, on_faces)

    transfer = NodalTransfer(space, fine, parents, operator.dtype)
    if dirichlet.dofs is not None:
        penalty = _node_penalty(operator, dirichlet.dofs, transfer)
        coarse = replace(coarse, terms=(*coarse.terms, penalty))
    return coarse.astype(operator.dtype), transfer


def _node_penalty(operator: Operator, is_dirichlet: Array, transfer: NodalTransfer) -> MatrixTerm:
    """Splines cannot be constrained at single nodes, so a penalty stands in for that.

    A correction is set to zero at such a node, which costs about the diagonal times its square.
    """
    nodes, rows = transfer.rows(any_in_row(is_dirichlet))
    prolongation = for_components(rows, operator.volume.components)
    stiffness = diags_array((_diagonal(operator.volume) * is_dirichlet)[nodes].ravel())
    part = csr_array(prolongation.T @ stiffness @ prolongation)
    return MatrixTerm(coupling=summed_matrix(transfer.coarse, operator.space, part))
