"""A specimen's voxels, as alignment needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from scanfem.runtime.kernels import Array

_MOST_VOXELS = 3e6  # a frame needs no more


@dataclass(frozen=True, eq=False)
class VoxelShape:
    """Points are (n, 3), in mm from the box's corner."""

    voxels: Array  # booleans [z, y, x]
    edges: Array

    @cached_property
    def coarse(self) -> "VoxelShape":
        """Every few voxels, if they are many."""
        step = int(np.ceil((self.voxels.size / _MOST_VOXELS) ** (1 / 3)))
        return VoxelShape(self.voxels[*[slice(step // 2, None, step)] * 3], step * self.edges)

    def centres(self, voxels: Array) -> Array:
        """Of those that are marked."""
        return (np.argwhere(voxels)[:, ::-1] + 0.5) * self.edges

    @cached_property
    def points(self) -> Array:
        return self.centres(self.voxels)

    @cached_property
    def is_surface(self) -> Array:
        return self.voxels & ~ndimage.binary_erosion(self.voxels)

    @cached_property
    def surface(self) -> Array:
        """The outermost voxels' centres."""
        return self.centres(self.is_surface)

    @cached_property
    def smooth_surface(self) -> tuple[Array, Array, Array]:
        """Points on the blurred shape's surface, with their outward normals and their areas."""
        from skimage.measure import marching_cubes

        sigmas = 1.2 * np.maximum(np.cbrt(self.edges.prod()) / self.edges, 0.6)
        blurred = ndimage.gaussian_filter(np.pad(self.voxels, 5).astype(np.float32), sigmas[::-1])
        corners, faces, *_ = marching_cubes(
            blurred, min(0.5, blurred.max() / 2), gradient_direction="ascent"
        )
        triangles = ((corners[:, ::-1] - 4.5) * self.edges)[faces]
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
        points, areas = triangles.mean(axis=1), np.linalg.norm(normals, axis=1)
        normals *= np.sign((points * normals).sum())  # its volume is positive then
        return points, normals / (areas[:, None] + 1e-300), areas

    @cached_property
    def depths(self) -> Array:
        """[z, y, x]: the distance to the surface, in mm."""
        distances = ndimage.distance_transform_edt(np.pad(self.voxels, 1), self.edges[::-1])
        return distances[1:-1, 1:-1, 1:-1] - self.edges.min() / 2

    def largest_piece(self) -> tuple["VoxelShape", float]:
        """With its share of the voxels."""
        pieces, _ = ndimage.label(self.voxels)
        counts = np.bincount(pieces.ravel())[1:]
        return VoxelShape(pieces == 1 + counts.argmax(), self.edges), counts.max() / counts.sum()

    def sizeable_pieces(self) -> "VoxelShape":
        """Those with a twentieth of the largest one's volume, or half its length."""
        pieces, _ = ndimage.label(self.voxels)
        counts = np.bincount(pieces.ravel())[1:]
        boxes = [[side.stop - side.start for side in box] for box in ndimage.find_objects(pieces)]
        lengths = np.linalg.norm(boxes * self.edges[::-1], axis=1)
        is_kept = (counts >= counts.max() / 20) | (lengths >= lengths[counts.argmax()] / 2)
        return VoxelShape(np.append(False, is_kept)[pieces], self.edges)

    def is_at_border(self, points: Array) -> Array:
        """Whether each lies in the scan's outermost voxels."""
        return (
            (points < self.edges) | (points > self.edges * (np.array(self.voxels.shape[::-1]) - 1))
        ).any(axis=1)


def unit(vector: Array) -> Array:
    """Of length 1."""
    return vector / np.linalg.norm(vector)


def across(vector: Array, axis: Array) -> Array:
    """The part of vectors (..., 3) that is normal to a unit axis."""
    return vector - (vector @ axis)[..., None] * axis


def directions(count: int) -> Array:
    """Unit vectors that are spread evenly over the sphere, on Fibonacci's spiral."""
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]
    )


def degrees_between(a: Array, b: Array) -> float:
    """Of two lines along unit vectors."""
    return float(np.degrees(np.arccos(min(abs(float(a @ b)), 1.0))))


def frame_with(direction: Array, axis: int, next_direction: Array | None = None) -> Array:
    """New axes as columns, of which `axis` lies along a unit direction.

    The one after it lies towards `next_direction`; without one, the axes turn as little as they
    can.
    """
    from scipy.spatial.transform import Rotation

    if next_direction is None:
        direction = direction * (np.sign(direction[axis]) or 1)
        return Rotation.align_vectors(direction, np.eye(3)[axis])[0].as_matrix()
    second = unit(across(next_direction, direction))
    return np.roll(np.column_stack([direction, second, np.cross(direction, second)]), axis, axis=1)
