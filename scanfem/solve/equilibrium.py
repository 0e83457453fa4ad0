"""Iterates until the error is small, and checks that it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import SolveError
from scanfem.base.progress import announce
from scanfem.base.settings import SolverSettings
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import combined, copied
from scanfem.solve.cg import ConjugateGradients
from scanfem.solve.direct import NOT_COERCIVE
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import Preconditioner

# The scaled residual is at most this many times the error in the energy norm: the root of the
# largest eigenvalue of a stiffness with a unit diagonal, generously.
_RESIDUAL_PER_ERROR = 10
ROUND_OFF = 1e-13  # of an energy
_MOST_DAMPINGS = 3


class DirichletLifting(NamedTuple):
    """Prescribed values, and the energy against which the solver's error is measured.

    Values that are imposed weakly or as a uniform gradient enter the right-hand side instead of
    `field`. The solution's energy is then u . A u - 2 u . `load` + `energy`.
    """

    field: Array  # (DOFs, components), with the values that are prescribed strongly
    load: Array | None = None  # the part of the right-hand side that stands for the others
    energy: float = 0.0
    negligible_energy: float = 0.0  # the solver need resolve no smaller one


class Equilibrium(NamedTuple):
    """A solved field (DOFs, components)."""

    field: Array
    forces: Array  # the operator's terms times the field
    residuals: list[float]  # the residual's norm after each iteration, over that at the start
    tolerance: float | None = None  # that it was solved to


def start_iteration(
    operator: Operator,
    preconditioner: Callable[[Array], Array],
    lifting: DirichletLifting,
    load: Array | float,
) -> tuple[ConjugateGradients, Callable[[], float], float]:
    """Conjugate gradients for what is to be added to the lifting.

    Also returns a function for the energy that has been reached, and the negligible energy, below
    which that function does not go.
    """
    dot, restrict = operator.space.dot, operator.constraints.restrict
    forces = operator.forces(lifting.field)
    start = dot(lifting.field, forces)
    negligible = max(ROUND_OFF * start, lifting.negligible_energy)
    start += lifting.energy
    if lifting.load is not None:
        start -= 2 * dot(lifting.field, lifting.load)
    cg = ConjugateGradients(operator, preconditioner, _residual(operator, load, forces))
    # The iterations lower the potential, which is the energy less twice the work of these forces.
    others = load if lifting.load is None else load - lifting.load
    applied = restrict(np.array(others)) if operator.space.ranks.any(np.any(others)) else None

    def energy_reached() -> float:
        work = 0.0 if applied is None else dot(cg.x, applied)
        return max(start - cg.energy + 2 * work, negligible)

    return cg, energy_reached, negligible


def _residual(operator: Operator, load: Array | float, forces: Array) -> Array:
    """It overwrites `forces`."""
    load = np.broadcast_to(load, forces.shape)
    return operator.constraints.restrict(combined(np.subtract, load, forces, forces))


def _scaled_residual(
    operator: Operator, load: Array | float, forces: Array, scales: Array
) -> float:
    residual = _residual(operator, load, copied(forces))
    return operator.space.norm(combined(np.multiply, residual, scales[:, None], residual))


def solve_equilibrium(
    operator: Operator,
    preconditioner: Preconditioner,
    lifting: DirichletLifting,
    load: Array | float,
    settings: SolverSettings,
    tolerance_for: Callable[[float], float] | None = None,
) -> Equilibrium:
    """The field that balances `load` and has the lifting's prescribed values.

    The squared error in the energy norm is at most r . M r over the smallest eigenvalue of M A,
    which Lanczos's process estimates. A preconditioner can be blind to part of the error, though,
    so the true residual must be small as well. Raises SolveError if either stays too large.

    `tolerance_for` takes the share of the energy that the first iteration gains, and gives a
    tolerance in place of the settings'.
    """
    tolerance, most = settings.tolerance, settings.max_iterations
    assert tolerance is not None and most is not None
    norm, constraints = operator.space.norm, operator.constraints
    cg, energy_reached, _ = start_iteration(operator, preconditioner.apply, lifting, load)
    start_residual = norm(cg.residual)
    residuals: list[float] = []
    error, dampings = np.inf, 0
    while len(residuals) < most:
        moved, energy = cg.iterate(), energy_reached()
        if moved:
            if tolerance_for and not residuals:
                tolerance = tolerance_for(cg.energy / energy)
            residuals.append(norm(cg.residual) / start_residual)
            error = np.sqrt(cg.rhos[-1] / energy)
            if error <= tolerance or len(residuals) <= 100:
                error /= np.sqrt(min(max(cg.ritz_value(0), ROUND_OFF), 1))
            announce("solve", f"step {len(residuals)}, error {error:.1e}")
            # Before the third iteration there is no estimate of the eigenvalue worth the name.
            if error > (tolerance if len(residuals) >= 3 else 1e-4 * tolerance):
                continue
        field = combined(np.add, lifting.field, constraints.extend(cg.x))
        forces = operator.forces(field)
        residual = _scaled_residual(operator, load, forces, preconditioner.scales)
        # An iteration that cannot be made proves nothing, unless there is no residual left.
        allowed = _RESIDUAL_PER_ERROR * tolerance if moved else max(1e-4 * tolerance, ROUND_OFF)
        if residual <= allowed * np.sqrt(energy):
            return Equilibrium(field, forces, residuals, tolerance)
        if not moved:
            # A smoother's largest eigenvalue is an estimate, and now and then too low.
            if preconditioner.damp is None or dampings == _MOST_DAMPINGS:
                break
            preconditioner.damp()
            dampings += 1
    if len(residuals) < most and operator.may_be_indefinite:
        raise SolveError(NOT_COERCIVE)
    of_method = "the default stabilization and solver, a smaller --cell-size"
    if operator.space.elements.are_congruent:
        of_method = "the default solver or method"
    raise SolveError(
        f"The solver did not converge (an error of {error:.1e} or more after {len(residuals)} "
        f"steps, for a tolerance of {tolerance:g}): try {of_method}, a looser --tolerance or more "
        "--max-iterations."
    )
