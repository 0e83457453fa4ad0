"""Iterates until the error is small, and checks that it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import SolveError
from scanfem.base.progress import announce
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import combined
from scanfem.solve.cg import ConjugateGradients
from scanfem.solve.direct import NOT_COERCIVE
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import Preconditioner
from scanfem.solve.stopping import StoppingRule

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


def lifted(operator: Operator, lifting: DirichletLifting, x: Array | None) -> Array:
    """The lifting plus the field of the unknowns `x`. Without those, the lifting's own array."""
    if x is None:
        return lifting.field
    return combined(np.add, lifting.field, operator.constraints.extend(x))


def start_iteration(
    operator: Operator,
    preconditioner: Callable[[Array], Array],
    lifting: DirichletLifting,
    load: Array | float,
    x: Array | None = None,
) -> tuple[ConjugateGradients, Callable[[], float], float]:
    """Conjugate gradients for what is to be added to the lifting. They overwrite the start `x`.

    Also returns a function for the energy that has been reached, and the negligible energy, below
    which that function does not go.
    """
    dot, restrict = operator.space.dot, operator.constraints.restrict
    field = lifted(operator, lifting, x)
    forces = operator.forces(field)
    start = dot(field, forces)
    negligible = max(ROUND_OFF * start, lifting.negligible_energy)
    start += lifting.energy
    if lifting.load is not None:
        start -= 2 * dot(field, lifting.load)
    del field
    cg = ConjugateGradients(operator, preconditioner, _residual(operator, load, forces, forces), x)
    # The iterations lower the potential, which is the energy less twice the work of these forces.
    others = load if lifting.load is None else load - lifting.load
    applied = restrict(np.array(others)) if operator.space.ranks.any(np.any(others)) else None

    def work() -> float:
        return 0.0 if applied is None else dot(cg.x, applied)

    start -= 2 * work()
    return cg, lambda: max(start - cg.energy + 2 * work(), negligible), negligible


def _residual(operator: Operator, load: Array | float, forces: Array, buffer: Array) -> Array:
    load = np.broadcast_to(load, forces.shape)
    return operator.constraints.restrict(combined(np.subtract, load, forces, buffer))


def solve_equilibrium(
    operator: Operator,
    preconditioner: Preconditioner,
    lifting: DirichletLifting,
    load: Array | float,
    rule: StoppingRule,
    start: Array | None = None,
) -> Equilibrium:
    """The field that balances `load` and has the lifting's prescribed values.

    The squared error in the energy norm is at most r . M r over the smallest eigenvalue of M A,
    which Lanczos's process estimates. A preconditioner can be blind to part of the error, though,
    so the true residual must be small as well. Raises SolveError if either stays too large.

    It overwrites the unknowns `start`. They must be the coarse grid's if the rule may be loosened,
    as the first iteration's gain then stands for the grid's error.
    """
    tolerance, most, norm = rule.tolerance, rule.max_iterations, operator.space.norm
    cg, energy_reached, _ = start_iteration(operator, preconditioner.apply, lifting, load, start)
    start_residual = norm(cg.residual)
    residuals: list[float] = []
    error, dampings = np.inf, 0
    while len(residuals) < most:
        moved, energy = cg.iterate(), energy_reached()
        if moved:
            if rule.loosest and not residuals:
                tolerance = rule.below_grid_error(cg.energy / energy)
            residuals.append(norm(cg.residual) / start_residual)
            error = np.sqrt(cg.rhos[-1] / energy)
            if error <= tolerance or len(residuals) <= 100:
                error /= np.sqrt(min(max(cg.ritz_value(0), ROUND_OFF), 1))
            announce("solve", f"step {len(residuals)}, error {error:.1e}")
            # Before the third iteration there is no estimate of the eigenvalue worth the name.
            if error > (tolerance if len(residuals) >= 3 else 1e-4 * tolerance):
                continue
        field = lifted(operator, lifting, cg.x)
        forces = operator.forces(field)
        scaled = _residual(operator, load, forces, cg.residual)  # in its memory, to spare a field
        residual = norm(combined(np.multiply, scaled, preconditioner.scales[:, None], scaled))
        # An iteration that cannot be made proves nothing, unless there is no residual left.
        allowed = _RESIDUAL_PER_ERROR * tolerance if moved else max(1e-4 * tolerance, ROUND_OFF)
        if residual <= allowed * np.sqrt(energy):
            return Equilibrium(field, forces, residuals, tolerance)
        cg.residual = _residual(operator, load, forces, forces)
        del field, forces, scaled
        if not moved:
            # A smoother's largest eigenvalue is an estimate, and now and then too low.
            if preconditioner.damp is None or dampings == _MOST_DAMPINGS:
                break
            preconditioner.damp()
            dampings += 1
    if len(residuals) < most and operator.may_be_indefinite:
        raise SolveError(NOT_COERCIVE)
    raise SolveError(
        f"The solver did not converge (an error of {error:.1e} or more after {len(residuals)} "
        f"steps, for a tolerance of {tolerance:g}): try the default method, stabilization and "
        "solver, a smaller --cell-size, a looser --tolerance or more --max-iterations."
    )
