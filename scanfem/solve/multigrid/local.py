"""Multigrid on a locally refined grid: each level is smoothed only where it has DOFs of its own."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from scanfem.runtime.kernels import Array
from scanfem.solve.multigrid.geometric import CoarseOperators, Multigrid
from scanfem.solve.operator import Operator
from scanfem.solve.smoothers.smoothing import Smoother
from scanfem.space.constraints import Constraints, Dirichlet
from scanfem.space.hierarchical import HierarchicalSpace, LevelSpace
from scanfem.space.transfer import GridTransfer
from scanfem.terms.term import CoarseLevel


class _Level(NamedTuple):
    operator: Operator  # on all its elements, with its hanging DOFs held
    smoother: Smoother


class LocalMultigrid:
    """A V-cycle over the levels of refinement, with `Multigrid` on the base level.

    An unknown's coefficient is that of the same B-spline on its own level, so a residual enters,
    and a correction leaves, at each level directly. A truncated function, though, can be a tiny
    difference of large B-splines, which no level sees. So the cycle starts and ends by smoothing
    the unknowns themselves, and that stands for the finest level.
    """

    coarse_correction = None

    def __init__(
        self,
        operator: Operator,
        smoother_for: Callable[[Operator], Smoother],
        linear: bool,
        coarse_operators: CoarseOperators,
    ) -> None:
        assert isinstance(operator.space, HierarchicalSpace)
        self.spaces, self.finest = operator.space.levels, _Level(operator, smoother_for(operator))
        self.scales, self.levels = self.finest.smoother.scales, dict[int, _Level]()
        self.transfers = {
            number: GridTransfer(coarse.space, fine.space, fine.prolongation, operator.dtype)
            for number, (coarse, fine) in enumerate(pairwise(self.spaces), 1)
        }
        to_leaves = _selection(self.spaces[-1], len(operator.space))
        for number in range(len(self.spaces) - 2, -1, -1):
            level, finer = self.spaces[number : number + 2]
            to_leaves = _selection(level, len(operator.space)) + to_leaves @ finer.prolongation
            own = _level_operator(operator, level, to_leaves)
            if number and own.constraints.unknowns:
                self.levels[number] = _Level(own, smoother_for(own))
        self.on_base, self.base = (
            own.constraints,
            Multigrid(own, smoother_for, linear, coarse_operators),
        )

    def __call__(self, residual: Array) -> Array:
        operator, smoother = self.finest
        load = residual.astype(operator.dtype)
        x, correction = smoother.before(load), np.empty_like(load)
        nothing = np.zeros((len(self.spaces[-1].space), load.shape[1]), load.dtype)
        self._cycle(len(self.spaces) - 1, nothing, operator.residual(load, x), correction)
        x += operator.space.ghosts.update(operator.constraints.zero_constrained(correction))
        return smoother.after(operator.residual(load, x), x).astype(np.float64)

    def damp(self) -> None:
        self.base.damp()
        for level in (self.finest, *self.levels.values()):
            level.smoother.damp()

    def _cycle(self, number: int, load: Array, residual: Array, correction: Array) -> Array:
        """`load` is what finer levels have left. Return the correction on all DOFs of the level."""
        space, level = self.spaces[number], self.levels.get(number)
        load[space.on_leaves] += residual[space.rows]
        if number:
            x, left = np.zeros_like(load), load
            if level:
                own = level.operator.constraints.restrict
                x = level.smoother.before(own(load.copy()))
                left = load - level.operator.forces(x)
            coarse = self._cycle(
                number - 1, self.transfers[number].restricted(left), residual, correction
            )
            self.transfers[number].add_prolonged(coarse, x)
            if level:
                level.smoother.after(own(load - level.operator.forces(x)), x)
        else:
            x = self.base(self.on_base.restrict(load)).astype(load.dtype)
        correction[space.rows] = x[space.on_leaves]
        return x


def _selection(level: LevelSpace, count: int) -> csr_array:
    """(`count`, the level's DOFs): puts those on its leaves among the hierarchical space's."""
    places = np.arange(level.rows.start, level.rows.stop), level.on_leaves
    return csr_array((np.ones(len(level.on_leaves)), places), (count, len(level.space)))


def _level_operator(operator: Operator, level: LevelSpace, to_leaves: csr_array) -> Operator:
    """`to_leaves` gives a field of the level on its own leaves, and on those of finer levels."""
    coarse = CoarseLevel(level.space, to_leaves, operator.volume.components, 0)
    faces = operator.constraints.dirichlet.faces
    terms = (term.coarsened(coarse) for term in operator.terms)
    held = np.repeat(level.is_hanging[:, None], faces.shape[1], axis=1)
    return Operator(
        volume=operator.volume.coarsened(coarse),
        terms=tuple(term for term in terms if term is not None),
        constraints=Constraints(level.space, Dirichlet(faces, held), dtype=operator.dtype),
    )
