"""Stokes flow under a unit body force, with one spline space for the velocity and the pressure.

    A u + G p = f        G^T u - C p = 0

C penalizes the jumps of the pressure's highest derivative on all faces, which makes the pair stable
(Hoang et al. 2019). The Schur complement G^T A^-1 G + C acts as the mass matrix inside a pore, and
as Darcy's operator between pores. The sum of those two inverses preconditions it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from scanfem.base.errors import SolveError
from scanfem.base.settings import SolverSettings
from scanfem.materials.conduction import IsotropicConductor
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map
from scanfem.solve.cg import ConjugateGradients, LinearMap
from scanfem.solve.minres import Minres
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import (
    MultigridOptions,
    Preconditioner,
    build_preconditioner,
    with_null_space_projection,
)
from scanfem.solve.smoothers.fsai import FSAI
from scanfem.space.constraints import Constraints, Dirichlet
from scanfem.terms.flow import pressure_matrices, weighted_space
from scanfem.terms.ghost_penalty import jump_penalty, on_faces
from scanfem.terms.stabilization import Penalty
from scanfem.terms.volume import volume_term

_PENALTY = 0.03  # of the pores' own conductance, so that no throat leaks through it
_RESOLVED = 0.3  # times a cell's area: in wider pores the penalty stops growing
_LEAST = 1e-4  # likewise: the least conductance of an element
_TORSION_ITERATIONS = 5
_MASS_ENTRIES = 24  # in a row of its approximate inverse factor


class StokesSolution(NamedTuple):
    """For a viscosity of 1."""

    field: Array  # (DOFs, 4): the velocity, and the pressure
    flow: Array  # (3,): the velocity's integral
    width: float  # of the pores that carry it, as |u| / |grad u|; 0.4 of a tube's radius
    residuals: list[float]
    unknowns: int


class StokesSystem:
    """`viscous` is A, with its wall, for a viscosity of 1."""

    def __init__(self, viscous: Operator, settings: SolverSettings) -> None:
        self.space, self.settings = viscous.space, settings
        self.viscous = replace(viscous, tolerates_single=self.space.degrees[0] == 2)
        self._mass, self._gradient = pressure_matrices(self.space)
        self._volumes = self.space.ghosts.update(self._mass @ np.ones(len(self.space)))
        self._options = MultigridOptions(linear=True, rounds=True)
        self._darcy: Operator | None = None

    def solve(self, axis: int, dirichlet: Dirichlet) -> StokesSolution:
        """`dirichlet` has four components. Raises SolveError if it does not converge."""
        space, settings = self.space, self.settings
        viscous = self.viscous.with_dirichlet(Dirichlet(dirichlet.faces[:, :3]))
        for_velocity = build_preconditioner(viscous, settings, self._options)
        load = np.zeros((len(space), 4))
        load[:, axis] = self._volumes
        if self._darcy is None:
            torsion = ConjugateGradients(viscous, for_velocity.apply, load[:, :3].copy())
            torsion.run(_TORSION_ITERATIONS)
            self._darcy = self._darcy_operator(torsion.x[:, axis])
        darcy = self._darcy.with_dirichlet(Dirichlet(dirichlet.faces[:, 3:]))
        for_darcy = with_null_space_projection(
            build_preconditioner(darcy, settings, self._options), darcy
        )
        for_mass, free = self._mass_inverse(darcy), np.hstack([viscous.free, darcy.free])

        def product(x: Array) -> Array:
            u, p = x[:, :3].copy(), x[:, 3:].copy()
            forces = np.hstack([viscous.forces(u), -darcy.terms[0].product(p)])
            parts = parallel_map(lambda each: each[0] @ each[1], self._couplings(u, p[:, 0]))
            forces[:, :3] += np.transpose(parts[:3])
            forces[:, 3] += sum(parts[3:])
            return space.ghosts.update(forces * free)

        def inverse(residual: Array) -> Array:
            of_u, of_p = residual[:, :3].copy(), residual[:, 3:].copy()
            return np.hstack([for_velocity.apply(of_u), for_darcy.apply(of_p) + for_mass(of_p)])

        x, residuals = self._iterated(product, inverse, load, [for_velocity, for_darcy])
        x[:, 3:] = for_darcy.project(x[:, 3:].copy())
        flow = space.sum(self._volumes[:, None] * x[:, :3])
        flow[axis] += space.dot(x, load - product(x))  # its error is then the solver's, squared
        squares = space.dot(x[:, :3], self._mass @ x[:, :3])
        return StokesSolution(
            x,
            flow,
            float(np.sqrt(abs(squares / flow[axis]))),
            residuals,
            int(space.sum(free).sum()),
        )

    def _couplings(self, u: Array, p: Array) -> list[tuple[csr_array, Array]]:
        """The factors of G p, and of the three parts of G^T u."""
        by_axis = zip(self._gradient, u.T.copy(), strict=True)
        return [(each, p) for each in self._gradient] + [(each.T, own) for each, own in by_axis]

    def _iterated(
        self, product: LinearMap, inverse: LinearMap, load: Array, cycles: list[Preconditioner]
    ) -> tuple[Array, list[float]]:
        """Until the residual's energy is small beside the flow's, which is far below the load's."""
        tolerance, most = self.settings.tolerance, self.settings.max_iterations
        assert tolerance and most
        minres, residuals = Minres(product, inverse, self.space.dot, load), list[float]()
        first = minres.residual
        while len(residuals) < most:
            if minres.iterate():
                residuals.append(float(minres.residual / first))
                if minres.residual**2 <= tolerance**2 * self.space.dot(load, minres.x):
                    return minres.x, residuals
                continue
            for damp in filter(None, (cycle.damp for cycle in cycles)):
                damp()
            minres = Minres(product, inverse, self.space.dot, load)
            residuals.append(1.0)
        raise SolveError(
            f"The flow did not converge in {most} steps, as where the pores hardly connect: give "
            "a smaller --cell-size, or more --max-iterations."
        )

    def _darcy_operator(self, torsion: Array) -> Operator:
        """With the flow under no pressure, `torsion` [DOF], as the local permeability.

        Its only further term is C.
        """
        space, dofs, grid = self.space, self.space.element_dofs, self.space.elements.grid
        flows = np.maximum(space.ghosts.update(self._mass @ torsion), 0)[dofs].mean(axis=1)
        area, widths = space.cell_size**2, grid.widths(space.cells)
        permeabilities = flows / self._volumes[dofs].mean(axis=1) + _LEAST * area
        conductances = flows / widths.prod(axis=1) + _LEAST * area
        limited = weighted_space(space, 1 / (1 / conductances + 1 / (_RESOLVED * area)))
        penalty = jump_penalty(limited, on_faces, 1.0, _PENALTY, only_cut=False)
        largest = -space.elements.min(-permeabilities)
        darcy = weighted_space(space, permeabilities / largest)
        return Operator(
            volume_term(darcy, (IsotropicConductor((largest,)),)),
            (Penalty(penalty),),
            Constraints(darcy, Dirichlet.nowhere(1)),
            tolerates_single=self.viscous.tolerates_single,
        )

    def _mass_inverse(self, darcy: Operator) -> LinearMap:
        space = self.space
        matrix = csr_array(self._mass + darcy.scalar_matrix).tobsr((1, 1))
        free = darcy.free & space.is_complete[:, None]
        factor = FSAI([((0, len(space)), matrix)], free, _MASS_ENTRIES, space.ghosts.own)
        return lambda residual: space.ghosts.accumulate(factor(residual))
