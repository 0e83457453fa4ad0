"""Geometric multigrid, as a preconditioner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, diags_array

from scanfem.mesh.coarsening import coarsen
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import copied
from scanfem.solve.cg import ConjugateGradients, LinearMap
from scanfem.solve.direct import factorize
from scanfem.solve.operator import Operator
from scanfem.solve.scaling import diagonal_scales, on_fields, round_off
from scanfem.solve.smoothers.smoothing import Smoother
from scanfem.space.constraints import Constraints, Dirichlet
from scanfem.space.space import build_space
from scanfem.space.transfer import GridTransfer, polynomial_transfer
from scanfem.terms.term import CoarseLevel

Transfer = TypeVar("Transfer")

_COARSE_WORK = 0.6  # no level's usual iterations may cost more than this share of the finest
_LARGE_GAIN = 0.2  # of the energy so far: after such an iteration, another is worth its cost
_MOST_ITERATIONS = 4  # on the first coarse level; on deeper ones the visits would multiply
_LARGEST_DENSE = 2500  # unknowns
_LEAST_WORK = 45_000  # unknowns: a smaller level takes as long, in calls and on one thread


class CoarseOperators:
    """Makes coarse levels. With `keep`, it hands the same ones to later operators on that space.

    Those may differ only in their Dirichlet faces.
    """

    def __init__(self, keep: bool = False) -> None:
        self._kept: dict[Any, Any] | None = {} if keep else None

    def below(
        self, operator: Operator, make: Callable[[Operator], tuple[Operator, Transfer]]
    ) -> tuple[Operator, Transfer]:
        """The next level and the transfer from it, as `make` gives them."""
        kept, key = {} if self._kept is None else self._kept, (operator.space, operator.dtype)
        if key not in kept:
            kept[key] = make(operator)
        coarse, transfer = kept[key]
        return coarse.with_dirichlet(Dirichlet(operator.constraints.dirichlet.faces)), transfer


class Cycle(Protocol):
    """A multigrid preconditioner, on fields in double precision."""

    scales: Array  # see `scanfem.solve.scaling`

    def __init__(
        self,
        operator: Operator,
        smoother_for: Callable[[Operator], Smoother],
        linear: bool,
        coarse_operators: CoarseOperators,
    ) -> None: ...

    def __call__(self, residual: Array) -> Array: ...

    @property
    def coarse_correction(self) -> LinearMap | None:
        """From the grid of cells twice as large alone, if there is one."""

    def damp(self) -> None:
        """To be called if the cycle turns out not to be positive."""


@dataclass(frozen=True)
class _Level:
    operator: Operator
    smoother: Smoother
    transfer: GridTransfer
    iterations: int  # of conjugate gradients, when a finer level asks for a correction


class Multigrid:
    """A K-cycle: coarse levels take two iterations of conjugate gradients where that is cheap.

    Coarse cells are too stiff for struts that bend inside them, so a V-cycle's corrections fall
    ever shorter with depth. Conjugate gradients rescale them. The first coarse level goes on while
    it gains much: it is the last that lets a piece swing on a thin ligament, as coarser cells join
    the piece to its neighbours. With `linear` it is a V-cycle.
    """

    def __init__(
        self,
        operator: Operator,
        smoother_for: Callable[[Operator], Smoother],
        linear: bool,
        coarse_operators: CoarseOperators,
    ) -> None:
        self.dtype, self.linear = operator.dtype, linear
        self.levels: list[_Level] = []
        finest, visits = operator.size, 1
        while _can_coarsen(operator, is_finest=not self.levels):
            smoother = smoother_for(operator)
            work = max(operator.size, min(_LEAST_WORK, finest / 10))
            iterations = 2 if 2 * visits * work <= _COARSE_WORK * finest else 1
            visits *= iterations
            coarse, matrix = coarse_operators.below(operator, coarser_operator)
            transfer = GridTransfer(coarse.space, operator.space, matrix, self.dtype)
            del matrix
            self.levels.append(_Level(operator, smoother, transfer, iterations))
            operator = coarse
        self.coarsest, scales = _inverse(operator)
        self.scales = self.levels[0].smoother.scales if self.levels else scales

    def __call__(self, residual: Array) -> Array:
        return copied(self._cycle(0, copied(residual, self.dtype)), np.float64)

    @property
    def coarse_correction(self) -> LinearMap | None:
        return self._from_coarse_levels if self.levels else None

    def damp(self) -> None:
        for level in self.levels:
            level.smoother.damp()

    def _from_coarse_levels(self, residual: Array) -> Array:
        level = self.levels[0]
        correction = self._solve(1, level.transfer.restricted(copied(residual, self.dtype)))
        correction = level.transfer.add_prolonged(correction, np.zeros(residual.shape, self.dtype))
        return copied(level.operator.constraints.zero_constrained(correction), np.float64)

    def _cycle(self, depth: int, load: Array) -> Array:
        if depth == len(self.levels):
            return self.coarsest(load)
        level = self.levels[depth]
        x = level.smoother.before(load)
        correction = self._solve(
            depth + 1, level.transfer.restricted(level.operator.residual(load, x))
        )
        level.operator.constraints.zero_constrained(level.transfer.add_prolonged(correction, x))
        return level.smoother.after(level.operator.residual(load, x), x)

    def _solve(self, depth: int, load: Array) -> Array:
        if depth == len(self.levels):
            return self.coarsest(load)
        level = self.levels[depth]
        load = level.operator.constraints.zero_constrained(load)
        if self.linear:
            return self._cycle(depth, load)
        cg = ConjugateGradients(level.operator, partial(self._cycle, depth), load)
        cg.run(level.iterations)
        if depth == 1 and level.iterations > 1:
            for _ in range(level.iterations, _MOST_ITERATIONS):
                gains_much = bool(cg.rhos) and cg.last_gain > _LARGE_GAIN * cg.energy
                if not gains_much or not cg.iterate():
                    break
        return cg.x


def coarser_operator(operator: Operator) -> tuple[Operator, csr_array]:
    """The operator on cells twice as large, and the prolongation (fine DOFs, coarse DOFs)."""
    fine, constraints = operator.space, operator.constraints
    elements, parents = coarsen(fine.elements)
    bases = tuple(b.on_knots(k) for b, k in zip(fine.bases, elements.grid.knots, strict=True))
    space = build_space(elements, bases)
    to_field = polynomial_transfer(space, parents[fine.dof_to_element], fine, np.arange(len(fine)))
    to_unknowns = to_field
    if constraints.extension is not None:  # aggregated DOFs follow their roots instead
        others = diags_array(1.0 * ~constraints.is_aggregated)
        to_unknowns = csr_array(others @ to_field)
        to_field = csr_array((others + constraints.extension) @ to_field)
    coarse = CoarseLevel(space, to_field, operator.volume.components, operator.level + 1, fine)
    terms = (term.coarsened(coarse) for term in operator.terms)
    return Operator(
        volume=operator.volume.coarsened(coarse),
        terms=tuple(term for term in terms if term is not None),
        constraints=Constraints(
            space, Dirichlet(constraints.dirichlet.faces), dtype=operator.dtype
        ),
        level=coarse.level,
    ), to_unknowns


def _can_coarsen(operator: Operator, is_finest: bool) -> bool:
    """The finest level is always smoothed, so that a small study measures multigrid too."""
    dense_enough = 1600 if operator.space.dimension == 3 else 200
    large = is_finest or operator.size > dense_enough or operator.space.ranks.count > 1
    # A smoother's block would hold all of so small a grid, whose matrix is singular if periodic.
    is_last = operator.space.elements.is_periodic and operator.space.count <= 32
    return (
        large
        and not is_last
        and operator.constraints.unknowns > 0
        and max(operator.space.elements.grid.shape) > 1
    )


def _inverse(operator: Operator) -> tuple[LinearMap, Array]:
    floor = round_off(operator)
    matrix = operator.matrix(floor)
    scales = diagonal_scales(matrix, operator.free)
    free = operator.free & (scales > 0)[:, None]
    if free.sum() > _LARGEST_DENSE:  # many bodies of several phases, each with few neighbours
        rows = np.flatnonzero(free)
        sparse = csr_array(matrix.tocsr()[rows][:, rows], dtype=np.float64)
        sparse += 1e-9 * diags_array(sparse.diagonal())
        return on_fields(factorize(sparse, 2, None, check=False), free), scales
    block = matrix.toarray()[np.ix_(free.ravel(), free.ravel())].astype(np.float64)
    # Without this shift, nearly dependent basis functions amplify round-off.
    block[np.diag_indices_from(block)] *= 1 + 1e-9
    while True:
        try:
            factor = cho_factor(block, check_finite=False)
            return on_fields(partial(cho_solve, factor, check_finite=False), free), scales
        except np.linalg.LinAlgError:  # round-off on slivers
            floor *= 10
            block[np.diag_indices_from(block)] += floor * abs(block).max(axis=1)
