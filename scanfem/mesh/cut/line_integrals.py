"""Moments of a modulus in a subcell where a law has a kink or a step, or where the solid ends.

The grey value and the level set are linear along each line that runs along an axis. So on lines
along the steepest axis, the solid's extent and the law's mean are exact, however sharp the law is.
"""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.modulus_image import ModulusImage, Point, row_at, tabulated
from scanfem.geometry.tessellation import corner_weight
from scanfem.runtime.kernels import Array, routine, subroutine

_SEGMENTS = 16  # of a line, on each of which the modulus is its mean
_SMOOTH = 1e-3  # the error of a Gauss rule on the law, up to which that rule is kept


class Lines(NamedTuple):
    """The law's antiderivative over its table's rows, and one thread's work space."""

    antiderivative: Array
    rule: Array  # Gauss's [(node, weight), n]
    rows: Array  # [corner]: the subcell's grey values, as rows of the table
    place: Array  # [axis]: a point's fractions of the subcell
    powers: Array  # [axis, power]
    along: Array  # [(segment, times E, times 1), power]
    moments: Array  # [(of E, of 1), k, j, i]


def new_lines(moduli: Array, shape: tuple[int, ...]) -> Lines:
    """For moments of that shape."""
    antiderivative = np.append(0, np.cumsum((moduli[:-1] + moduli[1:]) / 2))
    rule = np.array(np.polynomial.legendre.leggauss(shape[-1] // 2 + 1))
    powers, along = np.empty((2, 3, shape[-1]))
    return Lines(
        antiderivative, rule, np.empty(8), np.empty(3), powers, along, np.empty((2, *shape))
    )


@subroutine
def integrate_powers(start: float, stop: float, box: Array, axis: int, out: Array) -> None:
    """out[p] = the integral of s^p ds, from `start` to `stop` in mm along `axis`.

    s runs from -1 to 1 across `box` [2, axis], which is a centre and a half width.
    """
    a, b = (start - box[0, axis]) / box[1, axis], (stop - box[0, axis]) / box[1, axis]
    at_start, at_stop = a, b
    for power in range(len(out)):
        out[power] = (at_stop - at_start) / (power + 1)
        at_start, at_stop = at_start * a, at_stop * b


@subroutine
def add_outer(x: Array, y: Array, z: Array, factor: float, moments: Array) -> None:
    """moments[k, j, i] += factor z[k] y[j] x[i]."""
    for k in range(moments.shape[0]):
        for j in range(moments.shape[1]):
            across = factor * z[k] * y[j]
            for i in range(moments.shape[2]):
                moments[k, j, i] += across * x[i]


@subroutine
def load_rows(image: ModulusImage, a: Point, b: Point, lines: Lines) -> None:
    """Of the subcell from a to b."""
    for corner in range(8):
        x, y = b[0] if corner & 1 else a[0], b[1] if corner & 2 else a[1]
        lines.rows[corner] = row_at(image, x, y, b[2] if corner & 4 else a[2])


@subroutine
def extreme_corners(values: Array) -> tuple[int, int]:
    """Those with the lowest and the highest of `values` [corner]."""
    lowest = highest = 0
    for corner in range(8):
        lowest = corner if values[corner] < values[lowest] else lowest
        highest = corner if values[corner] > values[highest] else highest
    return lowest, highest


@subroutine
def _integral_to(row: float, moduli: Array, lines: Lines) -> float:
    below = min(max(int(row), 0), len(moduli) - 1)
    return (
        lines.antiderivative[below] + (row - below) * (moduli[below] + tabulated(moduli, row)) / 2
    )


@subroutine
def _mean(one: float, other: float, moduli: Array, lines: Lines) -> float:
    """Of the law, between two rows."""
    if abs(other - one) < 1:
        return tabulated(moduli, (one + other) / 2)
    return (_integral_to(other, moduli, lines) - _integral_to(one, moduli, lines)) / (other - one)


@subroutine
def is_smooth(moduli: Array, lines: Lines) -> bool:
    """Whether the Gauss rule integrates the law over the subcell's rows, and over their halves."""
    lowest, highest = extreme_corners(lines.rows)
    low, high = lines.rows[lowest], lines.rows[highest]
    for start, stop in ((low, high), (low, (low + high) / 2), ((low + high) / 2, high)):
        exact, by_rule = _mean(start, stop, moduli, lines), 0.0
        for n in range(lines.rule.shape[1]):
            row = start + (stop - start) * (1 + lines.rule[0, n]) / 2
            by_rule += lines.rule[1, n] / 2 * tabulated(moduli, row)
        if abs(by_rule - exact) > _SMOOTH * exact:
            return False
    return True


@subroutine
def _steepest_axis(corners: Array) -> int:
    steepest, most = 0, -1.0
    for axis in range(3):
        change = 0.0
        for corner in range(8):
            change += abs(corners[corner ^ 1 << axis] - corners[corner])
        if change > most:
            steepest, most = axis, change
    return steepest


@subroutine
def _at_ends(corners: Array, place: Array, axis: int) -> tuple[float, float]:
    """A trilinear function's values at both ends of the line through `place`."""
    start = stop = 0.0
    place[axis] = 0.0
    for corner in range(8):
        weight = corner_weight(corner, place[0], place[1], place[2])
        start, stop = start + weight * corners[corner], stop + weight * corners[corner ^ 1 << axis]
    return start, stop


@routine
def integrate_lines(
    moduli: Array, levels: Array, a: Point, b: Point, box: Array, lines: Lines
) -> float:
    """Fill `lines.moments` for the solid of the loaded subcell; return its least modulus.

    `levels` [corner] is the level set. The subcell runs from a to b, in mm from its cell's corner.
    """
    rule, place, powers, along = lines.rule, lines.place, lines.powers, lines.along
    axis, least = (
        _steepest_axis(lines.rows if levels[extreme_corners(levels)[0]] > 0 else levels),
        np.inf,
    )
    lines.moments[:] = 0.0
    for nodes in np.ndindex(rule.shape[1], rule.shape[1]):
        for number in range(2):
            across, n = (axis + 1 + number) % 3, nodes[number]
            place[across], width = (1 + rule[0, n]) / 2, b[across] - a[across]
            in_box = (a[across] + place[across] * width - box[0, across]) / box[1, across]
            powers[across, 0] = rule[1, n] * width / 2 / box[1, across]
            for power in range(1, powers.shape[1]):
                powers[across, power] = powers[across, power - 1] * in_box
        before, after = _at_ends(levels, place, axis)
        if before <= 0 and after <= 0:
            continue
        start = 0.0 if before > 0 else before / (before - after)
        step = ((1.0 if after > 0 else before / (before - after)) - start) / _SEGMENTS
        (first, last), length = _at_ends(lines.rows, place, axis), b[axis] - a[axis]
        along[:] = 0.0
        for segment in range(_SEGMENTS):
            s, t = start + segment * step, start + (segment + 1) * step
            modulus = _mean(first + s * (last - first), first + t * (last - first), moduli, lines)
            integrate_powers(a[axis] + s * length, a[axis] + t * length, box, axis, along[0])
            least = min(least, modulus)
            for power in range(along.shape[1]):
                along[1, power] += modulus * along[0, power]
                along[2, power] += along[0, power]
        for kind in range(2):
            for power in range(along.shape[1]):
                powers[axis, power] = along[1 + kind, power]
            add_outer(powers[0], powers[1], powers[2], 1.0, lines.moments[kind])
    return least
