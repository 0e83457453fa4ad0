"""The surface of some voxels, as the points at which it crosses the lines between their centres."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scanfem.runtime.kernels import Array

_BLUR = 1.1  # voxels


class Crossings(NamedTuple):
    """One for each pair of neighbours of which one is inside."""

    points: Array  # (n, 3) in mm from the box's corner
    voxels: Array  # (n,): the flat index of the one that is inside
    axes: Array


def smoothed(voxels: Array) -> Array:
    """A two-valued image's level set. A blur G shrinks what is curved, but 2 G - G^2 does not."""
    once = ndimage.gaussian_filter(voxels.astype(np.float32), _BLUR, mode="nearest")
    return 2 * once - ndimage.gaussian_filter(once, _BLUR, mode="nearest") - 0.5


def crossings(inside: Array, values: Array, edges: Array) -> Crossings:
    """They lie where the `values` pass zero; half way where those do not tell the two apart."""
    parts = []
    for axis, stride in enumerate(np.cumprod([1, *inside.shape[:0:-1]])):
        indices = np.nonzero(np.diff(inside, axis=2 - axis))
        low = np.ravel_multi_index(indices, inside.shape)
        a, b = values.ravel()[low], values.ravel()[low + stride]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = a / (a - b)
        points = np.column_stack(indices[::-1]) + 0.5
        points[:, axis] += np.where((share > -0.3) & (share < 1.3), share.clip(0.02, 0.98), 0.5)
        parts.append((points * edges, low + stride * ~inside.ravel()[low], np.full(len(low), axis)))
    return Crossings(*map(np.concatenate, zip(*parts, strict=True)))


def normals_at(values: Array, points: Array, edges: Array) -> Array:
    """Unit gradients (n, 3) of the values, which are blurred once more."""
    blurred, places = (
        ndimage.gaussian_filter(values, _BLUR, mode="nearest"),
        points / edges - 0.5,
    )

    def at(shift: Array) -> Array:
        return ndimage.map_coordinates(blurred, (places + shift).T[::-1], order=1, mode="nearest")

    gradients = np.column_stack([at(step) - at(-step) for step in np.eye(3) / 2]) / edges
    return gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-30)
