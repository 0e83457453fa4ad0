"""The signed distance to a closed surface of triangles, at the centres of voxels."""

import numpy as np
from scipy.ndimage import maximum_filter

from scanfem.runtime.kernels import Array, kernel, subroutine

_REACH = 2.0  # longest voxel edges: the level set needs no larger distance
# Rays pass this far beside the voxels' centres, in voxels, so that they meet no edge of a facet.
_ASIDE_Y, _ASIDE_Z = 1e-6 * np.sqrt(2), 1e-6 * np.sqrt(3)

Point = tuple[float, float, float]


def signed_distances(
    triangles: Array, is_surface: Array, edges: Array, shape: tuple[int, ...]
) -> tuple[Array, bool]:
    """[z, y, x] in mm, positive inside; and whether facets lie deep in the solid.

    `triangles` is [facet, corner, axis], from the first voxel's centre. Only those that
    `is_surface` marks count for the distance.
    """
    reach, turns = _REACH * edges.max(), np.zeros(shape, np.int8)
    distances = np.full(shape, reach, np.float32)
    _lower_distances(triangles[is_surface], edges, reach, distances)
    _add_crossings(triangles / edges, turns)
    is_outside = np.cumsum(turns, axis=2, dtype=np.int8) == 0  # by the winding number
    # Where shells touch or overlap, facets lie within the solid. They must not crack it.
    distances[~is_outside] = np.maximum(distances[~is_outside], 1e-6 * reach)
    is_deep = ~maximum_filter(is_outside, 3)
    has_joints = bool((distances[is_deep] < 0.51 * edges.min()).any())
    distances[is_deep] = np.maximum(distances[is_deep], edges.min())
    return np.negative(distances, out=distances, where=is_outside), has_joints


@subroutine
def _less(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@subroutine
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def _corners(triangle: Array) -> tuple[Point, Point, Point]:
    a, b, c = triangle[0], triangle[1], triangle[2]
    return (a[0], a[1], a[2]), (b[0], b[1], b[2]), (c[0], c[1], c[2])


@subroutine
def _span(triangle: Array, axis: int, reach: float, edge: float, count: int) -> range:
    """The voxels whose centres lie within `reach` of it along an axis."""
    a, b, c = triangle[0, axis], triangle[1, axis], triangle[2, axis]
    low, high = (min(a, b, c) - reach) / edge, (max(a, b, c) + reach) / edge
    return range(max(int(np.ceil(low)), 0), min(int(np.floor(high)) + 1, count))


@kernel
def _lower_distances(triangles: Array, edges: Array, reach: float, distances: Array) -> None:
    """To that of a facet's plane where a voxel lies over the facet, and else of its edges."""
    nz, ny, nx = distances.shape
    for triangle in triangles:
        corners = _corners(triangle)
        normal = _cross(_less(corners[1], corners[0]), _less(corners[2], corners[0]))
        length = np.sqrt(_dot(normal, normal))
        for k in _span(triangle, 2, reach, edges[2], nz):
            for j in _span(triangle, 1, reach, edges[1], ny):
                for i in _span(triangle, 0, reach, edges[0], nx):
                    point = (i * edges[0], j * edges[1], k * edges[2])
                    height = abs(_dot(_less(point, corners[0]), normal)) / length
                    if height >= distances[k, j, i]:
                        continue
                    is_over, nearest = length > 0, reach**2
                    for side in range(3):
                        along = _less(corners[(side + 1) % 3], corners[side])
                        offset = _less(point, corners[side])
                        is_over &= _dot(_cross(along, offset), normal) >= 0
                        share = min(max(_dot(offset, along) / _dot(along, along), 0.0), 1.0)
                        gap = _less(offset, (share * along[0], share * along[1], share * along[2]))
                        nearest = min(nearest, _dot(gap, gap))
                    found = height if is_over else np.sqrt(nearest)
                    distances[k, j, i] = min(distances[k, j, i], found)


@kernel
def _add_crossings(triangles: Array, turns: Array) -> None:
    """Add 1 or -1, by the way that a facet faces, where it crosses a row of voxels along x.

    Coordinates are in voxels. The crossing counts for the first centre beyond it.
    """
    nz, ny, nx = turns.shape
    for triangle in triangles:
        a, b, c = _corners(triangle)
        for k in _span(triangle, 2, 1e-3, 1.0, nz):
            for j in _span(triangle, 1, 1e-3, 1.0, ny):
                ray = (0.0, j + _ASIDE_Y, k + _ASIDE_Z)
                p, q, r = _less(a, ray), _less(b, ray), _less(c, ray)
                u, v, w = _cross(q, r)[0], _cross(r, p)[0], _cross(p, q)[0]  # barycentric
                if min(u, v, w) > 0 or max(u, v, w) < 0:
                    i = max(int(np.ceil((u * a[0] + v * b[0] + w * c[0]) / (u + v + w))), 0)
                    if i < nx:
                        turns[k, j, i] += 1 if u > 0 else -1
