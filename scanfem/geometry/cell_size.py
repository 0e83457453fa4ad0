"""The cells of the background grid: their default size, and where they end."""

import numpy as np

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.thickness import Thickness, thickness_of
from scanfem.runtime.kernels import Array

_SIZES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0)  # voxels: a default is one of these
REFINED_SIZES = (0.25, 0.35, 0.5, 0.7, *_SIZES)
_OF_SOLID, _OF_PORES = 0.42, 0.55  # of their thickness: such cells are within about 2 %
_MOST_FOR_PORES = 1.2e6  # cells; a rock's narrow pores would otherwise outgrow a laptop
_LARGEST, _WITH_VARYING_MATERIAL = 8.0, 3.0
_MOST = 6e6  # cells, which take about 16 GB
FEWEST_ACROSS = 24  # cells


def _rounded_down(voxels: float) -> float:
    return max(size for size in _SIZES if size <= max(voxels * (1 + 1e-9), 1))


def _mean_side(level_set: ImageLevelSet) -> float:
    """Of the box, in shortest voxel edges."""
    edges = np.divide(level_set.voxel_size, min(level_set.voxel_size))
    return float(level_set.image.size * edges.prod()) ** (1 / level_set.dimension)


def scan_cell_size(level_set: ImageLevelSet, thickness: Thickness, material_varies: bool) -> float:
    """The default, in shortest voxel edges, from the thickness of the solid and of its pores."""
    edge, side = min(level_set.voxel_size), _mean_side(level_set)
    solid, pores, fraction = thickness
    # A few pores cannot change the stiffness much, however badly they are resolved.
    for_pores = _OF_PORES * pores / edge * max(0.1 / max(1 - fraction, 1e-9), 1) ** 0.5

    def finest_with(most: float) -> float:
        """Cells hold solid if they lie in it, or near enough to its surface."""
        density = 2 * fraction / (solid or np.inf) * edge
        counts = (
            (side / h) ** level_set.dimension * min(fraction + 0.8 * h * density, 1) for h in _SIZES
        )
        return next((h for h, n in zip(_SIZES, counts, strict=True) if n <= most), _SIZES[-1])

    limits = (
        _OF_SOLID * solid / edge,
        max(for_pores, finest_with(_MOST_FOR_PORES)),
        max(side / FEWEST_ACROSS, min(side / 12, 2)),
        _WITH_VARYING_MATERIAL if material_varies else _LARGEST,
    )
    return max(_rounded_down(min(limits)), finest_with(_MOST))


def flow_cell_size(pores: ImageLevelSet) -> float:
    """The default for a flow."""
    edge, side = min(pores.voxel_size), _mean_side(pores)
    wanted = _OF_PORES * thickness_of(pores).solid / edge
    return _rounded_down(min(wanted, max(side / FEWEST_ACROSS, 2), _LARGEST))


def voxel_knots(
    shape: tuple[int, ...], voxel_size: tuple[float, ...], cell_size: float
) -> tuple[Array, ...]:
    """The borders in mm of near-cubic cells whose edge is `cell_size` shortest voxel edges.

    Cells of a voxel or more end at voxel centres. Each subcell then lies between eight centres,
    where the level set is exactly trilinear, and the solid is the same for every such cell size.
    """
    knots = []
    for count, edge in zip(shape, voxel_size, strict=True):
        voxels = max(cell_size * min(voxel_size) / edge, min(cell_size, 1))
        positions = np.linspace(0, count, max(round(count / voxels), 1) + 1)
        if count == 1:  # a 2-D image has one layer of cells
            positions = positions[[0, -1]]
        elif voxels >= 1:
            positions[1:-1] = np.floor(positions[1:-1] + 1e-9) + 0.5
        knots.append(positions * edge)
    return tuple(knots)


def cell_counts(size: Array, cell_size: float) -> Array:
    """The cells along each axis of a box, as floats."""
    return np.maximum(np.round(size / cell_size), 1)


def uniform_knots(size: Array, cell_size: float) -> tuple[Array, ...]:
    """The borders in mm of equal cells. A plane box gets one layer of them, 1 mm thick."""
    counts = cell_counts(size, cell_size).astype(int)
    knots = [np.linspace(0, length, n + 1) for length, n in zip(size, counts, strict=True)]
    return tuple(knots) if len(size) == 3 else (*knots, np.array([0.0, 1.0]))
