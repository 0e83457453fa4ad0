"""The level set: a function on a box that is positive in the solid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from scanfem.runtime.kernels import Array, kernel
from scanfem.scan.split import (
    Image,
    SplitImage,
    held,
    own_span,
)


class LevelSet(Protocol):
    """A function that is positive in the solid. Coordinates are mm from the box's corner."""

    def nodes(self, axis: int) -> Array:
        """Rising coordinates, from 0 to the box's length, between which it is trilinear."""

    def sample(self, x: Array, y: Array, z: Array) -> Array:
        """Its values [z, y, x] on a grid of rising coordinates."""


@dataclass(frozen=True, eq=False)
class ImageLevelSet:
    """`sign * (blurred image - level)`, trilinear between voxel centres.

    Blurring happens on each call to `sample`, so no float copy of the image is ever whole. If
    the image is shared out among ranks, `sample` is collective, and `held` gives one that is not.
    """

    image: Image
    voxel_size: tuple[float, float, float]
    level: float
    smooth: float
    sign: float = 1.0
    mask: Image | None = None  # voxels outside it are void

    def nodes(self, axis: int) -> Array:
        count = self.image.shape[2 - axis]
        return np.concatenate([[0], np.arange(count) + 0.5, [count]]) * self.voxel_size[axis]

    @property
    def dimension(self) -> int:
        """Only a 2-D image may be a single slice."""
        return 2 if len(self.image) == 1 else 3

    @property
    def halo(self) -> int:
        """The slices either side of a point on which its value may depend."""
        return int(4 * self.smooth + 0.5) + 4

    def held(self, z: Array) -> "ImageLevelSet":
        """With the slices `z` on this rank. It is right further than `halo` from any other."""
        if not isinstance(self.image, SplitImage):
            return self
        mask = None if self.mask is None else held(self.mask, z)
        return replace(self, image=held(self.image, z), mask=mask)

    @property
    def own_part(self) -> "ImageLevelSet":
        """Right throughout this rank's slices."""
        return self._own_part if isinstance(self.image, SplitImage) else self

    @cached_property
    def _own_part(self) -> "ImageLevelSet":
        start, stop = own_span(self.image)
        return self.held(
            np.arange(max(start - self.halo, 0), min(stop + self.halo, len(self.image)))
        )

    def owns(self, z: Array) -> Array:
        """Booleans: whether each height lies in this rank's slices."""
        start, stop = own_span(self.image)
        slices = np.minimum(z // self.voxel_size[2], len(self.image) - 1)
        return (slices >= start) & (slices < stop)

    def sample(self, x: Array, y: Array, z: Array) -> Array:
        if not len(z):
            return np.zeros((0, len(y), len(x)))
        if isinstance(self.image, SplitImage):
            return self.image.ranks.joined(self.own_part.sample(x, y, z[self.owns(z)]))
        if self.mask is not None:
            return self._sample_in_mask(self.mask, x, y, z)
        taps = [self._taps(axis, at) for axis, at in enumerate((x, y, z))]
        window = tuple(slice(voxels.min(), voxels.max() + 1) for voxels, _ in taps[::-1])
        # The level goes first, so that a plateau at the level stays exactly zero.
        block = np.subtract(self.image[window], self.level, dtype=np.float64, order="C")
        (along_x, wx), (along_y, wy), (along_z, wz) = ((v - v.min(), w) for v, w in taps)
        return resample(block, along_x, wx * self.sign, along_y, wy, along_z, wz)

    def is_at_mask(self, points: Array) -> Array:
        """Whether each point lies between a voxel of the mask and one outside it."""
        if self.mask is None:
            return np.zeros(len(points), bool)
        places = (points / self.voxel_size - 0.5)[:, ::-1]
        ends = np.clip([np.floor(places + 1e-6), np.ceil(places - 1e-6)], 0, None).astype(int)
        ends = np.minimum(ends, np.subtract(self.mask.shape, 1))
        return ~(self.mask[tuple(ends[0].T)] & self.mask[tuple(ends[1].T)])

    def _sample_in_mask(self, mask: Array, *at: Array) -> Array:
        """Outside the mask values mirror their neighbours inside, so the solid ends half way."""
        from scipy.ndimage import generate_binary_structure, maximum_filter

        edges = self.voxel_size
        spans = [
            slice(max(int(c[0] / h) - 2, 0), int(c[-1] / h) + 3)
            for c, h in zip(at, edges, strict=True)
        ]
        values = replace(self, mask=None).sample(*(self.nodes(a)[1:-1][spans[a]] for a in range(3)))
        inside = mask[tuple(spans[::-1])]
        nearby = maximum_filter(
            np.maximum(values, 0) * inside, footprint=generate_binary_structure(3, 1)
        )
        block = ImageLevelSet(
            np.where(inside, values, np.minimum(values, -nearby)), edges, 0.0, 0.0
        )
        return block.sample(
            *(c - span.start * h for c, span, h in zip(at, spans, edges, strict=True))
        )

    def _taps(self, axis: int, coordinates: Array) -> tuple[Array, Array]:
        """Voxels and weights [coordinate, tap] that blur and interpolate along one axis."""
        last = self.image.shape[2 - axis] - 1
        position = np.clip(coordinates / self.voxel_size[axis] - 0.5, 0, last)
        nearest = np.round(position)
        position = np.where(abs(position - nearest) < 1e-9, nearest, position)
        below = np.floor(position).astype(np.int64)
        share = (position - below)[:, None]

        radius = int(4 * self.smooth + 0.5)
        bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (self.smooth or 1)) ** 2)
        bell /= bell.sum()
        if share.any():
            weights = (1 - share) * np.append(bell, 0) + share * np.append(0, bell)
        else:
            weights = np.tile(bell, (len(below), 1))
        return np.clip(below[:, None] - radius + np.arange(weights.shape[1]), 0, last), weights


@kernel
def resample(
    block: Array, along_x: Array, wx: Array, along_y: Array, wy: Array, along_z: Array, wz: Array
) -> Array:
    """A separable filter of `block` [z, y, x], applied along z, then y, then x:

    values[k, j, i] = sum over taps a, b, c of
        wz[k, c] wy[j, b] wx[i, a] block[along_z[k, c], along_y[j, b], along_x[i, a]]
    """
    _, rows, columns = block.shape
    values = np.empty((len(wz), len(wy), len(wx)))
    plane = np.empty((rows, columns))
    line = np.empty(columns)
    for k in range(len(wz)):
        for j in range(rows):
            target = plane[j]
            target[:] = 0.0
            for tap in range(wz.shape[1]):
                weight, source = wz[k, tap], block[along_z[k, tap], j]
                for i in range(columns):
                    target[i] += weight * source[i]
        for j in range(len(wy)):
            line[:] = 0.0
            for tap in range(wy.shape[1]):
                weight, source = wy[j, tap], plane[along_y[j, tap]]
                for i in range(columns):
                    line[i] += weight * source[i]
            for i in range(len(wx)):
                total = 0.0
                for tap in range(wx.shape[1]):
                    total += wx[i, tap] * line[np.uint64(along_x[i, tap])]
                values[k, j, i] = total
    return values
