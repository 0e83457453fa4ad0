"""Stokes flow under a body force, with one spline space for the velocity and the pressure.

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
from scanfem.space.tables import function_volumes
from scanfem.terms.flow import PressureCoupling, weighted_space
from scanfem.terms.ghost_penalty import jump_penalty, on_faces
from scanfem.terms.stabilization import Penalty
from scanfem.terms.volume import volume_term

_PENALTY = 0.03  # of the pores' own conductance. A throat narrower than a cell leaks through it.
_RESOLVED = 0.3  # times a cell's area: in wider pores the penalty stops growing
_LEAST = 1e-4  # likewise: the least conductance of an element
_TORSION_ITERATIONS = 5
_MASS_ENTRIES = 24  # in a row of its approximate inverse factor


class StokesSolution(NamedTuple):
    """For a viscosity of 1."""

    field: Array  # (DOFs, dimension + 1): the velocity, and the pressure
    work: float  # of the load. Its error is the solver's, squared.
    stabilization: float  # p . C p, the part of the work that no viscosity takes
    residuals: list[float]
    unknowns: int


class StokesSystem:
    """`viscous` is A, with its wall, for a viscosity of 1."""

    def __init__(self, viscous: Operator, settings: SolverSettings) -> None:
        self.space, self.settings = viscous.space, settings
        self.viscous = replace(viscous, tolerates_single=self.space.degrees[0] == 2)
        self._coupling = PressureCoupling(self.space)
        self.volumes = self.space.ghosts.update(function_volumes(self.space))
        self._options = MultigridOptions(linear=True, rounds=True)
        self._darcy: Operator | None = None

    def solve(self, forces: Array, dirichlet: Dirichlet) -> StokesSolution:
        """`dirichlet` has the pressure too. Raises SolveError if it does not converge."""
        space, settings = self.space, self.settings
        viscous = self.viscous.with_dirichlet(Dirichlet(dirichlet.faces[:, :-1]))
        for_velocity = build_preconditioner(viscous, settings, self._options)
        if self._darcy is None:
            self._darcy = self._darcy_operator(self._torsion(viscous, for_velocity, forces))
        darcy = self._darcy.with_dirichlet(Dirichlet(dirichlet.faces[:, -1:]))
        for_mass, free = self._mass_inverse(darcy), np.hstack([viscous.free, darcy.free])
        for_darcy = with_null_space_projection(
            build_preconditioner(darcy, settings, self._options), darcy
        )

        def product(x: Array) -> Array:
            u, p = x[:, :-1].copy(), x[:, -1:].copy()
            forces = np.hstack([viscous.forces(u), -darcy.terms[0].product(p)])
            self._coupling.add_product(x, forces)
            forces *= free
            return space.ghosts.update(forces)

        def inverse(residual: Array) -> Array:
            of_u, of_p = residual[:, :-1].copy(), residual[:, -1:].copy()
            return np.hstack([for_velocity.apply(of_u), for_darcy.apply(of_p) + for_mass(of_p)])

        load = np.pad(forces, [(0, 0), (0, 1)]) * free
        x, residuals = self._iterated(product, inverse, load, [for_velocity, for_darcy])
        x[:, -1:] = for_darcy.project(x[:, -1:].copy())
        work = space.dot(x, 2 * load - product(x))
        pressure = x[:, -1:].copy()
        stabilization = space.dot(pressure, darcy.terms[0].product(pressure))
        return StokesSolution(x, work, stabilization, residuals, int(space.sum(free).sum()))

    def _torsion(self, viscous: Operator, inverse: Preconditioner, forces: Array) -> Array:
        """[DOF]: about the flow of a unit body force with no pressure, along most of `forces`."""
        axis, load = int(self.space.sum(abs(forces)).argmax()), np.zeros_like(forces)
        load[:, axis] = self.volumes
        cg = ConjugateGradients(viscous, inverse.apply, load * viscous.free)
        cg.run(_TORSION_ITERATIONS)
        return cg.x[:, axis]

    def _iterated(
        self, product: LinearMap, inverse: LinearMap, load: Array, cycles: list[Preconditioner]
    ) -> tuple[Array, list[float]]:
        """Until the residual's energy is small beside the flow's, which is far below the load's."""
        tolerance, most = self.settings.tolerance, self.settings.max_iterations
        assert tolerance and most
        minres, residuals = Minres(product, inverse, self.space.dot, load), list[float]()
        first = minres.residual
        while len(residuals) < most and np.isfinite(minres.residual):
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
            f"The flow did not converge in {len(residuals)} steps, as where the pores hardly "
            "connect: give a smaller --cell-size, or more --max-iterations."
        )

    def _darcy_operator(self, torsion: Array) -> Operator:
        """With the flow under no pressure, `torsion` [DOF], as the local permeability.

        Its only further term is C.
        """
        space, dofs, grid = self.space, self.space.element_dofs, self.space.elements.grid
        flows = np.maximum(space.ghosts.update(self._coupling.mass @ torsion), 0)[dofs].mean(axis=1)
        area, widths = space.cell_size**2, grid.widths(space.cells)
        permeabilities = flows / self.volumes[dofs].mean(axis=1) + _LEAST * area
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
        matrix = csr_array(self._coupling.mass + darcy.scalar_matrix).tobsr((1, 1))
        free = darcy.free & space.is_complete[:, None]
        factor = FSAI([((0, len(space)), matrix)], free, _MASS_ENTRIES, space.ghosts.own)
        return lambda residual: space.ghosts.accumulate(factor(residual))
