"""A specimen's own axis: that of a long one, or the normal of a vertebra's end plates."""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.preparation.shape import VoxelShape, degrees_between, directions, unit
from scanfem.runtime.kernels import Array

_CHECK = "check the set-up's picture"


class Alignment(NamedTuple):
    """A unit vector along the box's axes, and any doubts about it."""

    direction: Array
    warnings: list[str]


def long_axis(shape: VoxelShape) -> Alignment:
    """The line through the centroids of its middle sections, as slanted ends tilt its inertia."""
    points = shape.coarse.points - shape.coarse.points.mean(axis=0)
    variances, axes = np.linalg.eigh(points.T @ points)
    direction = axes[:, -1]
    if variances[2] < 1.2**2 * variances[1]:
        doubt = "The specimen is hardly longer than it is wide, so its axis is in doubt"
        return Alignment(direction, [f"{doubt}: {_CHECK}, or give --rotate."])
    for _ in range(5 if variances[2] > 2**2 * variances[1] else 0):
        heights = points @ direction
        low, high = np.quantile(heights, [0.2, 0.8])
        weights = np.maximum((heights - low) * (high - heights), 0)
        along = heights - np.average(heights, weights=weights)
        direction = unit((weights * along) @ points)
    return Alignment(direction, [])


def end_plate_normal(body: VoxelShape, towards_arch: Array | None) -> Alignment:
    """Of the axis about which the body is most like a cylinder, the mean normal of its two ends."""
    points, normals, areas = body.coarse.smooth_surface
    candidates, some = directions(1200)[:600], slice(None, None, 1 + len(areas) // 5000)
    squares = (normals[some] @ candidates.T) ** 2
    scores = areas[some] @ (np.exp(10 * (squares - 1)) + np.exp(-10 * squares) / 2)
    if towards_arch is not None:  # it stands out from the side
        scores *= 1 - (candidates @ towards_arch) ** 4
    direction, warnings = candidates[scores.argmax()], []
    if scores[abs(candidates @ direction) < 0.7].max() > 0.93 * scores.max():
        warnings.append(f"The body's end plates are hard to tell from its sides: {_CHECK}.")
    heights = points - np.average(points, axis=0, weights=areas)
    for _ in range(6):
        plates = []
        for way in (direction, -direction):
            weights = areas * np.maximum(normals @ way - 0.7, 0) * (heights @ way > 0)
            plates.append(_plane_normal(points, weights + 1e-12, direction))
        direction = unit(np.add(*plates))
    if (wedge := degrees_between(*plates)) > 15:
        warnings.append(
            f"The end plates are {wedge:.0f} degrees apart, as in a fractured body: {_CHECK}."
        )
    return Alignment(direction, warnings)


def _plane_normal(points: Array, weights: Array, near: Array) -> Array:
    normal = np.linalg.eigh(np.cov(points.T, aweights=weights, ddof=0))[1][:, 0]
    return normal * (np.sign(normal @ near) or 1)
