"""The energy that a graded element misses if a load has to pass through its softest material.

Along a line, a traction t that is the same throughout has the energy t^2 mean(1 / E). A strain that
is a polynomial takes up less of it. The gap is large across a thin soft layer, however thin, and
vanishes quickly where E is smooth.
"""

from typing import NamedTuple

import numpy as np

from scanfem.estimate.interior import ElementFields, flux_polynomials
from scanfem.geometry.modulus_image import ModulusImage, row_at, tabulated
from scanfem.runtime.kernels import Array, kernel, subroutine

_SEGMENTS = 32  # along a line
_GAUSS = 3**-0.5  # each element has 2 x 2 lines along each axis


class Antiderivatives(NamedTuple):
    """Of E and of 1 / E over the rows of a table, so that no row is missed between two points."""

    modulus: Array
    compliance: Array

    @classmethod
    def of(cls, moduli: Array) -> "Antiderivatives":
        low, high = moduli[:-1], moduli[1:]
        growth = np.where(high == low, 1e-12, high / low - 1)
        means = (low + high) / 2, np.log1p(growth) / (growth * low)
        return cls(*(np.append(0, np.cumsum(each)) for each in means))


@subroutine
def _segment_integrals(
    image: ModulusImage, tables: Antiderivatives, point: Array, axis: int, length: float
) -> tuple[float, float, float]:
    """The integrals of 1, E and 1 / E over a segment's solid, each divided by its `length`.

    The segment starts at `point`, which is moved to its end. The grey value is linear between the
    planes of voxel centres, and one beyond the table is void.
    """
    edge, end, last = image.voxel_size[axis], point[axis] + length, len(image.moduli) - 1.0
    before, solid, modulus, compliance = row_at(image, point[0], point[1], point[2]), 0.0, 0.0, 0.0
    while point[axis] < end:
        stop = min((np.floor(point[axis] / edge + 0.5 + 1e-6) + 0.5) * edge, end)
        share, point[axis] = (stop - point[axis]) / length, stop
        after = row_at(image, point[0], point[1], point[2])
        if abs(after - before) >= 1:
            low, high = max(min(before, after), 0.0), min(max(before, after), last)
            per_row, (of_modulus, of_compliance) = share / abs(after - before), tables
            solid += per_row * max(high - low, 0.0)
            modulus += per_row * (tabulated(of_modulus, high) - tabulated(of_modulus, low))
            compliance += per_row * (tabulated(of_compliance, high) - tabulated(of_compliance, low))
        elif -1 < after < last + 1:
            own = tabulated(image.moduli, (before + after) / 2)
            solid += share
            modulus += share * own
            compliance += share / own
        before = after
    return solid, modulus, compliance


@subroutine
def _value(polynomial: Array, size: int, place: Array) -> float:
    """By Horner's rule, for the coefficients [(k, j, i)]."""
    total = 0.0
    for k in range(size - 1, -1, -1):
        plane = 0.0
        for j in range(size - 1, -1, -1):
            line = 0.0
            for i in range(size - 1, -1, -1):
                line = line * place[0] + polynomial[(k * size + j) * size + i]
            plane = plane * place[1] + line
        total = total * place[2] + plane
    return total


@subroutine
def _gap(segments: Array, has_slope: bool) -> float:
    """mean(1 / E) less the most that a constant or a linear strain takes up, for a unit traction.

    `segments` [segment, (1, E, 1 / E)] are integrals, and s counts from the centroid of E.
    """
    solid, modulus, compliance = segments[:, 0].sum(), segments[:, 1].sum(), segments[:, 2].sum()
    if modulus <= 0:
        return 0.0
    centroid = first = second = 0.0
    for at in range(_SEGMENTS):
        centroid += at * segments[at, 1] / modulus
    for at in range(_SEGMENTS):
        s = at - centroid
        first, second = first + s * segments[at, 0], second + s * s * segments[at, 1]
    taken = solid**2 / modulus + (first**2 / second if has_slope and second > 0 else 0.0)
    return max(compliance - taken, 0.0) / solid


@kernel
def series_gaps(fields: ElementFields, image: ModulusImage, tables: Antiderivatives) -> Array:
    """[element]: the energy density t^2 gap / C[i, d, i, d], summed over axes d and components i.

    t is the element's mean of E flux[i, d] along d. The `_gap` is taken over twice its length,
    since a spline has one DOF for each cell.
    """
    count, local, components = fields.coefficients.shape
    size, work, flux = fields.maps.shape[2], np.empty((2, local)), np.empty((components, 4, local))
    gaps, traction, place, point = np.zeros(count), np.empty(components), np.empty(3), np.empty(3)
    segments = np.empty((_SEGMENTS, 3))
    for element in range(count):
        flux_polynomials(fields, element, size, work, flux)
        box, tensor = fields.boxes[element], fields.tensors[fields.groups[element]]
        for axis, u, v in np.ndindex(3, 2, 2):
            place[axis], length = -2.0, 4 * box[1, axis] / _SEGMENTS
            place[(axis + 1) % 3] = _GAUSS * (2 * u - 1)
            place[(axis + 2) % 3] = _GAUSS * (2 * v - 1)
            for other in range(3):
                point[other] = box[0, other] + place[other] * box[1, other]
            traction[:], inside = 0.0, 0.0
            for at in range(_SEGMENTS):
                solid, modulus, compliance = _segment_integrals(image, tables, point, axis, length)
                segments[at, 0], segments[at, 1], segments[at, 2] = solid, modulus, compliance
                place[axis] = (4 * at + 2) / _SEGMENTS - 2
                if abs(place[axis]) < 1:
                    inside += solid
                    for i in range(components):
                        traction[i] += modulus * _value(flux[i, axis], size, place)
            if not inside:
                continue
            gap = _gap(segments, size > 2) / 4  # the mean over the axis's four lines
            for i in range(components):
                gaps[element] += (traction[i] / inside) ** 2 * gap / tensor[i, axis, i, axis]
    return gaps
