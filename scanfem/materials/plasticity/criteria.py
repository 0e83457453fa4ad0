"""The yield criteria, as the return mapping needs them.

With the limits Yt and Yc, let phi = (Yc - Yt) / (Yc + Yt) and k = 2 Yt Yc / (Yt + Yc). Then

    Drucker-Prager, and von Mises if phi = 0:   sqrt(3 J2) + 3 phi p = k
    Mohr-Coulomb, and Tresca if phi = 0:        (1 + phi) s1 - (1 - phi) s3 + 2 phi p = k

for the mean stress p and the deviator's principal values s1 >= s2 >= s3. Both are g(s) + psi p = k.
A plastic multiplier x moves the deviator against the normal by t = 2 G x. On that way g falls along
one straight line on a face, along another on an edge, and is 0 at the apex.
"""

from typing import NamedTuple

import numpy as np

from scanfem.materials.elasticity import VOIGT_PAIRS
from scanfem.runtime.kernels import Array, routine, subroutine

ELASTIC, FACE, EDGE, APEX = range(4)  # where a stress returns to
_I, _J = map(np.ascontiguousarray, np.transpose(VOIGT_PAIRS))
_DEVIATORIC = np.diag([1, 1, 1, 0.5, 0.5, 0.5]) - np.outer(_I == _J, _I == _J) / 3


class Trials(NamedTuple):
    """The trial stress at each point of an element."""

    deviators: Array  # [point, 6]
    pressures: Array  # [point]: the mean stress
    lines: Array  # [point, (face, edge), 2]: g = first - second t
    values: Array  # [point, 3, 3]: for Mohr-Coulomb, the deviator on its principal axes
    axes: Array  # [point, 3, 3]: those, as columns


@routine
def _diagonalize(matrix: Array, axes: Array) -> None:
    """Jacobi's rotations, in place. The diagonal ends up falling."""
    for a in range(3):
        for b in range(3):
            axes[a, b] = a == b
    size = abs(matrix[0, 0]) + abs(matrix[1, 1]) + abs(matrix[2, 2])
    size += abs(matrix[0, 1]) + abs(matrix[0, 2]) + abs(matrix[1, 2])
    for turn in range(24):
        a, b, c = turn % 3, (turn + 1) % 3, (turn + 2) % 3
        if abs(matrix[a, b]) <= 1e-14 * size:
            continue
        cotangent = (matrix[b, b] - matrix[a, a]) / (2 * matrix[a, b])
        tangent = np.copysign(1.0, cotangent) / (abs(cotangent) + np.sqrt(1 + cotangent**2))
        cosine = 1 / np.sqrt(1 + tangent**2)
        matrix[a, a] -= tangent * matrix[a, b]
        matrix[b, b] += tangent * matrix[a, b]
        matrix[a, b] = matrix[b, a] = 0.0
        u, v = matrix[c, a], matrix[c, b]
        matrix[c, a] = matrix[a, c] = cosine * (u - tangent * v)
        matrix[c, b] = matrix[b, c] = cosine * (v + tangent * u)
        for row in range(3):
            u, v = axes[row, a], axes[row, b]
            axes[row, a], axes[row, b] = cosine * (u - tangent * v), cosine * (v + tangent * u)
    for a in (0, 1, 0):
        if matrix[a, a] < matrix[a + 1, a + 1]:
            matrix[a, a], matrix[a + 1, a + 1] = matrix[a + 1, a + 1], matrix[a, a]
            for row in range(3):
                axes[row, a], axes[row, a + 1] = axes[row, a + 1], axes[row, a]


@subroutine
def _averaging(values: Array, phi: float, regime: int, a: int, b: int) -> float:
    """An entry of the matrix that, on an edge, averages the principal values that meet first."""
    upper, lower = values[0, 0] - values[1, 1], values[1, 1] - values[2, 2]
    apart = 2 if upper * (1 - phi) < lower * (1 + phi) else 0
    return 0.5 if regime == EDGE and a != apart and b != apart else 1.0 * (a == b)


