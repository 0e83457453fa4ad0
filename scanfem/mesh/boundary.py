"""The triangles that bound the elements: the immersed surface, and caps on the box's faces."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from scanfem.mesh.cut.cell import (
    FACE,
    IMMERSED,
    PIECE,
    Workspace,
    cell_box,
    cell_surface,
    label_pieces,
    new_workspace,
)
from scanfem.mesh.cut.surface_points import POINTS, doubled_normal, pick_points
from scanfem.mesh.elements import Elements
from scanfem.mesh.grid import Slab
from scanfem.mesh.locator import NOWHERE, CutLocator, Occupied, element_of_piece
from scanfem.runtime.kernels import Array, kernel

Outcome = TypeVar("Outcome")


class Triangles(NamedTuple):
    """Part of the solid's boundary, with the element and the face that each triangle lies on."""

    corners: Array  # (n, 3, 3), in mm from the box's corner, counter-clockwise from outside
    elements: Array
    faces: Array  # 2 * axis + side on the box, or IMMERSED

    def select(self, rows: Array | slice) -> "Triangles":
        return Triangles(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: Iterable["Triangles"]) -> "Triangles":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def own(self, elements: Elements) -> "Triangles":
        """Without those in ghost layers."""
        return self.select(elements.owns(self.elements)) if elements.ranks.count > 1 else self

    def area(self, elements: Elements) -> float:
        """In mm^2, on all ranks together."""
        return float(elements.ranks.reduce(self.own(elements).areas_and_normals()[0].sum()))

    @property
    def centres(self) -> Array:
        return self.corners.mean(axis=1)

    def areas_and_normals(self) -> tuple[Array, Array]:
        a, b, c = self.corners.swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        lengths = np.linalg.norm(normals, axis=1)
        return lengths / 2, normals / np.where(lengths > 0, lengths, 1)[:, None]


class SurfacePoints(NamedTuple):
    """Points that stand for a part of the boundary, with the columns of `Triangles` and more."""

    points: Array  # (n, 3), in mm from the box's corner
    elements: Array
    faces: Array
    normals: Array  # (n, 3), outward
    areas: Array  # mm^2

    @classmethod
    def of(cls, triangles: Triangles) -> "SurfacePoints":
        """Their centres."""
        areas, normals = triangles.areas_and_normals()
        return cls(triangles.centres, triangles.elements, triangles.faces, normals, areas)

    def select(self, rows: Array | slice) -> "SurfacePoints":
        return SurfacePoints(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: Iterable["SurfacePoints"]) -> "SurfacePoints":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _caps(locator: CutLocator, dimension: int) -> Array:
    """For each occupied cell, a bit for each face of the box that it lies on."""
    cells = locator.occupied.cells
    ends = np.stack([cells == 0, cells == np.array(locator.grid.shape) - 1], axis=2)
    return ends[:, :dimension].reshape(len(cells), 2 * dimension) @ (1 << np.arange(2 * dimension))


def map_surface_points(
    locator: CutLocator, use: Callable[[SurfacePoints], Outcome]
) -> list[Outcome]:
    """A few points for each element's immersed surface and for each of its caps, slab by slab."""
    occupied, caps = locator.occupied, _caps(locator, locator.grid.dimension)

    def one_slab(first: int, last: int, slab: Slab) -> Outcome:
        surfaces = 1 + np.bitwise_count(caps[first:last]).astype(int)
        room, work = (
            POINTS * surfaces @ np.diff(occupied.bounds[first : last + 1]),
            new_workspace(slab),
        )
        points, normals = np.empty((2, room, 3))
        out = SurfacePoints(
            points, np.empty(room, np.int64), np.empty(room, np.uint8), normals, np.empty(room)
        )
        return use(out.select(slice(_pick(first, last, slab, occupied, caps, work, out))))

    return locator.map_slabs(one_slab)


def map_boundary(
    locator: CutLocator,
    use: Callable[[Triangles], Outcome],
    dimension: int = 3,
    heights: tuple[float, float] = (0, np.inf),
) -> list[Outcome]:
    """Hand the triangles to `use` slab by slab, so that they need not all be in memory.

    There are caps along the first `dimension` axes: a plane solid has none along z.
    """
    (cells, bounds, _), caps = locator.occupied, _caps(locator, dimension)

    def one_slab(first: int, last: int, slab: Slab) -> Outcome:
        work, room = new_workspace(slab), slab.values.size // 2
        while True:
            out = Triangles(
                np.empty((room, 3, 3)), np.empty(room, np.int32), np.empty(room, np.uint8)
            )
            count = _collect(first, last, slab, cells, caps, bounds, locator.seeds, work, out)
            if count <= room:
                return use(out.select(slice(count)))
            room = count

    return locator.map_slabs(one_slab, heights)


@kernel
def _collect(
    first: int,
    last: int,
    slab: Slab,
    cells: Array,
    caps: Array,
    bounds: Array,
    seeds: Array,
    work: Workspace,
    out: Triangles,
) -> int:
    """Fill `out` as far as there is room, and return how many triangles there are."""
    count = 0
    for row in range(first, last):
        low, high = cell_box(slab, cells[row, 0], cells[row, 1], cells[row, 2])
        label_pieces(slab.values, low, high, work)
        for triangle in range(cell_surface(slab, low, high, caps[row], False, work)):
            piece = work.tags[triangle, PIECE]
            element = element_of_piece(slab, work, piece, seeds, bounds[row], bounds[row + 1])
            if element == NOWHERE:
                continue
            if count < len(out.elements):
                out.elements[count], out.faces[count] = element, work.tags[triangle, FACE]
                for axis in range(3):
                    for vertex in range(3):
                        offset = work.triangles[triangle, vertex, axis]
                        out.corners[count, vertex, axis] = slab.nodes[axis][low[axis]] + offset
            count += 1
    return count


@kernel
def _pick(
    first: int,
    last: int,
    slab: Slab,
    occupied: Occupied,
    caps: Array,
    work: Workspace,
    out: SurfacePoints,
) -> int:
    """Fill `out` for the occupied cells `first` to `last`, and return the number of points."""
    count, buffer = 0, np.empty(len(work.tags))
    for row in range(first, last):
        cell, start, stop = occupied.cells[row], occupied.bounds[row], occupied.bounds[row + 1]
        low, high = cell_box(slab, cell[0], cell[1], cell[2])
        pieces = label_pieces(slab.values, low, high, work)
        areas = buffer[: cell_surface(slab, low, high, caps[row], True, work)]
        for piece, face in np.ndindex(pieces if len(areas) else 0, IMMERSED + 1):
            element = element_of_piece(slab, work, piece, occupied.seeds, start, stop)
            if element == NOWHERE or not (face == IMMERSED or caps[row] >> face & 1):
                continue
            for triangle in range(len(areas)):
                areas[triangle] = 0.0
                if work.tags[triangle, PIECE] == piece and work.tags[triangle, FACE] == face:
                    x, y, z = doubled_normal(work.triangles, triangle)
                    areas[triangle] = np.sqrt(x * x + y * y + z * z) / 2
            area = pick_points(work.triangles, areas, out.points[count:], out.normals[count:])
            for _ in range(POINTS if area else 0):
                out.elements[count], out.faces[count], out.areas[count] = (
                    element,
                    face,
                    area / POINTS,
                )
                for axis in range(3):
                    out.points[count, axis] += slab.nodes[axis][low[axis]]
                count += 1
    return count
