"""The solvers. Each is a preconditioner for the same conjugate gradients, the direct one too."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanfem.base.settings import SolverSettings
from scanfem.runtime.kernels import Array
from scanfem.solve.algebraic import smoothed_aggregation
from scanfem.solve.cg import LinearMap
from scanfem.solve.direct import factorize
from scanfem.solve.multigrid.geometric import CoarseOperators, Cycle, Multigrid
from scanfem.solve.operator import Operator
from scanfem.solve.scaling import diagonal_scales, free_scales, on_fields
from scanfem.solve.smoothers.smoothing import SMOOTHERS, block_schwarz
from scanfem.space.null_space import null_space


class Preconditioner(NamedTuple):
    """An approximate inverse of an operator, on fields (DOFs, components)."""

    apply: LinearMap
    scales: Array  # see `scanfem.solve.scaling`
    damp: Callable[[], None] | None = None  # to be called if it turns out not to be positive
    coarse_correction: LinearMap | None = None  # like `apply`, in the space of cells twice as large
    starts_coarse: bool = False  # whether the solver is to start from the solution there
    project: LinearMap = lambda field: field  # takes the null space out of a field

    def wrapped(self, wrap: Callable[[LinearMap], LinearMap]) -> "Preconditioner":
        """With `wrap` round both of its inverses."""
        coarse = self.coarse_correction
        return self._replace(apply=wrap(self.apply), coarse_correction=coarse and wrap(coarse))


class MultigridOptions(NamedTuple):
    """How multigrid is built, besides the user's settings."""

    cycle: type[Cycle] = Multigrid
    coarse_operators: CoarseOperators = CoarseOperators()
    linear: bool = False  # unless so, it may iterate inside and round to single precision
    rounds: bool = False  # whether a linear one may round too


def _multigrid(
    operator: Operator, settings: SolverSettings, options: MultigridOptions
) -> Preconditioner:
    if (
        operator.tolerates_single
        and settings.blocks is None
        and (options.rounds or not options.linear)
    ):
        return _in_single_precision(operator, settings, options)
    if operator.weak_extension is None:
        return _cycle(operator, settings, options)
    # With each aggregated DOF's departure from its root as the unknown, a strong penalty is
    # diagonal, and does not lock a smoother.
    departures = replace(operator.constraints, extension=operator.weak_extension, eliminates=False)
    cycle = _cycle(replace(operator, constraints=departures), settings, options)
    return cycle.wrapped(
        lambda inverse: lambda r: departures.extend(inverse(departures.restrict(r.copy())))
    )


def _cycle(
    operator: Operator, settings: SolverSettings, options: MultigridOptions
) -> Preconditioner:
    assert settings.smoother is not None
    smoother = SMOOTHERS[settings.smoother]
    cycle = options.cycle(
        operator, lambda level: smoother(level, settings), options.linear, options.coarse_operators
    )
    return Preconditioner(
        cycle, cycle.scales, cycle.damp, cycle.coarse_correction, starts_coarse=True
    )


def _in_single_precision(
    operator: Operator, settings: SolverSettings, options: MultigridOptions
) -> Preconditioner:
    """Float32 has a narrow range, so the cycle gets an operator and residuals of order one.

    With A = s B and r = t q, the correction is (t / s) B^-1 q. Powers of two scale exactly.
    """
    space = operator.space
    entry = operator.volume.material.modulus * space.cell_size ** (space.dimension - 2)
    stiffness = _unit_of(entry)
    cycle = _cycle(operator.scaled(1 / stiffness).astype(np.float32), settings, options)

    def in_any_unit(inverse: LinearMap) -> LinearMap:
        def correction_for(residual: Array) -> Array:
            force = _unit_of(space.norm(residual))
            if force == stiffness == 1:
                return inverse(residual)
            return inverse(residual / force) * (force / stiffness)

        return correction_for

    scales = cycle.scales if stiffness == 1 else cycle.scales / np.sqrt(stiffness)
    return cycle.wrapped(in_any_unit)._replace(scales=scales)


def _unit_of(magnitude: float) -> float:
    """The nearest power of four; or 1, which saves copies, if it is near enough to that."""
    if not 0 < magnitude < np.inf or 1e-6 < magnitude < 1e8:
        return 1.0
    return 4.0 ** round(np.log2(magnitude) / 2)


def _schwarz(operator: Operator, settings: SolverSettings, _: MultigridOptions) -> Preconditioner:
    schwarz, scales = block_schwarz(operator, settings)
    return Preconditioner(on_fields(schwarz.additive, operator.free), scales)


def _jacobi(operator: Operator, *_: object) -> Preconditioner:
    matrix = operator.matrix()
    diagonal = matrix.diagonal().reshape(operator.free.shape)
    inverse = operator.free / np.where(diagonal > 1e-150, diagonal, np.inf)
    return Preconditioner(lambda field: inverse * field, diagonal_scales(matrix, operator.free))


def _amg(operator: Operator, *_: object) -> Preconditioner:
    matrix = operator.matrix()
    scales = diagonal_scales(matrix, operator.free)
    return Preconditioner(smoothed_aggregation(operator, matrix, scales), scales)


def _direct(operator: Operator, settings: SolverSettings, _: MultigridOptions) -> Preconditioner:
    matrix, check = operator.free_matrix(), operator.may_be_indefinite
    inverse = factorize(matrix, operator.space.dimension, settings.max_memory, check)
    return Preconditioner(on_fields(inverse, operator.free), free_scales(matrix, operator.free))


_SOLVERS: dict[str, Callable[[Operator, SolverSettings, MultigridOptions], Preconditioner]] = {
    "multigrid": _multigrid,
    "schwarz": _schwarz,
    "jacobi": _jacobi,
    "amg": _amg,
    "direct": _direct,
}


def build_preconditioner(
    operator: Operator, settings: SolverSettings, options: MultigridOptions | None = None
) -> Preconditioner:
    """The one that the settings name."""
    if not operator.constraints.unknowns:  # the plates constrain every DOF
        return Preconditioner(np.zeros_like, np.zeros(len(operator.free)))
    assembled = replace(operator, terms=operator.matrix_terms)
    return _SOLVERS[settings.solver](assembled, settings, options or MultigridOptions())


def with_null_space_projection(
    preconditioner: Preconditioner, operator: Operator
) -> Preconditioner:
    """For supports that may leave rigid motions free. Its corrections have none of them."""
    constraints = operator.constraints
    motions = null_space(constraints, operator.volume.material.physics.rigid_motions)
    if motions is None:
        return preconditioner

    def project(field: Array) -> Array:
        return constraints.zero_constrained(motions.projected(field))

    def projecting(inverse: LinearMap) -> LinearMap:
        return lambda r: project(inverse(constraints.zero_constrained(motions.equilibrated(r))))

    return preconditioner.wrapped(projecting)._replace(project=project)