@subroutine
def _principal_normal(values: Array, phi: float, regime: int, a: int) -> float:
    first, last = _averaging(values, phi, regime, a, 0), _averaging(values, phi, regime, a, 2)
    return (1 + phi) * first - (1 - phi) * last - 2 * phi / 3


@subroutine
def von_mises(s: Array) -> float:
    """sqrt(3 J2) of a deviator."""
    return np.sqrt(
        1.5 * (s[0] ** 2 + s[1] ** 2 + s[2] ** 2) + 3 * (s[3] ** 2 + s[4] ** 2 + s[5] ** 2)
    )


@routine
def find_lines(trials: Trials, point: int, phi: float, is_mohr_coulomb: bool) -> None:
    """Fill in the rest of a point's trial from its deviator."""
    deviator, lines, values = trials.deviators[point], trials.lines[point], trials.values[point]
    if not is_mohr_coulomb:
        lines[0, 0] = lines[1, 0] = von_mises(deviator)
        lines[0, 1] = lines[1, 1] = 1.5
        return
    for row in range(6):
        values[_I[row], _J[row]] = values[_J[row], _I[row]] = deviator[row]
    _diagonalize(values, trials.axes[point])
    for line in range(2):
        lines[line, 0] = lines[line, 1] = 0.0
        for a in range(3):
            normal = _principal_normal(values, phi, FACE + line, a)
            lines[line, 0] += normal * values[a, a]
            lines[line, 1] += normal * normal


@routine
def return_to_cone(
    trial: Array, regime: int, t: float, deviator: Array, normal: Array, slope: Array
) -> None:
    """The `deviator`, its `normal`, and its `slope` (6, 6) by the strain over 2 G, for a fixed t.

    It is Drucker-Prager's radial return; and that of any criterion for ELASTIC and APEX.
    """
    per_size = 1.5 / von_mises(trial) if regime == FACE else 0.0
    kept = 0.0 if regime == APEX else 1 - t * per_size
    for row in range(6):
        deviator[row], normal[row] = kept * trial[row], per_size * trial[row]
    for row in range(6):
        for column in range(6):
            along = normal[row] * normal[column] / 1.5
            slope[row, column] = kept * _DEVIATORIC[row, column] + (1 - kept) * along


@subroutine
def _dyad(axes: Array, a: int, b: int, row: int) -> float:
    """A component of the symmetric product of two axes."""
    return (axes[_I[row], a] * axes[_J[row], b] + axes[_I[row], b] * axes[_J[row], a]) / 2


@routine
def return_to_pyramid(
    values: Array,
    axes: Array,
    phi: float,
    regime: int,
    t: float,
    deviator: Array,
    normal: Array,
    slope: Array,
) -> None:
    """The same for a face or an edge of Mohr-Coulomb's, on the principal axes."""

    def returned(a: int) -> float:
        mean = 0.0
        for b in range(3):
            mean += _averaging(values, phi, regime, a, b) * values[b, b]
        return mean - t * _principal_normal(values, phi, regime, a)

    deviator[:], normal[:], slope[:] = 0.0, 0.0, 0.0
    for a in range(3):
        value, along = returned(a), _principal_normal(values, phi, regime, a)
        for row in range(6):
            deviator[row] += value * _dyad(axes, a, a, row)
            normal[row] += along * _dyad(axes, a, a, row)
        for b in range(3):
            coupling = _averaging(values, phi, regime, a, b) - 1 / 3
            # A shear strain turns the axes, and so changes the stress as far as its values differ.
            gap = values[a, a] - values[b, b]
            turning = 2 * (value - returned(b)) / gap if a < b and gap > 0 else 0.0
            for row in range(6):
                first, second = coupling * _dyad(axes, a, a, row), turning * _dyad(axes, a, b, row)
                for column in range(6):
                    slope[row, column] += first * _dyad(axes, b, b, column)
                    slope[row, column] += second * _dyad(axes, a, b, column)
