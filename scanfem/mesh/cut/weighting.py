"""Moments of a graded modulus.

A solid subcell has a Gauss rule that is exact for a linear modulus, if the law is smooth there.
Others are integrated along lines. A cut subcell has its least modulus on its exact shape, and the
rest on those lines, so that its moments stay those of a positive measure.
"""

from dataclasses import replace

import numpy as np

from scanfem.geometry.modulus_image import ModulusImage, Point, material_at, tabulated
from scanfem.geometry.tessellation import load_subcell
from scanfem.mesh.cut.cell import (
    Workspace,
    cell_box,
    emit_box,
    label_pieces,
    new_workspace,
    position,
)
from scanfem.mesh.cut.line_integrals import (
    Lines,
    add_outer,
    extreme_corners,
    integrate_lines,
    is_smooth,
    load_rows,
    new_lines,
)
from scanfem.mesh.cut.moments import Series, new_series, polyhedron_moments
from scanfem.mesh.elements import Elements
from scanfem.mesh.grid import Slab
from scanfem.mesh.locator import NOWHERE, CutLocator, Occupied, element_at_node, element_of_piece
from scanfem.runtime.kernels import Array, kernel, subroutine

_X_FACES = 0b11


def weighted(elements: Elements, locator: CutLocator, modulus_image: ModulusImage) -> Elements:
    """The elements with their `weights` [element, 1, k, j, i]: moments of the modulus."""
    if not modulus_image.grey.size:  # phases that are all alike
        return replace(elements, weights=elements.moments[:, None].astype(np.float64))
    boxes, moments, occupied = elements.boxes, elements.moments, locator.occupied
    weights = np.zeros((len(elements), 1, *moments.shape[1:]))

    def weigh(first: int, last: int, slab: Slab) -> None:
        work, series = new_workspace(slab), new_series(moments.shape[:0:-1])
        lines = new_lines(modulus_image.moduli, moments.shape[1:])
        _weigh(
            first, last, slab, occupied, modulus_image, lines, boxes, work, series, weights[:, 0]
        )

    locator.map_slabs(weigh)
    return replace(elements, weights=weights)


@subroutine
def _modulus_in(
    modulus_image: ModulusImage, a: Point, b: Point, s: float, t: float, u: float
) -> float:
    """At the fractions (s, t, u) of the box from a to b."""
    x, y, z = a[0] + s * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + u * (b[2] - a[2])
    return material_at(modulus_image, x, y, z)[1]


@subroutine
def _add_solid_subcell(
    modulus_image: ModulusImage,
    rule: Array,
    a: Point,
    b: Point,
    corner: Point,
    box: Array,
    powers: Array,
    line: Array,
    weights: Array,
) -> None:
    """Add the weighted moments of the subcell from a to b, by the Gauss `rule` [(node, weight), n].

    `corner` is the cell's. `powers` [axis, n, power] and `line` [power] are buffers.
    """
    count = rule.shape[1]
    for axis in range(3):
        middle, half = (a[axis] + b[axis]) / 2 - corner[axis], (b[axis] - a[axis]) / 2
        for n in range(count):
            place = (middle + half * rule[0, n] - box[0, axis]) / box[1, axis]
            powers[axis, n, 0] = rule[1, n] * half / box[1, axis]
            for power in range(1, len(line)):
                powers[axis, n, power] = powers[axis, n, power - 1] * place
    for k in range(count):
        for j in range(count):
            line[:] = 0.0
            for i in range(count):
                s, t, u = (1 + rule[0, i]) / 2, (1 + rule[0, j]) / 2, (1 + rule[0, k]) / 2
                modulus = _modulus_in(modulus_image, a, b, s, t, u)
                for power in range(len(line)):
                    line[power] += modulus * powers[0, i, power]
            add_outer(line, powers[1, j], powers[2, k], 1.0, weights)


