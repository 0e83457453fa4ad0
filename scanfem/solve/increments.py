"""Raises the load in increments, which it chooses and cuts back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import SolveError
from scanfem.runtime.kernels import Array
from scanfem.solve.newton import Balance, PlasticProblem

_BEND = 0.04  # how far an increment should end from its straight extrapolation, relatively
_LONGEST = 0.2  # of the whole load
_SHORTEST = 1e-3  # of the way so far


class Control(NamedTuple):
    """What drives the solid, and what to look out for."""

    has_forces: bool
    has_moves: bool
    stops: Sequence[float]  # factors at which an increment must end; the last is 1
    flattest: float  # the slope, over the first, at which a force's curve has collapsed
    offset: float | None = None  # of the yield point's line, as a factor


class Increment(NamedTuple):
    """A converged one."""

    balance: Balance
    rate: Array  # the field's change, over that of the controlled factor or displacement
    travel: float


def increments(problem: PlasticProblem, control: Control) -> Iterator[Increment]:
    """Up to a factor of 1, or to collapse. The term's state has moved on to each that it yields.

    Forces alone are controlled by their work-conjugate displacement, and all else by the factor.
    """
    by_work = control.has_forces and not control.has_moves
    field, rate = np.zeros_like(problem.linear), problem.linear
    problem.term.move_on(
        1e-6 * min(problem.onset, 1) * rate
    )  # hardening needs the stress's direction
    at = factor = 0.0  # `at` is the controlled one, relative to the linear solution's
    point, slopes, length = np.zeros(2), np.ones(2), problem.onset  # travel and share
    while factor < 1:
        stop = min(each for each in control.stops if each > factor)
        step, goal = _next_step(length, at, stop, point, slopes, control)
        balance = problem.solve(field + step * rate, goal, f"at {100 * factor:.3g} % of the load")
        if balance and by_work and balance.factor > stop * (1 - 1e-9):
            part = (stop - factor) / (balance.factor - factor)
            guess, before = field + part * (balance.field - field), step
            balance = problem.solve(guess, stop, f"at {100 * factor:.3g} % of the load")
            step = _work(problem, balance.field) - at if balance else before
        if balance is None:
            length = step / 3
            if length > _SHORTEST * (at or min(problem.onset, 1)):
                continue
            if at and control.has_forces and control.has_moves:
                return
            raise SolveError(
                f"The plastic solver did not converge beyond {100 * factor:.3g} % of the load: "
                "give a smaller load, some --hardening or a looser --tolerance."
            )
        problem.term.move_on(balance.field)
        reached = np.array([problem.travel(balance.field), balance.share])
        bend = float(abs((reached - point - step * slopes) / (abs(reached) + 1e-300)).sum())
        if step > _SHORTEST * at:  # a shorter one is mostly the solver's error
            rate, slopes = (balance.field - field) / step, (reached - point) / step
        growth = np.clip(np.sqrt(_BEND / (bend + 1e-9)), 0.5, 2)
        length = min(growth * max(step, length / 2), at + step if at else step / 3)
        field, point, at, factor = balance.field, reached, at + step, balance.factor
        yield Increment(balance, rate, point[0])
        if control.has_forces and slopes[1] < control.flattest * slopes[0] * (
            not control.has_moves
        ):
            return


def _work(problem: PlasticProblem, field: Array) -> float:
    """The load's on the field, over that on the linear solution."""
    return problem.space.dot(field, problem.load) / problem.space.dot(problem.linear, problem.load)


def _next_step(
    length: float, at: float, stop: float, point: Array, slopes: Array, control: Control
) -> tuple[float, float | None]:
    """About `length` long, and its factor if that is what is controlled."""
    if control.has_forces and not control.has_moves:
        to_stop = (stop - point[1]) / max(slopes[1], 1e-9)
        return min(length, max(1.2 * to_stop, 0.02 * at)), None
    step = min(length, _LONGEST) if at else length
    if control.offset and slopes[1] < 1:
        # An increment that ends near the yield point leaves little to interpolate.
        to_yield = (control.offset + point[1] - at) / (1 - slopes[1])
        if 0.02 * at < to_yield < step:
            step = to_yield
    goal = stop if stop - at < 1.2 * step else at + step
    return goal - at, goal
