"""Points in the solid and on its surface, with positive weights, for statistics.

Fitted rules will not do for quantiles: half their weights are negative, at points in the void. Here
each subcell is divided into boxes, and each box gives one point: the mean of those of its eight
probes that lie in the solid.

The surface has a point wherever it crosses an edge of the subcell grid. Its weight is the volume
that the surface sweeps there when the level changes by one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.tessellation import corner_weight, load_subcell, subcell_value
from scanfem.mesh.cut.cell import Workspace, cell_box, label_pieces, new_workspace
from scanfem.mesh.elements import Elements
from scanfem.mesh.grid import Slab
from scanfem.mesh.locator import NOWHERE, CutLocator, Occupied, Outcome, element_at_node
from scanfem.runtime.kernels import Array, bare_kernel, subroutine
from scanfem.runtime.threads import spans

_ENOUGH, _AT_ONCE = 100_000, 1 << 19  # points


class Samples(NamedTuple):
    """Points with their elements and weights."""

    points: Array  # [point, axis], in mm from the box's corner
    elements: Array  # [point]
    volumes: Array  # [point]: mm^3, or on the surface mm^3 for a unit change of the level

    @classmethod
    def room_for(cls, count: int) -> "Samples":
        """Pages that are never written cost nothing."""
        return cls(np.empty((count, 3)), np.empty(count, np.int64), np.empty(count))

    def select(self, rows: Array | slice) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def own(self, elements: Elements) -> "Samples":
        """Without those in ghost layers."""
        return self.select(elements.owns(self.elements)) if elements.ranks.count > 1 else self


def map_samples(
    locator: CutLocator,
    volumes: Array,
    halved: Array,
    use: Callable[[Samples, Samples], Outcome],
    whole: float,
) -> list[Outcome]:
    """Hand the samples inside the solid and those on its surface to `use`, slab by slab.

    The weights inside an element add up to its entry in `volumes`. The subcells of elements that
    are `halved` are divided an even number of times, so that no point lies half way between voxel
    centres, where phases meet. `whole` is the solid's volume, of which these may be a part.
    """
    subcells = np.prod([len(nodes) - 1 for nodes in locator.subcell_grid.nodes], dtype=float)
    solid_subcells = subcells * whole / locator.grid.size.prod()
    parts = int(min(np.ceil((_ENOUGH / solid_subcells) ** (1 / 3)), 4))
    divisions = parts + np.where(halved, parts % 2, 0)

    in_a_cell = np.prod([np.diff(knots).max() for knots in locator.subcell_grid.knots])
    cells_at_once = 1 + _AT_ONCE // int(in_a_cell * divisions.max(initial=1) ** 3)

    def one_slab(first: int, last: int, slab: Slab) -> list[Outcome]:
        return [one_part(*span, slab) for span in spans(last, cells_at_once, first)]

    def one_part(first: int, last: int, slab: Slab) -> Outcome:
        (points, elements, weights), surface = _samples(locator, first, last, slab, divisions)
        own = elements - locator.occupied.bounds[first]
        weights *= volumes[elements] / np.bincount(own, weights)[own]
        return use(Samples(points, elements, weights), surface)

    return [outcome for outcomes in locator.map_slabs(one_slab) for outcome in outcomes]


def map_surface_samples(locator: CutLocator, use: Callable[[Samples], Outcome]) -> list[Outcome]:
    """Hand the samples on the surface to `use`, slab by slab."""
    divisions = np.zeros(len(locator.cells), np.int64)  # so no samples inside

    def one_slab(first: int, last: int, slab: Slab) -> Outcome:
        _, surface = _samples(locator, first, last, slab, divisions)
        return use(surface)

    return locator.map_slabs(one_slab)


def _samples(
    locator: CutLocator, first: int, last: int, slab: Slab, divisions: Array
) -> tuple[Samples, Samples]:
    work = new_workspace(slab)
    subcells = (last - first) * int(np.prod(np.subtract(work.labels.shape, 1)))
    inside, surface = (
        Samples.room_for(subcells * n) for n in (int(divisions.max(initial=0)) ** 3, 3)
    )
    count, crossings = _collect(
        first, last, slab, locator.occupied, divisions, work, inside, surface
    )
    inside, surface = inside.select(slice(count)), surface.select(slice(crossings))
    if isinstance(locator.level_set, ImageLevelSet):
        # A change of the level does not move the mask's wall.
        surface.volumes[locator.level_set.is_at_mask(surface.points)] = 0
    return inside, surface


@subroutine
def _crossing(values: Array, axis: int, edges: tuple[float, float, float]) -> tuple[float, float]:
    """Where the level crosses the edge from a subcell's first corner, and the volume swept there.

    That volume is A |df/da| / |grad f|^2, for the level set f and the subcell's section A across
    the axis a. Each axis alone would give A / |df/da|; the three are mixed by the squares of the
    normal's components, which keeps the weights bounded.
    """
    step = 1 << axis
    t = values[0] / (values[0] - values[step])
    slope = (values[step] - values[0]) / edges[axis]
    square = slope * slope
    for other in ((axis + 1) % 3, (axis + 2) % 3):
        near, far = values[1 << other], values[1 << other | step]
        square += ((near + t * (far - near)) / edges[other]) ** 2
    return t, edges[0] * edges[1] * edges[2] / edges[axis] * abs(slope) / square


@bare_kernel
def _collect(
    first: int,
    last: int,
    slab: Slab,
    occupied: Occupied,
    divisions: Array,
    work: Workspace,
    out: Samples,
    surface: Samples,
) -> tuple[int, int]:
    """Fill `out` and `surface` for the occupied cells `first` to `last`; return their counts.

    A subcell has divisions^3 boxes. A box's weight is its volume times its number of solid probes,
    which `map_samples` then scales to the element's volume.
    """
    count, crossings, (x, y, z) = 0, 0, slab.nodes
    for row in range(first, last):
        cell, parts = occupied.cells[row], divisions[occupied.bounds[row]]
        low, high = cell_box(slab, cell[0], cell[1], cell[2])
        label_pieces(slab.values, low, high, work)
        for offset in np.ndindex(high[2] - low[2], high[1] - low[1], high[0] - low[0]):
            i, j, k = low[0] + offset[2], low[1] + offset[1], low[2] + offset[0]
            solid = load_subcell(work.subcell, slab.values, i, j, k)
            if not solid:
                continue
            dx, dy, dz = x[i + 1] - x[i], y[j + 1] - y[j], z[k + 1] - z[k]
            for axis in range(3 if solid < 8 else 0):
                beyond = work.subcell.values[1 << axis] > 0
                if beyond == (work.subcell.values[0] > 0):
                    continue
                corner = beyond << axis
                node = i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2)
                element = element_at_node(slab, work, occupied, row, low, node)
                if element != NOWHERE:
                    t, surface.volumes[crossings] = _crossing(
                        work.subcell.values, axis, (dx, dy, dz)
                    )
                    point = surface.points[crossings]
                    point[0], point[1], point[2] = x[i], y[j], z[k]
                    point[axis] += t * (dx, dy, dz)[axis]
                    surface.elements[crossings] = element
                    crossings += 1
            for box in np.ndindex(parts, parts, parts):
                inside, s, t, u, nearest, deepest = 0, 0.0, 0.0, 0.0, 0, 0.0
                for probe in range(8):
                    a = (box[2] + 0.25 + 0.5 * (probe & 1)) / parts
                    b = (box[1] + 0.25 + 0.5 * (probe >> 1 & 1)) / parts
                    c = (box[0] + 0.25 + 0.5 * (probe >> 2)) / parts
                    if solid == 8 or subcell_value(work.subcell, a, b, c) > 0:
                        inside, s, t, u = inside + 1, s + a, t + b, u + c
                if not inside:
                    continue
                s, t, u = s / inside, t / inside, u / inside
                for corner in range(8 if solid < 8 else 0):
                    depth = corner_weight(corner, s, t, u) * work.subcell.values[corner]
                    if depth > deepest:
                        nearest, deepest = corner, depth
                node = i + (nearest & 1), j + (nearest >> 1 & 1), k + (nearest >> 2)
                element = element_at_node(slab, work, occupied, row, low, node)
                if element != NOWHERE:
                    point = out.points[count]
                    point[0], point[1], point[2] = x[i] + s * dx, y[j] + t * dy, z[k] + u * dz
                    out.elements[count] = element
                    out.volumes[count] = inside * dx * dy * dz / parts**3
                    count += 1
    return count, crossings
