"""Brings an image onto the voxels of another whose grid it shares, with no interpolation."""

from itertools import product
from typing import NamedTuple

import numpy as np

from scanfem.scan.placement import HeaderGrid
from scanfem.scan.split import (
    Image,
    SplitImage,
    scattered,
)
from scanfem.scan.window import Window

_TOLERANCE = 0.25  # of a voxel, at the image's corners: headers hold rounded numbers


class IndexMap(NamedTuple):
    """How an image lies on a target's voxels. Tuples run over the target's x, y and z."""

    axes: tuple[int, ...]  # the image's axis that runs along each
    is_reversed: tuple[bool, ...]
    start: tuple[int, ...]  # the target's index of the image's lowest corner
    shape: tuple[int, ...]

    @property
    def reorders(self) -> bool:
        return self.axes != (0, 1, 2) or any(self.is_reversed)

    def fills(self, shape: tuple[int, ...]) -> bool:
        """Whether the image and a target of that shape have the same box."""
        return self.start == (0, 0, 0) and self.shape == shape

    def overlaps(self, shape: tuple[int, ...]) -> bool:
        """Whether they share more than a single layer of voxels along each axis."""
        stop = np.minimum(np.add(self.start, self.shape), shape)
        shared = stop - np.maximum(self.start, 0)
        return bool((shared >= np.minimum(2, np.minimum(self.shape, shape))).all())

    def resampled(self, image: Image, window: Window) -> Image:
        """The image [z, y, x] on a window of the target; zero where it does not reach."""
        if not isinstance(image, SplitImage):
            return self._resampled(image, window)
        if not self.reorders and self.fills(window.whole):
            return image[window.zyx]
        ranks = image.ranks
        whole = image.fetched(np.arange(0 if ranks.rank else len(image)))
        return scattered(None if ranks.rank else self._resampled(whole, window), ranks)

    def _resampled(self, array: np.ndarray, window: Window) -> np.ndarray:
        reversed_axes = tuple(axis for axis in range(3) if self.is_reversed[axis])
        array = np.flip(array.T.transpose(self.axes), reversed_axes).T
        offset = np.subtract(self.start, window.start)[::-1]
        low = np.clip(offset, 0, window.shape)
        high = np.clip(offset + array.shape, 0, window.shape)
        placed = np.zeros(window.shape, array.dtype)
        if (high > low).all():
            part = array[tuple(map(slice, low - offset, high - offset))]
            placed[tuple(map(slice, low, high))] = part
        return placed


def index_map(
    grid: HeaderGrid, shape: tuple[int, ...], target: HeaderGrid, target_shape: tuple[int, ...]
) -> IndexMap | None:
    """None unless each voxel centre of `grid` is one of `target`'s. Shapes are x, y, z."""
    if mapping := _index_map(grid, shape, target):
        return mapping
    # The headers may be in different units. Only boxes that then coincide prove it.
    scale = np.cbrt(target.spacing.prod() / grid.spacing.prod())
    if grid.has_unit and target.has_unit:  # one of them may have been assumed
        scale = 10 ** np.round(np.log10(scale))
    scaled = grid._replace(origin=scale * grid.origin, spacing=scale * grid.spacing)
    mapping = _index_map(scaled, shape, target)
    return mapping if mapping and mapping.fills(target_shape) else None


def _index_map(grid: HeaderGrid, shape: tuple[int, ...], target: HeaderGrid) -> IndexMap | None:
    # The target's index of the image's voxel i is `matrix @ i + offset`.
    to_index = np.linalg.pinv(np.nan_to_num(target.direction * target.spacing))
    matrix = to_index @ (grid.direction * grid.spacing)
    offset = to_index @ (grid.origin - target.origin)
    permutation, shift = matrix.round(), offset.round()
    if not np.array_equal(permutation @ permutation.T, np.eye(3)):
        return None
    corners = np.array(list(product(*((0, count - 1) for count in shape))))
    landed = corners @ permutation.T + shift
    if not abs(corners @ matrix.T + offset - landed).max() <= _TOLERANCE:
        return None
    axes = abs(permutation).argmax(axis=1).tolist()
    return IndexMap(
        tuple(axes),
        tuple((permutation.sum(axis=1) < 0).tolist()),
        tuple(int(index) for index in landed.min(axis=0)),
        tuple(shape[axis] for axis in axes),
    )
