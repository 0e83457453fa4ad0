"""Solves on the grid, and first on one with cells twice as large.

The coarse space lies in the fine one, so the energy of the two-level difference is exactly what the
finer cells gain. Errors are estimated from that.
"""

from typing import NamedTuple

import numpy as np

from scanfem.base.progress import announce
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import add_multiple, combined, copied, zeros_like
from scanfem.solve.cg import LinearMap
from scanfem.solve.equilibrium import (
    DirichletLifting,
    Equilibrium,
    lifted,
    solve_equilibrium,
    start_iteration,
)
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import Preconditioner
from scanfem.solve.stopping import StoppingRule

_LAST_GAIN = 1e-3  # of the energy. Iterations gain tens of times less each, so little is left then.
_MOST_ITERATIONS = 30


class TwoLevelSolution(NamedTuple):
    """The solution, and how it differs from the coarse grid's."""

    fine: Equilibrium
    difference: Array | None  # (DOFs, components); None if not wanted, or with no coarse solution
    difference_energy: float  # difference . A difference


def solve_on_two_levels(
    operator: Operator,
    preconditioner: Preconditioner,
    lifting: DirichletLifting,
    load: Array | float,
    rule: StoppingRule,
    guess: Array | None,
    wants_difference: bool,
) -> TwoLevelSolution:
    """As `solve_equilibrium`, and first on the coarse grid if the preconditioner has one.

    The lifting must then be representable there. Only a start from there may loosen the rule.
    `guess` is a field that may be nearer to the solution than the coarse grid's is.
    """
    coarse = start = None  # unknowns
    if correction := preconditioner.coarse_correction:
        announce("solve", "on the coarse grid")
        found, negligible, relaxed = _on_coarse_grid(operator, correction, lifting, load)
        lifting, rule = lifting._replace(negligible_energy=negligible), rule.for_compliance(relaxed)
        coarse = copied(found) if wants_difference else None
        start = found if preconditioner.starts_coarse else None
        del found
    if start is None:
        rule = rule._replace(loosest=0.0)
    if guess is not None:
        start = zeros_like(guess) if start is None else start
        _line_search(operator, preconditioner, lifting, load, guess, start)
    fine = solve_equilibrium(operator, preconditioner, lifting, load, rule, start)
    del start
    if coarse is None:
        return TwoLevelSolution(fine, None, np.nan)
    difference = combined(np.subtract, fine.field, lifted(operator, lifting, coarse), coarse)
    energy = operator.space.dot(difference, operator.forces(difference))
    return TwoLevelSolution(fine, difference, max(energy, 0.0))


def _on_coarse_grid(
    operator: Operator, correction: LinearMap, lifting: DirichletLifting, load: Array | float
) -> tuple[Array, float, float]:
    """The fine unknowns that solve it, the negligible energy, and the energy over the lifting's.

    Energies are the fine operator's: the coarse one leaves out some of its terms.
    """
    cg, energy_reached, negligible = start_iteration(operator, correction, lifting, load)
    start = energy_reached()
    for _ in range(_MOST_ITERATIONS):
        if not cg.iterate() or cg.last_gain <= _LAST_GAIN * energy_reached():
            break
    return cg.x, negligible, energy_reached() / start if start > 0 else 1.0


def _line_search(
    operator: Operator,
    preconditioner: Preconditioner,
    lifting: DirichletLifting,
    load: Array | float,
    guess: Array,
    x: Array,
) -> None:
    """Move the unknowns `x` to the least energy on the line from their field to `guess`."""
    dot, constraints, start = operator.space.dot, operator.constraints, lifted(operator, lifting, x)
    direction = preconditioner.project(constraints.zero_constrained(guess - start))
    curvature = dot(direction, operator.product(direction))
    slope = dot(direction, constraints.restrict(load - operator.forces(start)))
    if curvature > 0:
        add_multiple(x, slope / curvature, direction)
