"""The operator's null space: the rigid motions that supports leave free, for each piece of solid.

A motion is six numbers: a translation, and a rotation about the piece's centre. A scalar field has
only the first of them.
"""

from dataclasses import dataclass

import numpy as np

from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.ranks import Ranks
from scanfem.space.constraints import Constraints
from scanfem.space.space import Space
from scanfem.space.tables import function_volumes

PLANE_MOTIONS = (True, True, False, False, False, True)  # of a vector field in x and y
_FREE = 1e-12  # an eigenvalue of the supports' matrix, relative to the largest


@dataclass(frozen=True, eq=False)
class NullSpace:
    """Projects free rigid motions out of fields (DOFs, components), in a lumped L2 product."""

    space: Space
    pieces: Array  # of each DOF
    arms: Array  # each DOF's position from its piece's centre, in the piece's radii
    weights: Array
    inverses: Array  # [piece, 6, 6]: of the weights' matrix, on the free motions

    def projected(self, field: Array) -> Array:
        """The field less the free motion that fits it best."""
        amounts = self._amounts(self.weights[:, None] * field)
        return field - _motion(self.pieces, self.arms, amounts, field.shape[1])

    def equilibrated(self, forces: Array) -> Array:
        """The transpose: forces that do no work on a free motion."""
        motion = _motion(self.pieces, self.arms, self._amounts(forces), forces.shape[1])
        return forces - self.weights[:, None] * motion

    def _amounts(self, forces: Array) -> Array:
        own = self.space.ghosts.own
        work = _resultants(self.pieces[own], self.arms[own], forces[own], len(self.inverses))
        work = self.space.ranks.reduce(work)
        return (self.inverses @ work[:, :, None])[:, :, 0]


def null_space(constraints: Constraints, motions: tuple[bool, ...]) -> NullSpace | None:
    """None if the constraints leave no motion free. `motions` marks those that the physics has."""
    space, constrained = constraints.space, constraints.is_dirichlet
    pieces, shifts, windings = space.unrolled()
    size, own, ranks = space.elements.grid.size, space.ghosts.own, space.ranks
    arms = np.empty((len(space), 3))
    arms[own] = centred(pieces[own], (space.positions + shifts * size)[own], len(windings), ranks)[
        0
    ]
    space.ghosts.update(arms)

    def products(weights: Array) -> Array:
        return ranks.reduce(motion_products(pieces[own], arms[own], weights[own], len(windings)))

    supports = products(1.0 * constrained)
    # A piece that runs on without end can only rotate about its own direction.
    windings = windings * np.outer(size, size) / size.max() ** 2
    supports[:, 3:, 3:] += np.einsum("pii,jk->pjk", windings, np.eye(3)) - windings
    free = free_motions(supports, PLANE_MOTIONS if constrained.shape[1] == 2 else motions)
    if not free.any():
        return None
    weights = space.ghosts.update(abs(function_volumes(space)) * constraints.free.any(axis=1))
    by_component = np.repeat(weights[:, None], constrained.shape[1], 1)
    masses = products(by_component)
    inverses = free @ np.linalg.pinv(free.mT @ masses @ free, 1e-13, hermitian=True) @ free.mT
    return NullSpace(space, pieces, arms, weights, inverses)


def centred(
    pieces: Array, positions: Array, count: int, ranks: Ranks
) -> tuple[Array, Array, Array]:
    """The arms of this rank's positions, and the centre and radius of each of `count` pieces."""

    def sums(values: Array | None) -> Array:
        return ranks.reduce(1.0 * np.bincount(pieces, values, count))

    counts = np.maximum(sums(None), 1)
    centres = np.column_stack([sums(along) / counts for along in positions.T])
    arms = positions - centres[pieces]
    radii = np.sqrt(sums((arms**2).sum(axis=1)) / counts) + 1e-300
    return arms / radii[pieces, None], centres, radii


def free_motions(supports: Array, motions: tuple[bool, ...]) -> Array:
    """[piece, 6, 6]: the free ones of `motions` as orthonormal columns, and zeros for the rest."""
    supports = supports * np.outer(motions, motions) + np.diag(np.logical_not(motions))
    values, vectors = np.linalg.eigh(supports)
    return vectors * (values <= _FREE * values[:, -1:])[:, None]


@kernel
def motion_products(pieces: Array, arms: Array, weights: Array, count: int) -> Array:
    """[piece, 6, 6]: the products of two motions, summed with `weights` [point, component]."""
    products, row = np.zeros((count, 6, 6)), np.empty(6)
    for point in range(len(pieces)):
        for c in range(weights.shape[1]):
            if weights[point, c]:
                row[:] = 0.0
                row[c] = 1.0
                row[3 + (c + 1) % 3] = arms[point, (c + 2) % 3]
                row[3 + (c + 2) % 3] = -arms[point, (c + 1) % 3]
                for i in range(6):
                    for j in range(6):
                        products[pieces[point], i, j] += weights[point, c] * row[i] * row[j]
    return products


@kernel
def _resultants(pieces: Array, arms: Array, forces: Array, count: int) -> Array:
    """(pieces, 6): the sums of f and of arm x f."""
    totals = np.zeros((count, 6))
    for point in range(len(pieces)):
        for c in range(forces.shape[1]):
            a, b, force = (c + 1) % 3, (c + 2) % 3, forces[point, c]
            totals[pieces[point], c] += force
            totals[pieces[point], 3 + a] += arms[point, b] * force
            totals[pieces[point], 3 + b] -= arms[point, a] * force
    return totals


@kernel
def _motion(pieces: Array, arms: Array, amounts: Array, components: int) -> Array:
    """(points, components): u = translation + rotation x arm, with the amounts of each piece."""
    field = np.empty((len(pieces), components))
    for point in range(len(pieces)):
        for c in range(components):
            a, b, piece = (c + 1) % 3, (c + 2) % 3, pieces[point]
            turn = amounts[piece, 3 + a] * arms[point, b] - amounts[piece, 3 + b] * arms[point, a]
            field[point, c] = amounts[piece, c] + turn
    return field
