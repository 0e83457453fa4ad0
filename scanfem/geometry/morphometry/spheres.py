"""Local thickness: the diameter of the largest inscribed sphere that holds a point.

That is Hildebrand and Ruegsegger's (1997). Spheres with their centres and radii on whole voxels are
up to a voxel too thin, so here they touch points between the voxels, and their centres are free.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scanfem.runtime.kernels import Array, kernel, routine
from scanfem.runtime.threads import parallel_for

_MOST_WORK = 2e8  # pairs of a sphere and a voxel in it; with more, the mean is of every few voxels
_DENSE = 6.0  # larger spheres are thinned out at random, to about this many across a radius
_CONTAINED = 0.9  # a voxel whose neighbour is deeper by this share of their distance has no sphere
_RIDGE = 0.5  # the depth rises less steeply than this from a point on one
_ROUGH = 0.8  # voxels: from the crests of a two-valued surface to its troughs
_SCATTER = np.sqrt([2, 3, 5])


class Walls(NamedTuple):
    """The points that spheres may not hold, sorted by a voxel beside each."""

    points: Array  # (n, 3) in mm; (n, 6) with their normals, if they are rough
    starts: Array  # [wall voxel]: its first point; and at last their number
    nearest: Array  # [z, y, x]: the wall voxel that is nearest
    edges: Array

    @classmethod
    def of(cls, points: Array, voxels: Array, shape: tuple[int, ...], edges: Array) -> "Walls":
        """`voxels` are the points' flat indices."""
        order = np.argsort(voxels, kind="stable")
        walls, starts = np.unique(voxels[order], return_index=True)
        numbers = np.full(shape, -1, np.int32)
        numbers.ravel()[walls] = np.arange(len(walls))
        indices = ndimage.distance_transform_edt(numbers < 0, edges[::-1], False, True)
        return cls(points[order], np.append(starts, len(order)), numbers[tuple(indices)], edges)


class Spheres(NamedTuple):
    """Those that no other one holds."""

    centres: Array
    radii: Array
    slopes: Array  # the steepest rise of the depth from there: 0 on a ridge, and 1 on a flank

    @property
    def mid_axes(self) -> Array:
        """The centres on ridges, and on the box's faces where the ridge lies beyond them."""
        return self.centres[(self.slopes < _RIDGE) | (self.slopes > _CONTAINED)]


def local_thickness(inside: Array, walls: Walls, thins: bool = True) -> tuple[float, Spheres]:
    """Its mean over the voxels that are `inside`, in mm. It `thins` large spheres out."""
    depths = np.zeros(inside.shape, np.float32)
    parallel_for(_depths, len(inside), 4, inside, walls, depths)
    rows = np.concatenate(parallel_for(_spheres, len(inside), 4, walls, depths, thins))
    spheres = Spheres(rows[:, :3], rows[:, 3], rows[:, 4])
    # A sphere that would grow on beyond the box is of unknown size, and so are the voxels in it.
    rows = rows[rows[:, 4] <= _CONTAINED] if (rows[:, 4] <= _CONTAINED).any() else rows
    work = 4 * (rows[:, 3] ** 3).sum() / walls.edges.prod()
    stride = int(np.ceil(np.cbrt(work / _MOST_WORK))) or 1
    # The rows are staggered, so that they do not fall in step with a regular structure.
    sums = parallel_for(_summed_radii, len(inside), 16, rows, depths, walls.edges, stride)
    total, count = np.sum(sums, axis=0)
    return float(2 * total / max(count, 1)), spheres


@routine
def _gather(walls: Walls, x: int, y: int, z: int, seen: Array, near: Array) -> int:
    """The points of the walls nearest to a voxel and its neighbours. Returns their count."""
    (nz, ny, nx), found, count = walls.nearest.shape, 0, 0
    for k in range(max(z - 1, 0), min(z + 2, nz)):
        for j in range(max(y - 1, 0), min(y + 2, ny)):
            for i in range(max(x - 1, 0), min(x + 2, nx)):
                wall, is_new = walls.nearest[k, j, i], True
                for earlier in range(found):
                    is_new &= seen[earlier] != wall
                if is_new:
                    seen[found], found = wall, found + 1
                    for point in range(walls.starts[wall], walls.starts[wall + 1]):
                        for a in range(walls.points.shape[1]):
                            near[a, count] = walls.points[point, a]
                        count += 1
    return count


