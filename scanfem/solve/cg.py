"""Preconditioned conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import add_multiple, zeros_like
from scanfem.space.space import Space

LinearMap = Callable[[Array], Array]


class LinearOperator(Protocol):
    """A symmetric map of the free unknowns."""

    @property
    def space(self) -> Space: ...

    def product(self, x: Array) -> Array: ...


class _Direction(NamedTuple):
    p: Array
    forces: Array  # A p
    energy: float  # p . A p


class ConjugateGradients:
    """Iterates from x = 0 towards A x = b, on fields (DOFs, components).

    The direction is made conjugate explicitly (flexible CG), so the preconditioner M may round to
    single precision or be an iteration itself. The load b is overwritten: it becomes the residual.
    """

    def __init__(
        self,
        operator: LinearOperator,
        preconditioner: LinearMap,
        load: Array,
        out: Array | None = None,
    ) -> None:
        """With `out`, `self.x` is that field plus x. All else, such as `energy`, is of x alone."""
        self.operator, self.preconditioner = operator, preconditioner
        self.x = zeros_like(load) if out is None else out
        self.residual = load
        self.alphas: list[float] = []  # the step lengths
        self.rhos: list[float] = []  # r . M r before each iteration
        self.energy = 0.0  # 2 x . b - x . A x, which is x . A x if the directions stay conjugate
        self._previous: _Direction | None = None

    def iterate(self) -> bool:
        """One iteration, unless there is no direction left in which the energy falls."""
        dot, p = self.operator.space.dot, self.preconditioner(self.residual)
        rho = dot(p, self.residual)
        if old := self._previous:
            add_multiple(p, -dot(p, old.forces) / old.energy, old.p)
        old = self._previous = None  # its memory is free for the product
        forces = self.operator.product(p)
        energy = dot(p, forces)
        if not (rho > 0 and energy > 0):
            return False
        alpha = rho / energy
        add_multiple(self.x, alpha, p)
        add_multiple(self.residual, -alpha, forces)
        self.energy += alpha * rho
        self.alphas.append(alpha)
        self.rhos.append(rho)
        self._previous = _Direction(p, forces, energy)
        return True

    @property
    def last_gain(self) -> float:
        """What the last iteration added to `energy`."""
        return self.alphas[-1] * self.rhos[-1]

    def run(self, iterations: int) -> None:
        for _ in range(iterations):
            if not self.iterate():
                return

    def ritz_value(self, number: int) -> float:
        """Lanczos's estimate of the smallest (0) or largest (-1) eigenvalue of M A."""
        alphas, rhos = np.array(self.alphas), np.array(self.rhos)
        betas, number = rhos[1:] / rhos[:-1], number % len(rhos)
        diagonal = 1 / alphas + np.append(0, betas / alphas[:-1])
        off_diagonal = np.sqrt(betas) / alphas[:-1]
        return float(eigvalsh_tridiagonal(diagonal, off_diagonal, "i", (number, number))[0])
