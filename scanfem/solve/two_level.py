"""Solves on the grid, and first on one with cells twice as large.

The coarse space lies in the fine one, so the energy of the two-level difference is exactly what the
finer cells gain. Errors are estimated from that.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from scanfem.base.progress import announce
from scanfem.base.settings import SolverSettings
from scanfem.runtime.kernels import Array
from scanfem.solve.cg import LinearMap
from scanfem.solve.equilibrium import (
    DirichletLifting,
    Equilibrium,
    solve_equilibrium,
    start_iteration,
)
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import Preconditioner

_LAST_GAIN = 1e-3  # of the energy. Iterations gain tens of times less each, so little is left then.
_MOST_ITERATIONS = 30
_SOLVER_SHARE = 0.05  # of the two-level difference, in the energy norm
_COMPLIANT = 0.1  # a solution's energy over the lifting's, below which it gets less leeway
_TOLERANCES = np.arange(1, 11) / 1000


class TwoLevelSolution(NamedTuple):
    """The solution, and how it differs from the coarse grid's."""

    fine: Equilibrium
    difference: Array | None  # (DOFs, components); None if there is no coarse solution
    difference_energy: float  # difference . A difference


def solve_on_two_levels(
    operator: Operator,
    preconditioner: Preconditioner,
    lifting: DirichletLifting,
    load: Array | float,
    settings: SolverSettings,
    guess: Array | None = None,
    loosest: float | None = None,
) -> TwoLevelSolution:
    """As `solve_equilibrium`, and first on the coarse grid if the preconditioner has one.

    The lifting must then be representable there.
    `guess` is a field that may be nearer to the solution than the coarse grid's is. With `loosest`,
    the settings' tolerance is loosened up to that, as far as the grid's own error is larger.
    """
    coarse = tolerance_for = None
    if preconditioner.coarse_correction:
        announce("solve", "on the coarse grid")
        coarse, negligible, relaxed = _on_coarse_grid(
            operator, preconditioner.coarse_correction, lifting, load
        )
        lifting = lifting._replace(negligible_energy=negligible)
        if settings.solver == "multigrid":  # the others are studied for their own iterations
            lifting = lifting._replace(field=coarse)
            if loosest and settings.tolerance:
                # A reaction is the work on a uniform strain, like the lifting's. So its error is
                # the solver's times the root of that strain's energy over the solution's.
                loosest *= min(np.sqrt(relaxed / _COMPLIANT), 1.0)
                tolerance_for = partial(_below_grid_error, settings.tolerance, loosest)
    if guess is not None:
        start = _line_search(operator, preconditioner, lifting.field, guess, load)
        lifting = lifting._replace(field=start)
    fine = solve_equilibrium(operator, preconditioner, lifting, load, settings, tolerance_for)
    if coarse is None:
        return TwoLevelSolution(fine, None, np.nan)
    difference = fine.field - coarse
    energy = operator.space.dot(difference, operator.forces(difference))
    return TwoLevelSolution(fine, difference, max(energy, 0.0))


def _below_grid_error(tightest: float, loosest: float, gain: float) -> float:
    """A round tolerance. `gain` is the two-level difference's share of the energy."""
    wanted = min(_SOLVER_SHARE * np.sqrt(gain), loosest)
    return float(max([tightest, *(each for each in _TOLERANCES if each <= wanted)]))


def _on_coarse_grid(
    operator: Operator, correction: LinearMap, lifting: DirichletLifting, load: Array | float
) -> tuple[Array, float, float]:
    """The solution there as a fine field, the negligible energy, and its energy over the lifting's.

    Energies are the fine operator's: the coarse one leaves out some of its terms.
    """
    cg, energy_reached, negligible = start_iteration(operator, correction, lifting, load)
    start = energy_reached()
    for _ in range(_MOST_ITERATIONS):
        before = cg.energy
        if not cg.iterate() or cg.energy - before <= _LAST_GAIN * energy_reached():
            break
    field = lifting.field + operator.constraints.extend(cg.x)
    return field, negligible, energy_reached() / start if start > 0 else 1.0


def _line_search(
    operator: Operator,
    preconditioner: Preconditioner,
    start: Array,
    guess: Array,
    load: Array | float,
) -> Array:
    """The field of least energy on the line from `start` to `guess`."""
    dot, constraints = operator.space.dot, operator.constraints
    direction = preconditioner.project(constraints.zero_constrained(guess - start))
    curvature = dot(direction, operator.product(direction))
    slope = dot(direction, constraints.restrict(load - operator.forces(start)))
    return start + constraints.extend(slope / curvature * direction) if curvature > 0 else start
