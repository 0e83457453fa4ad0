"""A box of new voxels, turned against the scan's."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement

_AS_IT_IS = 0.004  # radians: so small a turn is not worth the blur of resampling


class Regridding(NamedTuple):
    """Triples are x, y, z along the new axes, in mm or voxels."""

    axes: Array  # the columns are the new axes, along the old ones
    low: Array  # the new box's corner, from the old box's
    counts: Array
    edges: Array
    old_edges: Array

    @classmethod
    def around(cls, points: Array, axes: Array, old_edges: Array) -> "Regridding":
        """With a voxel to spare round those centres. Quarter turns keep the voxels as they are."""
        edges = np.full(3, np.cbrt(old_edges.prod()))
        if abs(axes - axes.round()).max() >= _AS_IT_IS:
            # It is centred on them, so that a mirror image gets the mirrored box.
            low, high = (points @ axes).min(axis=0), (points @ axes).max(axis=0)
            counts = np.ceil((high - low) / edges).astype(int) + 3
            return cls(axes, (low + high - counts * edges) / 2, counts, edges, old_edges)
        axes = axes.round() + 0.0
        edges = old_edges @ abs(axes)
        places = points @ axes / edges
        first, last = np.floor(places.min(axis=0)) - 1, np.floor(places.max(axis=0)) + 1
        return cls(axes, first * edges, (last - first + 1).astype(int), edges, old_edges)

    @property
    def is_exact(self) -> bool:
        return bool((self.axes == self.axes.round()).all())

    def between(self, axis: int, start: int, stop: int) -> "Regridding":
        """With those layers along an axis, which may lie beyond its own."""
        along = np.arange(3) == axis
        return self._replace(
            low=self.low + along * start * self.edges,
            counts=np.where(along, stop - start, self.counts),
        )

    def to_new(self, points: Array) -> Array:
        """From the old box's coordinates."""
        return points @ self.axes - self.low

    def placement(self, old: Placement) -> Placement:
        return Placement(old.to_world(self.axes @ self.low), old.direction @ self.axes)

    def resampled(self, image: Array, degree: int, outside: float | None = None) -> Array:
        """By splines of that degree. Beyond the old box it is `outside`, or as at its faces."""
        matrix = self.axes * self.edges / self.old_edges[:, None]
        offset = self.axes @ (self.low + self.edges / 2) / self.old_edges - 0.5
        return ndimage.affine_transform(
            image,
            matrix[::-1, ::-1],
            offset[::-1],
            tuple(self.counts[::-1]),
            order=0 if self.is_exact else degree,
            mode="nearest" if outside is None else "grid-constant",
            cval=outside or 0.0,
        )

    def resampled_mask(self, voxels: Array) -> Array:
        """Booleans."""
        return self.resampled(voxels.astype(np.float32), 1, 0.0) > 0.5

    def resampled_labels(self, labels: Array) -> Array:
        """Each new voxel gets the label that has most of it."""
        best, found = (
            np.zeros(self.counts[::-1], np.float32),
            np.zeros(self.counts[::-1], labels.dtype),
        )
        for label in np.unique(labels):
            share = self.resampled((labels == label).astype(np.float32), 1)
            found[share > best], best = label, np.maximum(best, share)
        return found
