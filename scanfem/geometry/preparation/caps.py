"""End caps: columns of embedding, from a flat outer face to the first bone."""

import numpy as np
from scipy import ndimage

from scanfem.runtime.kernels import Array


def cap_voxels(
    values: Array, is_solid: Array, is_loaded: Array, contour: Array, layers: int, depth: float
) -> Array:
    """Booleans, for images that have the axis first, with the cap towards its start.

    The cap ends `layers` before the first voxel that `is_loaded`. Its outline is the hull of what
    lies within `depth` of that, as far as the `contour` of the loaded part reaches. That is
    found between the voxels, from the level set's `values`: a femur's stiffness goes with its area.
    """
    from skimage.morphology import convex_hull_image

    first = np.where(is_solid.any(axis=0), is_solid.argmax(axis=0), len(is_solid))
    start = int(is_loaded.any(axis=(1, 2)).argmax())
    heights = _surface_heights(values, is_loaded)
    contact, depth = heights <= heights.min() + depth, round(depth)
    outline = convex_hull_image(contact) & ndimage.binary_fill_holes(contour.any(axis=0))
    # A column that first meets another part, such as a vertebra's arch, would load that.
    outline &= (first == is_loaded.argmax(axis=0)) | (first > start + 2 * depth)
    # It fills a hollow end plate, but not a shaft's canal.
    is_hollow = ndimage.binary_fill_holes(contact) & (first <= start + 2 * depth)
    ends = np.where(is_hollow, first, np.minimum(first, start + depth))
    layer = np.arange(len(is_solid))[:, None, None]
    return outline & (layer >= start - layers) & (layer < ends)


def _surface_heights(values: Array, is_loaded: Array) -> Array:
    """For each column, where the loaded part begins, in voxels; infinite if it has none."""
    first = is_loaded.argmax(axis=0)
    outside, inside = np.take_along_axis(values, np.array([np.maximum(first - 1, 0), first]), 0)
    before = np.full(first.shape, 0.5)
    np.divide(inside, inside - outside, out=before, where=(outside < 0) & (inside > 0))
    return np.where(is_loaded.any(axis=0), first - before, np.inf)
