"""Backward Euler's step at the points of each element, with its consistent tangent.

Plastic flow prescribes the change of volume, and an element has too few DOFs to meet that at all of
its points: it would lock. So the mean stress may differ from a level p0 of the element by a
`window` at most. At that limit a point exchanges volume with the others, against a tiny bulk
modulus, and p0 is such that the exchanges cancel. A window of 0 is the B-bar method. A wider one
keeps the elastic range exact, and so the bending stiffness of a strut that is only one element
wide.
"""

from typing import NamedTuple

import numpy as np

from scanfem.materials.plasticity.criteria import (
    APEX,
    ELASTIC,
    FACE,
    Trials,
    find_lines,
    return_to_cone,
    return_to_pyramid,
    von_mises,
)
from scanfem.runtime.kernels import Array, kernel, routine, subroutine

_SOFT = 1e-4  # of the bulk modulus


class Constants(NamedTuple):
    """[element], in MPa. `scanfem.materials.plasticity.criteria` defines k and phi."""

    shear: Array
    bulk: Array
    strength: Array  # k; infinite if it never yields
    asymmetry: Array  # phi
    plastic_modulus: Array  # of a uniaxial stress, by the plastic strain along it
    window: Array
    is_mohr_coulomb: Array


class State(NamedTuple):
    """[element, point, ...], after the last converged step."""

    plastic_strain: Array  # [..., 6]
    equivalent: Array  # the sum of its steps' sizes; in a uniaxial test, the axial plastic strain
    growth: Array  # of k
    # 3 p / sqrt(3 J2), cut off at the -1 and 1 of uniaxial stress. With that, a multiplier x adds
    # a x to `equivalent`, where a = 1 + phi triaxiality. k grows by a^2 plastic_modulus x, which
    # gives tension and compression the same slope.
    triaxiality: Array

    @classmethod
    def virgin(cls, elements: int, points: int) -> "State":
        scalars = np.zeros((3, elements, points), np.float32)
        return cls(np.zeros((elements, points, 6), np.float32), *scalars)


class Tangents(NamedTuple):
    """d stress[q] = D[q] d strain[q] + b[q] (the mean over the points r of b[r] . d strain[r])."""

    own: Array  # [element, point, 21]: the upper triangle of D
    coupling: Array  # [element, point, 6]: b

    @classmethod
    def room_for(cls, elements: int, points: int) -> "Tangents":
        return cls(*(np.zeros((elements, points, size), np.float32) for size in (21, 6)))


class _Flow(NamedTuple):
    multiplier: float
    regime: int
    resistance: float  # the fall of the yield function for a multiplier of 1
    pressure: float
    bulk: float
    excess: float  # of the pressure beyond the window


@subroutine
def _psi(constants: Constants, element: int) -> float:
    return (2 if constants.is_mohr_coulomb[element] else 3) * constants.asymmetry[element]


@routine
def _flow(
    constants: Constants,
    state: State,
    trials: Trials,
    element: int,
    point: int,
    low: float,
    high: float,
) -> _Flow:
    """The return of one point, whose mean stress stays from `low` to `high` but for its excess."""
    psi, bulk, trial = _psi(constants, element), constants.bulk[element], trials.pressures[point]
    a = 1 + constants.asymmetry[element] * state.triaxiality[element, point]
    strength = constants.strength[element] + state.growth[element, point]
    limit, is_limited = 0.0, False
    while True:
        # g is the largest of its lines, so the multiplier is the largest of their roots.
        multiplier, regime, resistance = 0.0, ELASTIC, np.inf
        for line in range(3):
            start = trials.lines[point, line, 0] if line < 2 else 0.0
            fall = 2 * constants.shear[element] * trials.lines[point, line, 1] if line < 2 else 0.0
            fall += psi * psi * bulk + a * a * constants.plastic_modulus[element]
            if start + psi * trial - strength > multiplier * fall:
                root = (start + psi * trial - strength) / fall
                if root > multiplier:
                    multiplier, regime, resistance = root, FACE + line, fall
        pressure = trial - psi * bulk * multiplier
        if is_limited or not (pressure < low or pressure > high):
            excess = pressure - limit if is_limited else 0.0
            return _Flow(multiplier, regime, resistance, pressure, bulk, excess)
        limit, is_limited = low if pressure < low else high, True
        trial, bulk = limit + _SOFT * (trial - limit), _SOFT * bulk


