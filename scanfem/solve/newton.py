"""Equilibrium of an elastoplastic solid, by Newton's method with the elastic preconditioner.

    factor load = f(u) + P u + share defect

f is the plastic term, and P the penalties. Its Gauss points do not integrate a cut cell exactly,
and Nitsche's consistency terms hold only for an elastic traction. So both act through the linear
solution: `defect` is what its exact forces have beyond f and P, and `share` the multiple of its
stress that the solid bears. Below yield this gives the linear solution again; beyond, the defect
stops growing when the stress does, and adds no stiffness.
"""

from typing import NamedTuple

import numpy as np

from scanfem.base.progress import announce
from scanfem.runtime.kernels import Array
from scanfem.solve.cg import ConjugateGradients, LinearMap
from scanfem.solve.operator import Operator
from scanfem.space.space import Space
from scanfem.terms.plastic import PlasticTerm

_MOST_STEPS, _MOST_ITERATIONS, _MOST_SEARCHES = 40, 40, 8
_FORCING = 0.2  # by which a linear solve reduces the residual
_LAST_STEP = 10  # times the tolerance, in the tangent's energy norm: the flow is slow to settle
_RUNAWAY = 3.0  # times the displacement that was expected


class Balance(NamedTuple):
    """A field (DOFs, 3), in equilibrium once Newton's method has returned it."""

    field: Array
    factor: float
    share: float
    forces: Array  # the right side of the equation


class PlasticProblem:
    """The linear solution is that for a factor of 1, and has the prescribed displacements."""

    def __init__(
        self,
        operator: Operator,
        preconditioner: LinearMap,
        term: PlasticTerm,
        linear: Array,
        loads: tuple[Array, Array | float],
        tolerance: float,
        negligible_energy: float = 0.0,
    ) -> None:
        """`loads` are the equation's, and the rest of the linear one: the consistency terms'."""
        self.term, self.linear, self.constraints = term, linear, operator.constraints
        self._preconditioner, self._tolerance = preconditioner, tolerance
        self._penalties = [each for each in operator.terms if not each.is_consistency]
        self._elastic, self.onset = term.elastic_response(linear)
        self._energy = max(self.space.dot(linear, self._elastic), 1e-300)
        self._scale = max(self._energy, negligible_energy)  # of the residual that is allowed
        self.load, self._defect = (
            loads[0],
            operator.volume.product(linear) - self._elastic - loads[1],
        )
        for each in operator.terms:
            if each.is_consistency:
                each.add_product(linear, self._defect)
        self.iterations, self.attempt = 0, linear  # the last field that was tried

    @property
    def space(self) -> Space:
        return self.term.space

    def travel(self, field: Array) -> float:
        """The multiple of the linear solution that is nearest to the field, by energy."""
        return self.space.dot(field, self._elastic) / self._energy

    def product(self, x: Array) -> Array:
        """Of the tangent."""
        change = self.constraints.extend(x)
        return self.constraints.restrict(
            self._with_penalties(change, self.term.tangent_product(change))
        )

    def _with_penalties(self, field: Array, forces: Array) -> Array:
        for penalty in self._penalties:
            penalty.add_product(field, forces)
        return forces

    def _balance(self, field: Array, factor: float | None) -> tuple[Balance, Array]:
        """With its residual. A factor of None is the one that the forces balance best."""
        dot, forces = self.space.dot, self.term.forces(field)
        share = dot(self.linear, forces) / self._energy
        forces = self._with_penalties(field, forces) + share * self._defect
        if factor is None:
            factor = dot(self.linear, forces) / dot(self.linear, self.load)
        residual = self.constraints.restrict(factor * self.load - forces)
        return Balance(field, factor, share, forces), residual

    def _at_fixed_work(self, residual: Array) -> Array:
        """The preconditioner, for corrections on which the load does no work."""
        dot, linear = self.space.dot, self.constraints.zero_constrained(self.linear.copy())
        load = self.constraints.restrict(self.load.copy())
        work = dot(linear, load)
        correction = self._preconditioner(residual - dot(linear, residual) / work * load)
        return correction - dot(correction, load) / work * linear

    def solve(self, guess: Array, factor: float | None, progress: str) -> Balance | None:
        """None if it does not converge. The guess has the prescribed displacements.

        With no `factor`, the load's work on the field stays that on the guess, and the factor
        follows. That has a solution beyond collapse too.
        """
        preconditioner = self._at_fixed_work if factor is None else self._preconditioner
        (balance, residual), decrement = self._balance(guess, factor), np.inf
        self.attempt = guess
        farthest = _RUNAWAY * max(abs(self.travel(guess)), 1e-6)
        for step in range(_MOST_STEPS):
            allowed = (
                self._tolerance**2 * max(balance.share, 1e-3 * (factor or 0)) ** 2 * self._scale
            )
            cg = ConjugateGradients(self, preconditioner, residual.copy())
            if not cg.iterate():
                size = self.space.dot(residual, preconditioner(residual))
                return balance if abs(size) <= 1e-4 * allowed else None
            announce("plasticity", f"{progress}, Newton step {step + 1}")
            if cg.rhos[0] <= allowed * (1 if decrement <= _LAST_STEP**2 * allowed else 1e-4):
                return balance
            goal = _FORCING**2 * cg.rhos[0]
            while len(cg.rhos) < _MOST_ITERATIONS and cg.rhos[-1] > goal and cg.iterate():
                pass
            self.iterations += len(cg.rhos)
            balance, residual, decrement = self._line_search(balance, residual, cg.x, factor)
            self.attempt = balance.field
            if not abs(self.travel(balance.field)) <= farthest:
                break
        return None

    def _line_search(
        self, start: Balance, residual: Array, x: Array, factor: float | None
    ) -> tuple[Balance, Array, float]:
        """Shortens the step until half the energy's slope has gone. Also returns its work."""
        direction, first = self.constraints.extend(x), self.space.dot(x, residual)
        length, low, high, at_low, at_high = 1.0, 0.0, 1.0, first, 0.0
        for _ in range(_MOST_SEARCHES):
            balance, residual = self._balance(start.field + length * direction, factor)
            slope = self.space.dot(x, residual)
            if abs(slope) <= first / 2 or (slope > 0 and length == 1):
                break
            if slope > 0:
                low, at_low = length, slope
            else:
                high, at_high = length, slope
            length = low + (high - low) * float(np.clip(at_low / (at_low - at_high), 0.2, 0.8))
        return balance, residual, length * first
