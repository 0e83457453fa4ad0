"""The volume of a level set's solid, and the level at which a mask keeps its voxel count."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.tessellation import Subcell, load_subcell, new_subcell, subcell_volume
from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import parallel_map, spans
from scanfem.scan.split import (
    Image,
    count_nonzero,
    held,
    own_span,
    ranks_of,
)

_SLAB = 32


def solid_volume(level_set: ImageLevelSet) -> float:
    """The tessellated volume in mm^3, loose pieces included."""
    x, y, z = (level_set.nodes(axis) for axis in range(3))
    own = level_set.own_part

    def slab_volume(span: tuple[int, int]) -> float:
        start, stop = span
        planes = z[start : stop + 1]
        values = own.sample(x, y, planes)
        return _tessellated_volume(values, np.diff(x), np.diff(y), np.diff(planes), new_subcell())

    volumes = parallel_map(slab_volume, _own_layers(level_set.image))
    return float(ranks_of(level_set.image).reduce(sum(volumes, 0.0)))


def _own_layers(image: Image) -> list[tuple[int, int]]:
    """Spans of the layers of subcells: one below each slice's centre, and one above the last."""
    start, stop = own_span(image)
    return spans(stop + (start < stop == len(image)), _SLAB, start)


def mask_level_set(
    mask: Image, voxel_size: tuple[float, float, float], smooth: float
) -> ImageLevelSet:
    """The level set of a boolean mask whose solid has the volume of the mask's true voxels."""
    from scipy.optimize import brentq

    level_set = ImageLevelSet(mask, voxel_size, 0.5, smooth)
    voxels = count_nonzero(mask)
    if voxels in (0, mask.size):
        return level_set

    def blurred_volume(level: float) -> float:
        return solid_volume(replace(level_set, level=level, voxel_size=(1, 1, 1)))

    volume = blurred_volume if smooth else _volume_by_patterns(mask)

    def excess(level: float) -> float:
        if level in (0, 1):  # nothing is measured at the bracket's ends: only the signs matter
            return voxels if level == 0 else -voxels
        surplus = volume(level) - voxels
        return 0.0 if abs(surplus) < 1e-7 * voxels else surplus

    return replace(level_set, level=brentq(excess, 0, 1, xtol=1e-7))


def _volume_by_patterns(mask: Image) -> Callable[[float], float]:
    """Without blur there are only 256 kinds of subcell: count them once, for all levels."""
    start, stop = own_span(mask)
    near = np.ascontiguousarray(held(mask, np.arange(max(start - 1, 0), stop)))
    parts = parallel_map(lambda span: _count_patterns(*span, near), _own_layers(mask))
    counts = ranks_of(mask).reduce(sum(parts, np.zeros(256)))
    patterns = (np.arange(256)[:, None] >> np.arange(8) & 1).reshape(256, 2, 2, 2)
    # Stacked along z they form one grid; the subcells between two patterns get no weight.
    stack = patterns.reshape(512, 2, 2)
    weights = np.zeros(511)
    weights[::2] = counts
    return lambda level: _tessellated_volume(
        stack - level, np.ones(1), np.ones(1), weights, new_subcell()
    )


@kernel
def _count_patterns(start: int, stop: int, mask: Array) -> Array:
    """[256]: the volume, in voxels, of the subcells that have each pattern of solid corners.

    Bit c of a pattern is corner c. Subcells lie between voxel centres, so those at the box's faces
    are half as thick. `start` and `stop` count their layers along z.
    """
    nz, ny, nx = mask.shape
    counts = np.zeros(256)
    for k in range(start, stop):
        k0, k1 = max(k - 1, 0), min(k, nz - 1)
        for j in range(ny + 1):
            j0, j1 = max(j - 1, 0), min(j, ny - 1)
            section = (0.5 if k0 == k1 else 1.0) * (0.5 if j0 == j1 else 1.0)
            before = 0
            for i in range(nx + 1):
                x = min(i, nx - 1)
                after = mask[k0, j0, x] + 4 * mask[k0, j1, x] + 16 * mask[k1, j0, x]
                after += 64 * mask[k1, j1, x]
                if i == 0 or i == nx:
                    counts[3 * after] += section / 2
                else:
                    counts[before + 2 * after] += section
                before = after
    return counts


@kernel
def _tessellated_volume(values: Array, dx: Array, dy: Array, dz: Array, subcell: Subcell) -> float:
    """The sum of dx[i] dy[j] dz[k] times the solid's share of subcell (i, j, k) of `values`."""
    volume = 0.0
    for k in range(len(dz)):
        for j in range(len(dy)):
            for i in range(len(dx)):
                solid = load_subcell(subcell, values, i, j, k)
                if solid:
                    share = 1.0 if solid == 8 else subcell_volume(subcell)
                    volume += dx[i] * dy[j] * dz[k] * share
    return volume