@subroutine
def _add_cut_subcell(
    least: float, lines: Lines, part: Array, is_alone: bool, weights: Array
) -> None:
    """From the `part`'s exact moments, and those on `lines`. Pieces that share these get a mean."""
    graded, plain = lines.moments[0], lines.moments[1]
    if not is_alone:
        _add_scaled(part, graded[0, 0, 0] / plain[0, 0, 0], weights)
        return
    scale = part[0, 0, 0] / plain[0, 0, 0]
    _add_scaled(part, least, weights)
    _add_scaled(graded, scale, weights)
    _add_scaled(plain, -least * scale, weights)


@subroutine
def _add_scaled(source: Array, factor: float, target: Array) -> None:
    for k in range(source.shape[0]):
        for j in range(source.shape[1]):
            for i in range(source.shape[2]):
                target[k, j, i] += factor * source[k, j, i]


@kernel
def _weigh(
    first: int,
    last: int,
    slab: Slab,
    occupied: Occupied,
    modulus_image: ModulusImage,
    lines: Lines,
    boxes: Array,
    work: Workspace,
    series: Series,
    weights: Array,
) -> None:
    """For the elements of the occupied cells `first` to `last`,

        weights[e, k, j, i] += integral of E x^i y^j z^k over e,

    where E is the relative modulus, and x, y and z run from -1 to 1 across `boxes[e]`.
    """
    (_, nz, ny, nx), moduli, levels = weights.shape, modulus_image.moduli, work.subcell.values
    powers, line, part_moments = (
        np.empty((3, lines.rule.shape[1], nx)),
        np.empty(nx),
        np.empty((nz, ny, nx)),
    )
    for row in range(first, last):
        cell, start, stop = occupied.cells[row], occupied.bounds[row], occupied.bounds[row + 1]
        low, high = cell_box(slab, cell[0], cell[1], cell[2])
        corner = position(slab, low)
        pieces = label_pieces(slab.values, low, high, work)
        for offset in np.ndindex(high[2] - low[2], high[1] - low[1], high[0] - low[0]):
            i, j, k = low[0] + offset[2], low[1] + offset[1], low[2] + offset[0]
            solid = load_subcell(work.subcell, slab.values, i, j, k)
            a, b = position(slab, (i, j, k)), position(slab, (i + 1, j + 1, k + 1))
            if not solid:
                continue
            load_rows(modulus_image, a, b, lines)
            near = a[0] - corner[0], a[1] - corner[1], a[2] - corner[2]
            far = b[0] - corner[0], b[1] - corner[1], b[2] - corner[2]
            if solid == 8:
                element = element_at_node(slab, work, occupied, row, low, (i, j, k))
                if element == NOWHERE:
                    continue
                box, target = boxes[element], weights[element]
                if is_smooth(moduli, lines):
                    _add_solid_subcell(
                        modulus_image, lines.rule, a, b, corner, box, powers, line, target
                    )
                else:
                    integrate_lines(moduli, levels, near, far, box, lines)
                    _add_scaled(lines.moments[0], 1.0, target)
                continue
            count = emit_box(slab, (i, j, k), (i + 1, j + 1, k + 1), low, _X_FACES, 0, work)
            load_subcell(work.subcell, slab.values, i, j, k)
            for piece in range(pieces):
                element = element_of_piece(slab, work, piece, occupied.seeds, start, stop)
                corners = 0
                for c, v, u in np.ndindex(2, 2, 2):
                    corners += work.labels[offset[0] + c, offset[1] + v, offset[2] + u] == piece
                if element == NOWHERE or not corners:
                    continue
                tags, box, target = work.tags[:count], boxes[element], weights[element]
                polyhedron_moments(work.triangles, tags, piece, box, series, part_moments)
                least = integrate_lines(moduli, levels, near, far, box, lines)
                if lines.moments[1, 0, 0, 0] > 0:
                    _add_cut_subcell(least, lines, part_moments, corners == solid, target)
                else:  # a tip between the lines
                    _add_scaled(
                        part_moments,
                        tabulated(moduli, lines.rows[extreme_corners(levels)[1]]),
                        target,
                    )
