"""Turns tensors from a material's axes into the box's, by one rotation or by one for each voxel.

A voxel's rotation vector is packed into one integer, to 2e-6 radians. An image of those is cropped,
shared among ranks and stored as any other is.
"""

from typing import NamedTuple

import numpy as np

from scanfem.materials.elasticity import VOIGT_PAIRS
from scanfem.runtime.kernels import Array, kernel, routine
from scanfem.runtime.threads import parallel_for

_BITS = 21
_ZERO = 1 << _BITS - 1
_STEP = np.pi / (_ZERO - 4)  # so that right angles are exact
_PAIRS = np.array(VOIGT_PAIRS)
_MANDEL = np.repeat([1, np.sqrt(2)], 3)


def packed(matrices: Array) -> Array:
    """Integers (n,) for nearly orthogonal matrices (n, 3, 3). A mirror changes no tensor here."""
    from scipy.spatial.transform import Rotation

    if not len(matrices):
        return np.zeros(0, np.int64)
    proper = matrices * np.sign(np.linalg.det(matrices))[:, None, None]
    steps = np.round(Rotation.from_matrix(proper).as_rotvec() / _STEP).astype(np.int64)
    return ((steps + _ZERO) << _BITS * np.arange(3)).sum(axis=1)


UNTURNED = int((_ZERO << _BITS * np.arange(3, dtype=np.int64)).sum())


class Orientations(NamedTuple):
    """A rotation for each voxel."""

    image: Array  # packed [z, y, x]
    voxel_size: Array

    def means(self, tensors: Array, phases: Array, low: Array, high: Array) -> Array:
        """Of the turned `tensors[phases]`, in boxes with the corners (n, 3) in mm.

        The tensors are [phase, 3, 3], or stiffnesses [phase, 6, 6]. A box may be a point.
        """
        scale = _mandel_factors(tensors)
        ends = (np.nan_to_num(corners) / self.voxel_size for corners in (low, high))
        out = np.zeros((len(low), *tensors.shape[1:]))
        phases = np.broadcast_to(phases, len(low)).astype(np.int64)
        parallel_for(_means, len(out), 1024, self.image, tensors * scale, phases, *ends, out)
        return out / scale

    def harmonic_means(self, tensors: Array, phases: Array, low: Array, high: Array) -> Array:
        """Likewise: the inverse of the mean of their inverses, which is Reuss's bound."""
        squares = _mandel_factors(tensors) ** 2  # with these, a compliance turns as a stiffness
        return np.linalg.inv(
            self.means(np.linalg.inv(tensors) / squares, phases, low, high) * squares
        )


def _mandel_factors(tensors: Array) -> Array:
    """In Mandel's notation, a rotation is an orthogonal matrix."""
    return np.outer(*[_MANDEL[: tensors.shape[-1]]] * 2)


def turned(tensor: Array, rotation: int) -> Array:
    """A tensor (3, 3) or a stiffness (6, 6), by a packed rotation."""
    if rotation == UNTURNED:
        return tensor
    one, origin = Orientations(np.full((1, 1, 1), rotation), np.ones(3)), np.zeros((1, 3))
    return one.means(tensor[None], np.zeros(1), origin, origin)[0]


@routine
def _unpack(number: int, vector: Array, rotation: Array) -> None:
    """Rodrigues's formula: R = cos t I + sin t [n]x + (1 - cos t) n n^T."""
    for a in range(3):
        vector[a] = ((number >> _BITS * a & 2 * _ZERO - 1) - _ZERO) * _STEP
    angle = np.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2) + 1e-100
    cosine, sine = np.cos(angle), np.sin(angle)
    for a in range(3):
        for b in range(3):
            rotation[a, b] = (1 - cosine) * vector[a] * vector[b] / angle**2 + cosine * (a == b)
    for a in range(3):
        rotation[(a + 2) % 3, (a + 1) % 3] += sine * vector[a] / angle
        rotation[(a + 1) % 3, (a + 2) % 3] -= sine * vector[a] / angle


@routine
def _add_turned(tensor: Array, rotation: Array, weight: float, work: Array, out: Array) -> None:
    """out += weight Q tensor Q^T. Q is the rotation, or for six rows its action on tensors."""
    size, q, product = len(tensor), work[0], work[1]
    for row in range(size):
        for column in range(size):
            i, j, k, m = _PAIRS[row, 0], _PAIRS[row, 1], _PAIRS[column, 0], _PAIRS[column, 1]
            both = rotation[i, k] * rotation[j, m] + rotation[i, m] * rotation[j, k]
            q[row, column] = (
                rotation[i, k] if size == 3 else _MANDEL[row] * _MANDEL[column] * both / 2
            )
    for row in range(size):
        for column in range(size):
            product[row, column] = 0.0
            for k in range(size):
                product[row, column] += weight * q[row, k] * tensor[k, column]
        for column in range(size):
            for k in range(size):
                out[row, column] += product[row, k] * q[column, k]


@kernel
def _means(
    start: int,
    stop: int,
    image: Array,
    tensors: Array,
    phases: Array,
    low: Array,
    high: Array,
    out: Array,
) -> None:
    """The corners are in voxels. Each voxel counts by its overlap with the box."""
    vector, rotation, work = np.empty(3), np.empty((3, 3)), np.empty((2, 6, 6))
    begin, end = np.empty(3), np.empty(3)
    for box in range(start, stop):
        for a in range(3):
            begin[a] = min(max(low[box, a], 0.0), image.shape[2 - a] - 2e-6)
            end[a] = min(max(high[box, a], begin[a] + 1e-6), image.shape[2 - a] - 1e-9)
        volume = (end[0] - begin[0]) * (end[1] - begin[1]) * (end[2] - begin[2])
        for z in range(int(begin[2]), int(end[2]) + 1):
            for y in range(int(begin[1]), int(end[1]) + 1):
                for x in range(int(begin[0]), int(end[0]) + 1):
                    overlap = 1 / volume
                    for a, first in enumerate((x, y, z)):
                        overlap *= min(end[a], first + 1) - max(begin[a], first)
                    if overlap > 1e-12:
                        _unpack(image[z, y, x], vector, rotation)
                        _add_turned(tensors[phases[box]], rotation, overlap, work, out[box])
