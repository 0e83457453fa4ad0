"""How much memory a job needs, before anything is meshed. The constants are fitted to peaks."""

from typing import NamedTuple

import numpy as np

from scanfem.base.settings import SpaceSettings
from scanfem.geometry.domain import Domain
from scanfem.geometry.level_set import ImageLevelSet, LevelSet
from scanfem.mesh.cut_mesh import background_grid
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE
from scanfem.runtime.threads import parallel_map
from scanfem.scan.split import (
    ranks_of,
)

_PLASTIC_POINT = 144  # its state and its tangent
_PROCESS, _WORK_SPACE = 270e6, 40e6  # bytes
_NODE_NUMBERS = 6.0  # bytes for each voxel of the box, in the voxel method
_WITH_LEVELS = 1.8  # for the leaves' second copy, and the solution before
_TIE_ENTRY = 200  # bytes for each moment of an interface
_NITSCHE_ENTRY = 400  # bytes for each pair of DOFs of an element with a Nitsche term


class Demand(NamedTuple):
    """What an analysis asks of memory, besides its mesh."""

    components: int = 0  # of the unknown field
    assembles: bool = False  # whether the whole matrix is built
    float32_moments: bool = False  # whether a large mesh may keep its moments in single precision
    yields: bool = False
    factor: float = 1.0  # over one load case with no further terms
    kept_fields: int = 0  # of other load cases, on voxels. On cut cells `factor` covers them.


class MemoryEstimate(NamedTuple):
    """In bytes."""

    fixed: float
    of_cells: float  # the part that depends on the cell size

    @property
    def total(self) -> float:
        return float(self.fixed + self.of_cells)

    def on_each(self, ranks: int, ghost_share: float) -> "MemoryEstimate":
        """Of that many ranks, whose ghost layers are each a share of the whole grid."""
        if ranks == 1:
            return self
        share = min(1 / ranks + ghost_share, 1)
        # A rank has the slices that it has read, and those of its cells.
        images = (self.fixed - _PROCESS) * (1 / ranks + share)
        return MemoryEstimate(_PROCESS + _WORK_SPACE + images, share * self.of_cells)


def immersed_memory(
    domain: Domain, settings: SpaceSettings, demand: Demand, limit: float
) -> MemoryEstimate:
    """Where a first, low estimate is above `limit` already, the solid is not looked at."""
    cell_size, depth = settings.cell_size, settings.octree_depth or 0
    assert cell_size is not None
    counts, fixed = domain.cell_counts(cell_size), _PROCESS + domain.image_bytes
    # Two slabs of the subcell grid, each one cell thick, and their copies.
    slabs = 32 * counts[:2].prod() * 4**depth * (2**depth + 1 if domain.dimension == 3 else 1)
    if fixed + slabs > limit:
        return MemoryEstimate(fixed, slabs)
    grid = background_grid(domain, cell_size, depth)
    share, dofs_per_cell = _active_share(domain.rough_level_set, grid)
    # Three quarters of the bytes are the DOFs', and 1.8 of those to a cell is typical.
    per_cell = element_bytes(settings, domain.dimension, demand) * (0.25 + dofs_per_cell / 2.4)
    model = float(np.prod(grid.shape, dtype=float)) * share * per_cell
    return MemoryEstimate(fixed, slabs + model + min(model, _WORK_SPACE))


def refined_memory(
    domain: Domain, settings: SpaceSettings, demand: Demand, elements: float
) -> float:
    """The bytes of a rank with that many elements on all levels of a refined grid together."""
    per_element = _WITH_LEVELS * element_bytes(settings, domain.dimension, demand)
    return _PROCESS + _WORK_SPACE + domain.image_bytes / domain.ranks.count + elements * per_element