@routine
def _distance(near: Array, count: int, x: float, y: float, z: float) -> float:
    least = np.inf
    for n in range(count):
        least = min(least, (near[0, n] - x) ** 2 + (near[1, n] - y) ** 2 + (near[2, n] - z) ** 2)
    return np.sqrt(least)


@routine
def _mean_radius(near: Array, count: int, centre: Array, reach: float) -> float:
    """The mean distance to the tangent planes of the points within reach."""
    total = found = 0.0
    for n in range(count):
        x, y, z = near[0, n] - centre[0], near[1, n] - centre[1], near[2, n] - centre[2]
        if x * x + y * y + z * z < reach * reach:
            total, found = total + abs(x * near[3, n] + y * near[4, n] + z * near[5, n]), found + 1
    return total / found


@routine
def _touches_at_border(
    near: Array, count: int, centre: Array, reach: float, shape: tuple[int, ...], h: Array
) -> bool:
    """Whether a point within reach is the last of its wall before the box ends."""
    for n in range(count):
        x, y, z = near[0, n] - centre[0], near[1, n] - centre[1], near[2, n] - centre[2]
        if x * x + y * y + z * z < reach * reach:
            for a in range(3):
                if not h[a] < near[a, n] < (shape[2 - a] - 1) * h[a]:
                    return True
    return False


@kernel
def _depths(start: int, stop: int, inside: Array, walls: Walls, depths: Array) -> None:
    """The distance from each voxel's centre to its wall."""
    h = walls.edges
    for z in range(start, stop):
        for y in range(inside.shape[1]):
            for x in range(inside.shape[2]):
                if inside[z, y, x]:
                    wall, least = walls.nearest[z, y, x], np.inf
                    for n in range(walls.starts[wall], walls.starts[wall + 1]):
                        dx, dy = (
                            walls.points[n, 0] - (x + 0.5) * h[0],
                            walls.points[n, 1] - (y + 0.5) * h[1],
                        )
                        least = min(
                            least, dx * dx + dy * dy + (walls.points[n, 2] - (z + 0.5) * h[2]) ** 2
                        )
                    depths[z, y, x] = np.sqrt(least) + 1e-3 * h[0]


@routine
def _steepest_rise(depths: Array, x: int, y: int, z: int, steps: Array) -> float:
    (nz, ny, nx), steepest = depths.shape, 0.0
    for k in range(max(z - 1, 0), min(z + 2, nz)):
        for j in range(max(y - 1, 0), min(y + 2, ny)):
            for i in range(max(x - 1, 0), min(x + 2, nx)):
                rise = (depths[k, j, i] - depths[z, y, x]) * steps[k - z + 1, j - y + 1, i - x + 1]
                steepest = max(steepest, rise)
        if steepest > _CONTAINED:
            break
    return steepest


@routine
def _rise_out_of_box(depths: Array, x: int, y: int, z: int, steps: Array) -> float:
    """At a face of the box, the steepest rise towards it from inside."""
    (nz, ny, nx), steepest = depths.shape, 0.0
    if 0 < x < nx - 1 and 0 < y < ny - 1 and 0 < z < nz - 1:
        return steepest
    for k in range(max(z - 1, 0), min(z + 2, nz)):
        for j in range(max(y - 1, 0), min(y + 2, ny)):
            for i in range(max(x - 1, 0), min(x + 2, nx)):
                if not (0 <= 2 * x - i < nx and 0 <= 2 * y - j < ny and 0 <= 2 * z - k < nz):
                    rise = (depths[z, y, x] - depths[k, j, i]) * steps[
                        k - z + 1, j - y + 1, i - x + 1
                    ]
                    steepest = max(steepest, rise)
    return steepest


