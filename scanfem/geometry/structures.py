"""Periodic structures as images of the distance to their surface. Lengths are in voxels.

Each kind gives a depth that is largest in the middle of its solid. The level is then chosen for
the solid fraction.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from scanfem.base.errors import InputError
from scanfem.base.structure_settings import StructureSettings
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.shapes import Shape
from scanfem.geometry.volume import solid_volume
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map

Depth = Callable[[Array], Array]  # of points (n, 3)

_PUSHES = 1000
_STEP = 0.25  # between the points that stand for a line
_CORNERS = list(product((0.0, 1.0), repeat=3))
_FACE_CENTRES = [(*[0.5] * axis, side, *[0.5] * (2 - axis)) for axis in range(3) for side in (0, 1)]


def structure(asked: StructureSettings) -> Array:
    """[z, y, x]: positive in the solid."""
    depth, (nx, ny, nz) = _KINDS[asked.kind](asked), asked.shape
    plane = np.indices((ny, nx))[::-1].reshape(2, -1).T + 0.5

    def of_slice(z: int) -> Array:
        return depth(np.insert(plane, 2, z + 0.5, axis=1)).reshape(ny, nx).astype(np.float32)

    image = np.array(parallel_map(of_slice, range(nz)))

    def excess(level: float) -> float:
        volume = solid_volume(ImageLevelSet(image, (1, 1, 1), level, 0.0))
        return volume / image.size - asked.solid_fraction

    return image - np.float32(brentq(excess, image.min() - 1, image.max() + 1, xtol=1e-4))


def _round(points: Array, shape: tuple[int, ...]) -> Depth:
    """Minus the distance to the nearest of the points, or of their copies in the next boxes."""
    tree = KDTree(points % shape % shape, boxsize=shape)  # the first may round up to the edge
    return lambda where: -tree.query(where)[0]


def _packed(asked: StructureSettings, dimension: int) -> Array:
    """The centres of spheres or discs, pushed apart until they overlap as little as they can."""
    box, diameter = np.array(asked.shape[:dimension]), asked.feature_size
    if 2 * diameter > box.min():
        raise InputError("The box is under two diameters wide: give a smaller --feature-size.")
    each = np.pi * diameter**dimension / (2 * dimension)
    count = max(round(asked.solid_fraction * box.prod() / each), 1)
    centres = np.random.default_rng(asked.seed).random((count, dimension)) * box
    for _ in range(_PUSHES):
        one, other = KDTree(centres, boxsize=box).query_pairs(diameter, output_type="ndarray").T
        if not len(one):
            break
        gaps = (centres[one] - centres[other] + box / 2) % box - box / 2
        pushes = 0.4 * gaps * (1.005 * diameter / np.linalg.norm(gaps, axis=1, keepdims=True) - 1)
        np.add.at(centres, one, pushes)
        np.add.at(centres, other, -pushes)
        centres = centres % box % box
    return centres


def _spheres(asked: StructureSettings) -> Depth:
    return _round(_packed(asked, 3), asked.shape)


def _aligned_fibers(asked: StructureSettings) -> Depth:
    across = _round(_packed(asked, 2), asked.shape[:2])
    return lambda points: across(points[:, :2])


def _along(starts: Array, ends: Array) -> Array:
    """Points on the lines between them."""
    count = 2 + int(np.linalg.norm(ends - starts, axis=1).max() / _STEP)
    return np.linspace(starts, ends, count).reshape(-1, 3)


def _fibers(asked: StructureSettings) -> Depth:
    """As long as the box, in all directions, and passing through each other."""
    box, random = np.array(asked.shape), np.random.default_rng(asked.seed)
    each = np.pi * asked.feature_size**2 * (box.max() / 4 + asked.feature_size / 6)
    count = max(round(-np.log(1 - asked.solid_fraction) * box.prod() / each), 1)
    starts, ways = random.random((count, 3)) * box, random.normal(size=(count, 3))
    ways *= box.max() / np.linalg.norm(ways, axis=1, keepdims=True)
    return _round(_along(starts, starts + ways), asked.shape)


def _period(asked: StructureSettings) -> float:
    periods = np.divide(asked.shape, asked.feature_size)
    if not np.allclose(periods, periods.round()):
        raise InputError(
            "The box does not hold a whole number of periods: give a --feature-size that divides "
            "its --shape."
        )
    return asked.feature_size


def _gyroid(asked: StructureSettings) -> Depth:
    return Shape.gyroid(_period(asked), sheet=True)


def _lattice(nodes: list[tuple[float, ...]], asked: StructureSettings) -> Depth:
    """With a strut between each two `nodes` of the unit cell that are nearest neighbours."""
    period, pairs = _period(asked), np.array(list(combinations(nodes, 2)))
    lengths = np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1)
    starts, ends = period * pairs[np.isclose(lengths, lengths.min())].swapaxes(0, 1)
    tree = KDTree(_along(starts, ends))  # the cell's faces are mirrors, so no other strut is nearer
    return lambda points: -tree.query(points % period)[0]


_KINDS: dict[str, Callable[[StructureSettings], Depth]] = {
    "spheres": _spheres,
    "fibers": _fibers,
    "aligned-fibers": _aligned_fibers,
    "gyroid": _gyroid,
    "cubic": partial(_lattice, _CORNERS),
    "bcc": partial(_lattice, [*_CORNERS, (0.5, 0.5, 0.5)]),
    "octet": partial(_lattice, [*_CORNERS, *_FACE_CENTRES]),
}
