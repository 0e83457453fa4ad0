"""Raises the load in increments, which it chooses and cuts back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import SolveError
from scanfem.runtime.kernels import Array
from scanfem.solve.newton import Balance, PlasticProblem

_BEND = 0.04  # how far an increment should end from its straight extrapolation, relatively
_ELASTIC = 0.01  # of the load at which much of the solid yields
_LONGEST = 0.2  # of the whole load
_SHORTEST = 1e-3  # of the way so far
_FLAT = 1e-3  # of the initial slope; the penalties alone give a tenth of that or less
_MECHANISM = 0.9  # of the strain, that flows freely


class Control(NamedTuple):
    """What drives the solid, and what to look out for."""

    has_forces: bool
    has_moves: bool
    # Forces alone may stand for a test that is driven to their linear solution's displacement.
    ends_by_work: bool
    stops: Sequence[float]  # shares of the whole load at which an increment must end; the last is 1
    offset: float | None = None  # of the yield point's line, as a share of the whole load

    @property
    def seeks_force(self) -> bool:
        """Whether it is controlled by the forces' work, but ends at their factor."""
        return not (self.has_moves or self.ends_by_work)

    @property
    def can_collapse(self) -> bool:
        return self.has_forces and not self.ends_by_work


class Increment(NamedTuple):
    """A converged one."""

    balance: Balance
    rate: Array  # the field's change, over that of the controlled factor or displacement
    progress: float  # the share of the whole load


class Start(NamedTuple):
    """The response far below yield, which on B-bar elements is softer than the linear solution."""

    rate: Array  # as in `Increment`
    slope: float  # of the load curve, over the linear solution's


def elastic_start(problem: PlasticProblem, control: Control) -> Start:
    """From a step so short that nothing yields. The term's state stays as it is."""
    step = _ELASTIC * min(problem.onset, 1)
    factor = step if control.has_moves else None
    balance = problem.solve(step * problem.linear, factor, "at 0% of the load")
    if balance is None:
        raise _not_converged(0)
    return Start(balance.field / step, balance.share / step)


def increments(problem: PlasticProblem, control: Control, start: Start) -> Iterator[Increment]:
    """Up to the whole load, or to collapse. The term's state has moved on to each that it yields.

    Forces alone are controlled by their work-conjugate displacement, and all else by the factor.
    """
    field, rate = np.zeros_like(problem.linear), start.rate
    problem.term.move_on(1e-6 * min(problem.onset, 1) * rate)  # hardening needs its direction
    at = progress = 0.0  # `at` is what is controlled, relative to the linear solution's
    point, slopes = np.zeros(2), np.array([1, start.slope])  # of the travel and the share
    length = 0.6 * problem.onset
    while progress < 1:
        stop, words = (
            min(n for n in control.stops if n > progress),
            f"at {progress:.0%} of the load",
        )
        goal = _next_goal(length, at, stop, point, slopes, control, start.slope)
        balance = problem.solve(
            field + (goal - at) * rate, goal if control.has_moves else None, words
        )
        if balance and control.seeks_force and balance.factor > stop * (1 - 1e-9):
            part = (stop - progress) / (balance.factor - progress)
            balance = problem.solve(field + part * (balance.field - field), stop, words)
            goal = _work(problem, balance.field) if balance else goal
        step = goal - at
        if balance is None:
            length = step / 3
            if length > _SHORTEST * (at or min(problem.onset, 1)):
                continue
            if (
                at
                and control.can_collapse
                and control.has_moves
                and _is_mechanism(problem, problem.attempt - field)
            ):
                return
            raise _not_converged(progress)
        problem.term.move_on(balance.field)
        reached = np.array([problem.travel(balance.field), balance.share])
        bend = float(abs((reached - point - step * slopes) / (abs(reached) + 1e-300)).sum())
        if step > _SHORTEST * at:  # a shorter one is mostly the solver's error
            rate, slopes = (balance.field - field) / step, (reached - point) / step
        growth = np.clip(np.sqrt(_BEND / (bend + 1e-9)), 0.5, 2)
        length = min(growth * max(step, length / 2), goal)
        if goal < 0.99 * problem.onset:  # a uniform stress has its knee there
            length = min(length, problem.onset - goal)
        elif at < 0.99 * problem.onset:
            length = min(length, goal / 3)
        field, point, at = balance.field, reached, goal
        progress = float(balance.factor if control.seeks_force else goal)
        yield Increment(balance, rate, progress)
        slope = (1 if control.has_moves else slopes[1]) / abs(slopes[0])  # of the factor
        if control.can_collapse and slope < _FLAT and _is_mechanism(problem, rate):
            return


def _not_converged(progress: float) -> SolveError:
    return SolveError(
        f"The plastic solver did not converge beyond {100 * progress:.3g} % of the load: "
        "give a smaller load, some --hardening or a looser --tolerance."
    )


def _is_mechanism(problem: PlasticProblem, change: Array) -> bool:
    """Then nothing that is elastic or hardens, however soft, could take more load."""
    return problem.term.flowing_share(change) > _MECHANISM


def _work(problem: PlasticProblem, field: Array) -> float:
    """The load's on the field, over that on the linear solution."""
    return problem.space.dot(field, problem.load) / problem.space.dot(problem.linear, problem.load)


def _next_goal(
    length: float,
    at: float,
    stop: float,
    point: Array,
    slopes: Array,
    control: Control,
    first_slope: float,
) -> float:
    """Where a step of about that `length` ends."""
    if control.seeks_force:
        to_stop = (stop - point[1]) / max(slopes[1], 1e-12)
        return at + min(length, max(1.2 * to_stop, 0.02 * at))
    step = min(length, _LONGEST) if at else length
    if control.offset and slopes[1] < first_slope:
        # An increment that ends near the yield point leaves little to interpolate.
        to_yield = (control.offset + point[1] / first_slope - at) / (1 - slopes[1] / first_slope)
        if 0.02 * at < to_yield < step:
            step = to_yield
    return stop if stop - at < 1.2 * step else at + step
