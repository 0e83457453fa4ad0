"""Cuts a grid by a level set, slab by slab."""

from typing import Any, NamedTuple

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.mesh.cut.cell import (
    FACE,
    IMMERSED,
    PIECE,
    VOID,
    Node,
    Workspace,
    cell_box,
    cell_surface,
    label_pieces,
    new_workspace,
    node_number,
)
from scanfem.mesh.cut.moments import Series, new_series, polyhedron_moments
from scanfem.mesh.elements import Elements
from scanfem.mesh.grid import Grid, Slab, SubcellGrid
from scanfem.runtime.kernels import Array, bare_kernel, subroutine
from scanfem.runtime.threads import parallel_map
from scanfem.runtime.vectors import concatenated

_HIGH_X_FACE = 1 << 1
# A solid node of the subcell grid on a face of an element's cell.
_CONTACT = np.dtype([("element", np.int64), ("face", np.int64), ("node", np.int64)])


class _Pieces(NamedTuple):
    """The arrays of `Elements` that the kernel fills."""

    cells: Array
    boxes: Array
    moments: Array
    seeds: Array
    areas: Array


def cut(
    level_set: LevelSet,
    grid: Grid,
    degrees: tuple[int, ...],
    dtype: Any = np.float64,
    only: Array | None = None,
) -> Elements:
    """The elements, with moments for products of polynomials of `degrees` along x, y and z.

    They are computed in double precision, and kept as `dtype`. With `only`, which are cells (n, 3)
    in the order of their numbers, no others are cut.
    """
    subcell_grid = SubcellGrid(level_set, grid)
    counts = tuple(2 * degree + 1 for degree in degrees)

    def cut_slab(span: tuple[int, int]) -> tuple[_Pieces, Array]:
        if only is None:
            slab = subcell_grid.slab(*span)
            cells = np.argwhere(_touched_cells(slab))[:, ::-1] + [0, 0, slab.first_layer]
        else:
            cells = only[slice(*np.searchsorted(only[:, 2], span))]
            slab = subcell_grid.slab(*span, cells)
        cells, work, series = np.ascontiguousarray(cells), new_workspace(slab), new_series(counts)
        room = len(cells) + len(cells) // 4 + 16
        while True:
            out = _Pieces(
                cells=np.empty((room, 3), np.int32),
                boxes=np.empty((room, 2, 3)),
                moments=np.empty((room, *counts[::-1])),
                seeds=np.empty(room, np.int64),
                areas=np.zeros(room),
            )
            contacts = np.empty(16 * room, _CONTACT)
            element_count, contact_count = _cut_cells(slab, cells, work, series, out, contacts)
            if element_count <= room and contact_count <= len(contacts):
                out = _Pieces._make(array[:element_count] for array in out)
                moments = out.moments.astype(dtype, copy=False)
                return out._replace(moments=moments), contacts[:contact_count].copy()
            room = max(element_count, contact_count // 16 + 1)

    spans = subcell_grid.layer_spans(None if only is None else only[:, 2]) or [(0, 1)]
    parts, contacts = zip(*parallel_map(cut_slab, spans), strict=True)
    offset = 0
    for part, part_contacts in zip(parts, contacts, strict=True):
        part_contacts["element"] += offset
        offset += len(part.cells)
    pieces = _Pieces._make(map(concatenated, zip(*parts, strict=True)))
    all_contacts = concatenated(contacts)
    del parts, contacts
    interior_faces, box_faces = _match_contacts(all_contacts, pieces.cells, grid)
    return Elements(grid, box_faces=box_faces, interior_faces=interior_faces, **pieces._asdict())


def _match_contacts(contacts: Array, cells: Array, grid: Grid) -> tuple[Array, Array]:
    """`Elements.interior_faces`, between elements that name one node, and `box_faces`."""
    element, face, node = contacts["element"], contacts["face"], contacts["node"]
    axis, side = face >> 1, face & 1
    on_box = cells[element, axis] == side * (np.array(grid.shape)[axis] - 1)
    box_faces = np.zeros(len(cells), np.uint8)
    np.bitwise_or.at(box_faces, element[on_box], (1 << face[on_box]).astype(np.uint8))
    box_faces &= (1 << 2 * grid.dimension) - 1

    # Where only some cells were cut, the one beyond a face may be missing.
    numbers, steps = grid.numbers(cells), np.cumprod([1, *grid.shape[:2]])
    beyond = numbers[element] + (2 * side - 1) * steps[axis]
    is_inner = ~on_box & (numbers[np.searchsorted(numbers[:-1], beyond)] == beyond)
    key = 3 * node + axis
    # A node on a cell's edge lies on up to four faces of one plane. Both sides list those in the
    # same order, that of the cells, so a stable sort pairs them.

    def sorted_on(wanted: int) -> Array:
        rows = np.flatnonzero(is_inner & (side == wanted))
        return rows[np.argsort(key[rows], kind="stable")]

    before, after = parallel_map(sorted_on, (1, 0))
    return distinct_faces(element[before], element[after], axis[before]), box_faces


def distinct_faces(before: Array, after: Array, axis: Array) -> Array:
    """[face, 3]: sorted rows of (element before, element after, axis), without repeats."""
    key = (before.astype(np.int64) << 31 | after) << 2 | axis
    key.sort()
    key = key[np.diff(key, prepend=-1) != 0]
    return np.stack([key >> 33, key >> 2 & (1 << 31) - 1, key & 3], axis=1).astype(np.int32)


def _touched_cells(slab: Slab) -> Array:
    """Which cells [z, y, x] have solid at some node."""
    solid = slab.values > 0
    for axis, knots in enumerate(slab.knots[::-1]):
        solid = np.logical_or.reduceat(solid, knots[:-1], axis) | solid.take(knots[1:], axis)
    return solid


@subroutine
def _list_contacts(
    slab: Slab, low: Node, high: Node, labels: Array, first: int, contacts: Array, count: int
) -> int:
    """Append a contact for at least one node of each patch of solid on each face."""
    for face in range(6):
        axis = face >> 1
        end = (high[axis] - low[axis]) * (face & 1)
        for k in range(end if axis == 2 else 0, (end if axis == 2 else high[2] - low[2]) + 1):
            for j in range(end if axis == 1 else 0, (end if axis == 1 else high[1] - low[1]) + 1):
                for i in range(
                    end if axis == 0 else 0, (end if axis == 0 else high[0] - low[0]) + 1
                ):
                    if (
                        labels[k, j, i] == VOID
                        or (axis != 0 and i and labels[k, j, i - 1] != VOID)
                        or (axis != 1 and j and labels[k, j - 1, i] != VOID)
                        or (axis != 2 and k and labels[k - 1, j, i] != VOID)
                    ):
                        continue
                    if count < len(contacts):
                        contact = contacts[count]
                        contact.element, contact.face = first + labels[k, j, i], face
                        contact.node = node_number(slab, low[0] + i, low[1] + j, low[2] + k)
                    count += 1
    return count


@subroutine
def _bound_pieces(
    slab: Slab, low: Node, high: Node, triangles: int, work: Workspace, boxes: Array
) -> None:
    """Fill `boxes` [piece, 2, axis] with each piece's centre and half width, in mm."""
    for piece in range(len(boxes)):
        for axis in range(3):
            boxes[piece, 0, axis], boxes[piece, 1, axis] = np.inf, -np.inf
    for k in range(high[2] - low[2] + 1):
        for j in range(high[1] - low[1] + 1):
            for i in range(high[0] - low[0] + 1):
                piece = work.labels[k, j, i]
                if piece != VOID:
                    for axis in range(3):
                        nodes = slab.nodes[axis]
                        position = nodes[low[axis] + (i, j, k)[axis]] - nodes[low[axis]]
                        boxes[piece, 0, axis] = min(boxes[piece, 0, axis], position)
                        boxes[piece, 1, axis] = max(boxes[piece, 1, axis], position)
    for triangle in range(triangles):
        piece = work.tags[triangle, PIECE]
        for axis in range(3):
            a, b = work.triangles[triangle, 0, axis], work.triangles[triangle, 1, axis]
            c = work.triangles[triangle, 2, axis]
            boxes[piece, 0, axis] = min(boxes[piece, 0, axis], a, b, c)
            boxes[piece, 1, axis] = max(boxes[piece, 1, axis], a, b, c)
    for piece in range(len(boxes)):
        for axis in range(3):
            least, most = boxes[piece, 0, axis], boxes[piece, 1, axis]
            boxes[piece, 0, axis], boxes[piece, 1, axis] = (least + most) / 2, (most - least) / 2


@subroutine
def _area(triangles: Array, row: int) -> float:
    """A triangle's area, sqrt(|a|^2 |b|^2 - (a.b)^2) / 2 for its edges a and b."""
    one = other = both = 0.0
    for axis in range(3):
        a = triangles[row, 1, axis] - triangles[row, 0, axis]
        b = triangles[row, 2, axis] - triangles[row, 0, axis]
        one, other, both = one + a * a, other + b * b, both + a * b
    return np.sqrt(max(one * other - both * both, 0.0)) / 2


@bare_kernel
def _cut_cells(
    slab: Slab, touched: Array, work: Workspace, series: Series, out: _Pieces, contacts: Array
) -> tuple[int, int]:
    """Make an element of each piece of solid in the cells `touched` [cell, axis].

    Fill `out` and `contacts` as far as there is room; return how many of each there are.
    """
    cells, boxes, moments, seeds, areas = out
    first = contact_count = 0  # `first` is the cell's first element
    for row in range(len(touched)):
        low, high = cell_box(slab, touched[row, 0], touched[row, 1], touched[row, 2])
        pieces = label_pieces(slab.values, low, high, work)
        if not pieces:
            continue
        contact_count = _list_contacts(slab, low, high, work.labels, first, contacts, contact_count)
        if first + pieces <= len(cells):
            count = cell_surface(slab, low, high, _HIGH_X_FACE, True, work)
            _bound_pieces(slab, low, high, count, work, boxes[first : first + pieces])
            for triangle in range(count):
                if work.tags[triangle, FACE] == IMMERSED:
                    areas[first + work.tags[triangle, PIECE]] += _area(work.triangles, triangle)
            for piece in range(pieces):
                new = first + piece
                for axis in range(3):
                    cells[new, axis] = touched[row, axis]
                seed = work.seeds[piece]
                seeds[new] = node_number(slab, seed[0], seed[1], seed[2])
                tags = work.tags[:count]
                polyhedron_moments(work.triangles, tags, piece, boxes[new], series, moments[new])
        first += pieces
    return first, contact_count