@kernel
def _spheres(start: int, stop: int, walls: Walls, depths: Array, thins: bool) -> Array:
    """Rows of x, y, z, the radius and the slope. Each centre climbs within half a voxel."""
    h, steps = walls.edges, np.zeros((3, 3, 3))
    for k, j, i in np.ndindex(3, 3, 3):
        steps[k, j, i] = 1 / (
            np.sqrt(((i - 1) * h[0]) ** 2 + ((j - 1) * h[1]) ** 2 + ((k - 1) * h[2]) ** 2) + 1e-30
        )
    rows, found = np.empty((depths[start:stop].size, 5)), 0
    seen, near = np.empty(27, np.int32), np.empty((6, 27 * 6))
    for z in range(start, stop):
        for y, x in np.ndindex(depths.shape[1], depths.shape[2]):
            slope = _steepest_rise(depths, x, y, z, steps) if depths[z, y, x] else np.inf
            chance = (
                (_DENSE * h.max() / depths[z, y, x]) ** 2
                if thins and 0 < slope <= _CONTAINED
                else 1.0
            )
            if (
                slope > _CONTAINED
                or (_SCATTER[0] * x * x + _SCATTER[1] * y * y + _SCATTER[2] * z * z) % 1 > chance
            ):
                continue
            slope = max(slope, _rise_out_of_box(depths, x, y, z, steps))
            count, centre = _gather(walls, x, y, z, seen, near), rows[found]
            centre[0], centre[1], centre[2] = (x + 0.5) * h[0], (y + 0.5) * h[1], (z + 0.5) * h[2]
            radius = _distance(near, count, centre[0], centre[1], centre[2])
            for step in (0.28, 0.14, 0.07):
                for a in range(3):
                    here, best = centre[a], centre[a]
                    for way in (-step, step):
                        centre[a] = here + way * h[a]
                        other = _distance(near, count, centre[0], centre[1], centre[2])
                        if other > radius:
                            radius, best = other, centre[a]
                    centre[a] = best
            if _touches_at_border(near, count, centre, radius + h.max() / 4, depths.shape, h):
                slope = np.inf
            if walls.points.shape[1] == 6:
                radius = max(
                    _mean_radius(near, count, centre, radius + _ROUGH * h.max()), 0.97 * radius
                )
            centre[3], centre[4], found = radius, slope, found + 1
    return rows[:found].copy()


@kernel
def _summed_radii(
    start: int, stop: int, spheres: Array, depths: Array, h: Array, stride: int
) -> tuple[float, float]:
    """Over one in stride^2 of some slices' rows: the voxels' largest radii, and their count.

    A sphere counts for a voxel that it reaches at all, as the surface is rough on that scale.
    """
    (_, ny, nx), margin, period = depths.shape, (h[0] * h[1] * h[2]) ** (1 / 3) / 2, stride * stride
    largest = np.zeros_like(depths[start:stop])
    for sphere in spheres:
        radius, reach = np.float32(sphere[3]), sphere[3] + margin
        first, last = (
            int(np.ceil((sphere[2] - reach) / h[2] - 0.5)),
            int(np.floor((sphere[2] + reach) / h[2] - 0.5)),
        )
        for z in range(max(first, start), min(last + 1, stop)):
            in_slice = reach**2 - ((z + 0.5) * h[2] - sphere[2]) ** 2
            half = np.sqrt(max(in_slice, 0.0))
            low = max(int(np.ceil((sphere[1] - half) / h[1] - 0.5)), 0)
            low += (z * (stride + 1) - low) % period
            for y in range(
                low, min(int(np.floor((sphere[1] + half) / h[1] - 0.5)) + 1, ny), period
            ):
                along = np.sqrt(max(in_slice - ((y + 0.5) * h[1] - sphere[1]) ** 2, 0.0))
                begin = max(int(np.ceil((sphere[0] - along) / h[0] - 0.5)), 0)
                row = largest[
                    z - start, y, begin : max(int(np.floor((sphere[0] + along) / h[0] + 0.5)), 0)
                ]
                for x in range(len(row)):
                    row[x] = max(row[x], radius)
    total = count = 0.0
    for z in range(start, stop):
        for y in range(z * (stride + 1) % period, ny, period):
            for x in range(nx):
                if depths[z, y, x] and largest[z - start, y, x]:
                    total, count = total + largest[z - start, y, x], count + 1
    return total, count
