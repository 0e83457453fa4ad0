"""Preconditioned MINRES (Paige and Saunders 1975), for a symmetric, indefinite matrix."""

from collections.abc import Callable

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import add_multiple
from scanfem.solve.cg import LinearMap


class Minres:
    """Iterates from x = 0. The preconditioner M must be linear and positive."""

    def __init__(
        self,
        product: LinearMap,
        inverse: LinearMap,
        dot: Callable[[Array, Array], float],
        load: Array,
    ) -> None:
        self._product, self._inverse, self._dot = product, inverse, dot
        self.x = np.zeros_like(load)
        # The last two Lanczos vectors, not yet normalized, and the last two directions.
        self._v, self._w = [np.zeros_like(load), load.copy()], [np.zeros_like(load) for _ in "ab"]
        self._z = inverse(load)
        self._norms = [1.0, np.sqrt(max(dot(self._z, load), 0.0))]
        self._cosines, self._sines = [1.0, 1.0], [0.0, 0.0]  # of the last two Givens rotations
        self._eta = self._norms[1]

    @property
    def residual(self) -> float:
        """The root of r . M r."""
        return abs(self._eta)

    def iterate(self) -> bool:
        """One iteration, unless M has turned out not to be positive."""
        (v_old, v), (w_old, w), (norm_old, norm) = self._v, self._w, self._norms
        (c_old, c), (s_old, s) = self._cosines, self._sines
        z = self._z / norm
        v_new = self._product(z)
        delta = self._dot(v_new, z)
        add_multiple(v_new, -delta / norm, v)
        add_multiple(v_new, -norm / norm_old, v_old)
        self._z = self._inverse(v_new)
        if not (square := self._dot(self._z, v_new)) >= -1e-12 * delta**2:
            return False
        norm_new, diagonal = np.sqrt(max(square, 0.0)), c * delta - c_old * s * norm
        length = np.hypot(diagonal, norm_new)
        add_multiple(z, -s_old * norm, w_old)
        add_multiple(z, -(s * delta + c_old * c * norm), w)
        z /= length
        self._cosines, self._sines = [c, diagonal / length], [s, norm_new / length]
        add_multiple(self.x, self._cosines[1] * self._eta, z)
        self._eta *= -self._sines[1]
        self._v, self._w, self._norms = [v, v_new], [w, z], [norm, norm_new]
        return True