@subroutine
def _release(flow: _Flow, psi: float) -> float:
    """By how much a limited point's excess falls when the limit rises by 1."""
    return 1 - (1 - _SOFT) * (1 - psi * psi * flow.bulk / flow.resistance)


@routine
def _pressure_level(
    constants: Constants, state: State, trials: Trials, element: int, shares: Array
) -> float:
    """p0, by Newton's method within a bracket; NaN if the window has room for all points."""
    window, low, high, level = constants.window[element], np.inf, -np.inf, 0.0
    for point in range(len(shares)):
        pressure = _flow(constants, state, trials, element, point, -np.inf, np.inf).pressure
        low, high, level = min(low, pressure), max(high, pressure), level + shares[point] * pressure
    if window and high - low <= 2 * window:
        return np.nan
    close = 1e-11 * (abs(low) + abs(high))
    low, high = low + window, high - window
    level = level if low < level < high else (low + high) / 2
    for _ in range(60):
        excess = release = 0.0
        for point in range(len(shares)):
            flow = _flow(constants, state, trials, element, point, level - window, level + window)
            if flow.bulk < constants.bulk[element]:
                excess += shares[point] * flow.excess
                release += shares[point] * _release(flow, _psi(constants, element))
        if abs(excess) <= close * release or high - low <= close:
            break
        low, high = (level, high) if excess > 0 else (low, level)
        level += excess / release
        level = level if low < level < high else (low + high) / 2
    return level


@kernel
def return_map(
    first: int,
    strains: Array,
    shares: Array,
    constants: Constants,
    state: State,
    stresses: Array,
    tangents: Tangents,
    is_converged: bool,
) -> None:
    """`strains` and `stresses` are [element from `first` on, 6, point].

    `shares` are the points' weights, which add up to 1. If the step `is_converged`, it moves on the
    state.
    """
    count = len(shares)
    trials = Trials(
        np.empty((count, 6)),
        np.empty(count),
        np.empty((count, 2, 2)),
        np.empty((count, 3, 3)),
        np.empty((count, 3, 3)),
    )
    deviator, normal, slope, coupling = (
        np.empty(6),
        np.empty(6),
        np.empty((6, 6)),
        np.empty((count, 6)),
    )
    for row in range(len(strains)):
        element = first + row
        shear, bulk = constants.shear[element], constants.bulk[element]
        phi, psi = constants.asymmetry[element], _psi(constants, element)
        is_pyramid, window = constants.is_mohr_coulomb[element], constants.window[element]
        for point in range(count):
            for i in range(6):
                deviator[i] = strains[row, i, point] - state.plastic_strain[element, point, i]
            volume = deviator[0] + deviator[1] + deviator[2]
            trials.pressures[point] = bulk * volume
            for i in range(3):
                trials.deviators[point, i] = 2 * shear * (deviator[i] - volume / 3)
                trials.deviators[point, 3 + i] = shear * deviator[3 + i]
            find_lines(trials, point, phi, is_pyramid)

        level, release = _pressure_level(constants, state, trials, element, shares), 0.0
        for point in range(count):
            flow = _flow(constants, state, trials, element, point, level - window, level + window)
            t, trial = 2 * shear * flow.multiplier, trials.deviators[point]
            if is_pyramid and ELASTIC < flow.regime < APEX:
                values, axes = trials.values[point], trials.axes[point]
                return_to_pyramid(values, axes, phi, flow.regime, t, deviator, normal, slope)
            else:
                return_to_cone(trial, flow.regime, t, deviator, normal, slope)
            for i in range(6):
                stresses[row, i, point] = deviator[i] + flow.pressure * (i < 3)
                normal[i] = 2 * shear * normal[i] + psi * flow.bulk * (i < 3)  # now C : normal
            entry, is_limited, compliance = 0, flow.bulk < bulk, 1 / flow.resistance
            for i in range(6):
                for j in range(i, 6):
                    elastic = 2 * shear * slope[i, j] + flow.bulk * (j < 3)
                    tangents.own[element, point, entry] = (
                        elastic - normal[i] * normal[j] * compliance
                    )
                    entry += 1
                # The stress's slope by the limit.
                coupling[point, i] = (
                    is_limited * (1 - _SOFT) * ((i < 3) - psi * normal[i] * compliance)
                )
            release += is_limited * shares[point] * _release(flow, psi)
            if is_converged:
                _move_on(constants, state, element, point, flow, trial, deviator)

        scale = np.sqrt(_SOFT * bulk / ((1 - _SOFT) * release)) if release else 0.0
        for point in range(count):
            for i in range(6):
                tangents.coupling[element, point, i] = scale * coupling[point, i]


