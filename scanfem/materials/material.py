"""What every constitutive model has, and what all models of one physics share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from scanfem.base.errors import InputError
from scanfem.materials.quantities import Quantity
from scanfem.runtime.kernels import Array

NO_EIGENSTRAINS = np.zeros((1, 6))


class PointMaterials(NamedTuple):
    """The material at some points: `scales[p]` times `tangents[groups[p]]`.

    `groups` and `scales` may have one entry that stands for all points, and so may `eigenstrains`.
    """

    tangents: Array  # (groups, rows, rows)
    moduli: Array  # (groups,)
    groups: Array
    scales: Array
    eigenstrains: Array = NO_EIGENSTRAINS  # (points, 6): thermal or plastic, and free of stress


class Physics(ABC):
    """The unknown field, its gradient as a vector of rows, and the quantities that follow."""

    name: str  # as the setting `physics` has it
    unknown: str  # the name of its quantity
    row_names: tuple[str, ...]  # of the tangent's rows
    rigid_motions: tuple[bool, ...]  # which of three translations and three rotations it has
    quantities: Mapping[str, Quantity]  # the first is the default
    error_quantity: str = ""  # the one that is estimated from a two-level difference, if any
    multipliers = 0  # components that a solution has after those of the unknown field

    @abstractmethod
    def value_shape(self, dimension: int) -> tuple[int, ...]:
        """Of the unknown field at one point."""

    @abstractmethod
    def rows(self, dimension: int) -> Array:
        """(components, dimension): the tangent's row that each entry of the gradient adds to."""

    def components(self, dimension: int) -> int:
        return len(self.rows(dimension))

    def in_space(self, values: Array) -> Array:
        """Values [..., components], with a third that is zero for a plane vector."""
        missing = max(self.components(3) - values.shape[-1], 0)
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)]) if missing else values

    @abstractmethod
    def response(self, derivatives: Array, materials: PointMaterials) -> dict[str, Array]:
        """The arrays of the quantities that follow from the gradient.

        `derivatives` is (points, components, 4): the value, then d/dx, d/dy and d/dz.
        """

    @abstractmethod
    def energy_density(self, derivatives: Array, materials: PointMaterials) -> Array:
        """(points,): half the product of the flux and the gradient."""

    @abstractmethod
    def magnitude(self, derivatives: Array, materials: PointMaterials) -> Array:
        """(points,): the size of the stress or the flux."""


@dataclass(frozen=True)
class Material(ABC):
    """A linear constitutive law: its tangent is D = sum over k of constants[k] tangent_basis[k].

    The law is written there and nowhere else. The kernels are compiled for its pattern of
    zeros, and take the constants as data.
    """

    physics: ClassVar[Physics]
    tangent_basis: ClassVar[Array]  # (constants, rows, rows), each symmetric

    constants: tuple[float, ...]

    @property
    @abstractmethod
    def modulus(self) -> float:
        """Young's modulus in MPa, or the conductivity: what penalties are relative to."""

    @property
    def tangent(self) -> Array:
        """D (rows, rows)."""
        return np.tensordot(self.constants, self.tangent_basis, 1)

    @property
    def traction_bound(self) -> float:
        """Of the squared traction on any plane, over twice the energy density."""
        tensor = self.tensor(3)
        return float(np.linalg.eigvalsh(tensor.reshape(3 * len(tensor), -1))[-1])

    @classmethod
    def basis_tensors(cls, dimension: int) -> Array:
        """The basis as tensors like `tensor`'s, with the constant as the first axis."""
        rows = cls.physics.rows(dimension)
        return cls.tangent_basis[:, rows[:, :, None, None], rows]

    def tensor(self, dimension: int) -> Array:
        """C, with flux[i, d] = C[i, d, j, l] gradient[j, l]. In 2D, elasticity is plane strain."""
        return np.tensordot(self.constants, self.basis_tensors(dimension), 1)

    def check(self) -> None:
        """Raise InputError unless the constants make a stable material."""
        name, count = type(self).__name__, len(self.tangent_basis)
        if len(self.constants) != count or not np.isfinite(self.constants).all():
            raise InputError(f"The constants {self.constants} do not fit a {name}: give {count}.")
        if np.linalg.eigvalsh(self.tangent)[0] <= 0:
            raise InputError(f"The {name} is unstable: make its tangent positive definite.")

    def scaled(self, factor: float) -> Self:
        return replace(self, constants=tuple(factor * value for value in self.constants))

    def settings(self) -> dict[str, Any]:
        """What result.json says of a material that was given as an object."""
        return {"material": f"{type(self).__name__} with the constants {self.constants}"}
