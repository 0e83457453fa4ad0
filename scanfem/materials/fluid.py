"""Creeping flow of an incompressible, Newtonian fluid."""

import numpy as np

from scanfem.materials.material import Material, Physics, PointMaterials
from scanfem.materials.quantities import Quantity, with_components
from scanfem.runtime.kernels import Array

# A result's fields are those of water, with 1 mPa s, under a mean pressure gradient of 1 Pa/mm.
WATER = 1e-3  # Pa s
_QUANTITIES = {
    **with_components("velocity", ("x", "y", "z"), "mm/s"),
    "pressure": Quantity("pressure", None, "Pressure", "Pa"),
    "shear_rate": Quantity("shear_rate", None, "Shear rate", "1/s"),
}


class Flow(Physics):
    """The unknown is the velocity, and the pressure is the multiplier of div u = 0.

    Without divergence, the viscous term is the Laplacian of each component.
    """

    name, unknown = "permeability", "velocity"
    row_names, quantities = tuple(i + d for i in "xyz" for d in "xyz"), _QUANTITIES
    rigid_motions, multipliers = (True, True, True, False, False, False), 1

    def value_shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def rows(self, dimension: int) -> Array:
        return np.arange(9).reshape(3, 3)[:dimension, :dimension]

    def response(self, derivatives: Array, materials: PointMaterials) -> dict[str, Array]:
        return {
            "pressure": derivatives[:, 3, 0],
            "shear_rate": self.magnitude(derivatives, materials),
        }

    def energy_density(self, derivatives: Array, materials: PointMaterials) -> Array:
        return (derivatives[:, :3, 1:] ** 2).sum(axis=(1, 2)) / 2

    def magnitude(self, derivatives: Array, materials: PointMaterials) -> Array:
        gradients = derivatives[:, :3, 1:]
        return np.sqrt(((gradients + gradients.mT) ** 2).sum(axis=(1, 2)) / 2)


FLOW = Flow()


class NewtonianFluid(Material):
    """The one constant is the viscosity."""

    physics = FLOW
    tangent_basis = np.eye(9)[None]

    @property
    def modulus(self) -> float:
        return self.constants[0]
