"""How thick a scan's solid and pores are, from a few planes through it."""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.runtime.kernels import Array

_PLANES = 3  # in each half of each axis


class Thickness(NamedTuple):
    """Twice the volume over the surface, in mm: a plate's thickness, or a rod's radius."""

    solid: float
    pores: float
    solid_fraction: float


def thickness_of(level_set: ImageLevelSet) -> Thickness:
    """Estimate the thicknesses by counting intercepts, as in stereology.

    Lines cross a surface half as often for each mm as it has mm^2 in each mm^3. The planes are
    symmetric, so turning or mirroring the scan changes nothing.
    """
    centres = [level_set.nodes(axis)[1:-1] for axis in range(3)]
    fractions, crossings = [], np.zeros(3)
    planes = [centres] if level_set.dimension == 2 else _planes(centres)
    for plane in planes:
        solid = level_set.sample(*plane) > 0
        fractions.append(solid.mean())
        crossings += [np.diff(solid, axis=2 - axis).sum() / solid.size for axis in range(3)]
    # Two of the planes' three kinds run along each axis.
    crossings /= max(2 * len(planes) // 3, 1) * np.array(level_set.voxel_size)
    # The first holds for a surface that faces all ways alike, the second for parallel plates.
    density = float(max(crossings.mean(), np.linalg.norm(crossings) / 2))
    fraction = float(np.mean(fractions))
    if not density:
        return Thickness(np.inf, np.inf, fraction)
    return Thickness(fraction / density, (1 - fraction) / density, fraction)


def _planes(centres: list[Array]) -> list[list[Array]]:
    """The x, y and z of the voxels' centres on each."""
    planes = []
    for normal, along in enumerate(centres):
        layers = ((np.arange(_PLANES) + 0.5) / (2 * _PLANES) * len(along)).astype(int)
        for layer in (*layers, *(len(along) - 1 - layers)):
            planes.append([c[[layer]] if axis == normal else c for axis, c in enumerate(centres)])
    return planes