def voxel_memory(domain: Domain, demand: Demand, limit: float) -> MemoryEstimate:
    """The same for the voxel method."""
    level_set, fixed = domain.rough_level_set, _PROCESS + domain.image_bytes
    x, y, z = (level_set.nodes(axis)[1:-1] for axis in range(3))
    voxels, share, nodes_per_voxel = len(x) * len(y) * len(z), 0.0, 1.0
    if fixed < limit:
        planes = (level_set.sample(x, y, z[[k]])[0] > 0 for k in _some_layers(len(z)))
        solid, nodes = np.mean([(p.sum(), _widened(np.pad(p, 1)).sum()) for p in planes], axis=0)
        share, nodes_per_voxel = solid / (len(x) * len(y)), (nodes / (solid or 1)) ** 1.5
    components = demand.components
    per_node = demand.factor * (85 + 75 * components) + demand.kept_fields * 8 * components
    per_voxel = nodes_per_voxel * per_node + demand.yields * (8 * _PLASTIC_POINT + 400)
    if demand.assembles:
        per_voxel += demand.factor * 1000 * components**2
    return MemoryEstimate(fixed + _NODE_NUMBERS * voxels, float(voxels * share * per_voxel))


def element_bytes(settings: SpaceSettings, dimension: int, demand: Demand) -> float:
    """Of the immersed method. Factors and block inverses are counted when their size is known."""
    degree, is_spline, components = settings.degree, settings.basis == "spline", demand.components
    dofs = 1.8 if is_spline else 1.3 * degree**dimension
    coupled = 0.7 * (2 * degree + 1 if is_spline else degree + 2) ** dimension
    if demand.assembles:
        per_entry = 36 * components**2
    elif settings.stabilization == "ghost" and degree < 3:  # its cycle is in single precision
        per_entry = 7
    else:
        per_entry = 24
    moments = (6 if demand.float32_moments else 18) * (2 * degree + 1) ** dimension
    points = max(degree + (not is_spline), 2) ** 3
    state = demand.yields * (points * (_PLASTIC_POINT + 24) + 250 + 250 * dofs)
    return state + demand.factor * (moments + dofs * (300 + 100 * components + coupled * per_entry))


def nitsche_bytes(elements: int, degree: int) -> float:
    """Of the assembled Nitsche terms on that many elements in 3D."""
    return _NITSCHE_ENTRY * elements * (degree + 1) ** 6


def tie_bytes(ties: int, degree: int) -> float:
    """Of the terms on that many interfaces between phases."""
    return _TIE_ENTRY * ties * (2 * degree + 1) ** 3


def layer_work(level_set: LevelSet, knots: tuple[Array, ...]) -> Array:
    """[layer]: in proportion to its cells that have solid at a corner, for sharing out the work."""
    x, y, z = knots
    is_own, counts = np.ones(len(z), bool), np.zeros(len(z))
    ranks = ALONE
    if isinstance(level_set, ImageLevelSet):
        is_own, ranks, level_set = level_set.owns(z), ranks_of(level_set.image), level_set.own_part

    def count(plane: int) -> None:
        counts[plane] = _widened(level_set.sample(x, y, z[[plane]])[0] > 0).sum()

    parallel_map(count, np.flatnonzero(is_own).tolist())
    counts = ranks.reduce(counts)
    return np.maximum(counts[:-1], counts[1:])


def _widened(marks: Array) -> Array:
    return marks[1:, 1:] | marks[1:, :-1] | marks[:-1, 1:] | marks[:-1, :-1]


def _some_layers(count: int) -> np.ndarray:
    return np.unique(((np.arange(8) + 0.5) / 8 * count).astype(int))


def _active_share(level_set: LevelSet, grid: Grid) -> tuple[float, float]:
    """From a few layers: the share of cells with solid at a corner, and the splines to each."""
    x, y, z = grid.knots
    x, y = (knots[:: 1 + len(knots) // 2000] for knots in (x, y))
    cells = active = splines = 0
    for layer in _some_layers(len(z) - 1):
        has_solid = _widened(level_set.sample(x, y, z[layer : layer + 2]).max(axis=0) > 0)
        cells, active = cells + has_solid.size, active + int(has_solid.sum())
        splines += int(_widened(_widened(np.pad(has_solid, 2))).sum())
    return active / cells, (splines / (active or 1)) ** 1.5