@routine
def _move_on(
    constants: Constants,
    state: State,
    element: int,
    point: int,
    flow: _Flow,
    trial: Array,
    deviator: Array,
) -> None:
    dilation = _psi(constants, element) * flow.multiplier
    for i in range(6):
        step = (trial[i] - deviator[i]) / constants.shear[element]
        state.plastic_strain[element, point, i] += step / 2 + dilation / 3 if i < 3 else step
    a = 1 + constants.asymmetry[element] * state.triaxiality[element, point]
    state.equivalent[element, point] += a * flow.multiplier
    state.growth[element, point] += a * a * constants.plastic_modulus[element] * flow.multiplier
    triaxiality = 3 * flow.pressure / (von_mises(deviator) + 1e-300)
    state.triaxiality[element, point] = min(max(triaxiality, -1.0), 1.0)


@kernel
def apply_tangents(
    first: int, strains: Array, shares: Array, tangents: Tangents, stresses: Array
) -> None:
    """The stresses' change for that of the strains, with arguments as `return_map`'s."""
    for row in range(len(strains)):
        own, coupling, mean = tangents.own[first + row], tangents.coupling[first + row], 0.0
        for point in range(len(shares)):
            e0, e1, e2 = strains[row, 0, point], strains[row, 1, point], strains[row, 2, point]
            e3, e4, e5 = strains[row, 3, point], strains[row, 4, point], strains[row, 5, point]
            d, b, s = own[point], coupling[point], stresses[row, :, point]
            s[0] = d[0] * e0 + d[1] * e1 + d[2] * e2 + d[3] * e3 + d[4] * e4 + d[5] * e5
            s[1] = d[1] * e0 + d[6] * e1 + d[7] * e2 + d[8] * e3 + d[9] * e4 + d[10] * e5
            s[2] = d[2] * e0 + d[7] * e1 + d[11] * e2 + d[12] * e3 + d[13] * e4 + d[14] * e5
            s[3] = d[3] * e0 + d[8] * e1 + d[12] * e2 + d[15] * e3 + d[16] * e4 + d[17] * e5
            s[4] = d[4] * e0 + d[9] * e1 + d[13] * e2 + d[16] * e3 + d[18] * e4 + d[19] * e5
            s[5] = d[5] * e0 + d[10] * e1 + d[14] * e2 + d[17] * e3 + d[19] * e4 + d[20] * e5
            mean += shares[point] * (
                b[0] * e0 + b[1] * e1 + b[2] * e2 + b[3] * e3 + b[4] * e4 + b[5] * e5
            )
        if mean:
            for point in range(len(shares)):
                for i in range(6):
                    stresses[row, i, point] += mean * coupling[point, i]
