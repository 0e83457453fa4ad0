"""Small-strain elasticity, in Voigt's order xx, yy, zz, yz, zx, xy with engineering shear."""

from typing import NamedTuple

import numpy as np

from scanfem.materials.material import Material, Physics, PointMaterials
from scanfem.materials.quantities import Quantity, with_components
from scanfem.runtime.kernels import Array, bare_kernel

VOIGT_NAMES = ("xx", "yy", "zz", "yz", "zx", "xy")
VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (2, 0), (0, 1))
_VOIGT_ROWS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def _principal(of: str, unit: str) -> dict[str, Quantity]:
    array = f"principal_{of}"
    sizes = {"max": "Largest", "mid": "Middle", "min": "Smallest"}
    return {array: Quantity(array, None, f"Principal {of}", unit)} | {
        f"{short}_{array}": Quantity(array, number, f"{size} principal {of}", unit)
        for number, (short, size) in enumerate(sizes.items())
    }


_QUANTITIES = {
    "von_mises": Quantity("von_mises", None, "von Mises stress", "MPa"),
    **_principal("stress", "MPa"),
    "frobenius_stress": Quantity("frobenius_stress", None, "Frobenius norm of stress", "MPa"),
    "energy_density": Quantity("energy_density", None, "Strain energy density", "MPa"),
    "effective_strain": Quantity("effective_strain", None, "Energy-equivalent strain", "mm/mm"),
    **_principal("strain", "mm/mm"),
    **with_components("displacement", ("x", "y", "z"), "mm"),
    **with_components("stress", VOIGT_NAMES, "MPa"),
    **with_components("strain", VOIGT_NAMES, "mm/mm"),
    "stress_error": Quantity("stress_error", None, "Estimated error of stress", "MPa"),
}


class StressState(NamedTuple):
    """At some points. Stresses and the energy density are in MPa."""

    strain: Array  # (points, 6)
    stress: Array  # (points, 6)
    von_mises: Array
    frobenius_stress: Array
    energy_density: Array
    effective_strain: Array  # sqrt(2 U / E), of Pistoia's criterion


class Elasticity(Physics):
    """The unknown is the displacement in mm."""

    name, unknown, error_quantity = "elasticity", "displacement", "stress_error"
    row_names, rigid_motions, quantities = VOIGT_NAMES, (True,) * 6, _QUANTITIES

    def value_shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def rows(self, dimension: int) -> Array:
        return _VOIGT_ROWS[:dimension, :dimension]

    def response(self, derivatives: Array, materials: PointMaterials) -> dict[str, Array]:
        state = stress_state(derivatives, materials)
        return state._asdict() | {
            "principal_strain": principal_values(state.strain, shear_factor=0.5),
            "principal_stress": principal_values(state.stress, shear_factor=1.0),
        }

    def energy_density(self, derivatives: Array, materials: PointMaterials) -> Array:
        return stress_state(derivatives, materials).energy_density

    def magnitude(self, derivatives: Array, materials: PointMaterials) -> Array:
        return stress_state(derivatives, materials).von_mises


ELASTICITY = Elasticity()


class IsotropicElastic(Material):
    """Hooke's law, stress = lambda tr(strain) I + 2 mu strain. The constants are lambda and mu."""

    physics = ELASTICITY
    tangent_basis = np.array(
        [np.outer([1, 1, 1, 0, 0, 0], [1, 1, 1, 0, 0, 0]), np.diag([2, 2, 2, 1, 1, 1])]
    )

    @classmethod
    def from_modulus(cls, youngs_modulus: float, poisson_ratio: float) -> "IsotropicElastic":
        shear = youngs_modulus / (2 + 2 * poisson_ratio)
        return cls((2 * shear * poisson_ratio / (1 - 2 * poisson_ratio), shear))

    @property
    def poisson_ratio(self) -> float:
        lame, shear = self.constants
        return lame / (2 * (lame + shear))

    @property
    def modulus(self) -> float:
        return 2 * self.constants[1] * (1 + self.poisson_ratio)

    @property
    def traction_bound(self) -> float:
        return float(self.tangent[0, 0])


def stress_state(derivatives: Array, materials: PointMaterials) -> StressState:
    """From the displacement's derivatives (points, 3, 4), as `Physics.response` takes them."""
    count = len(derivatives)
    strain, stress = np.empty((2, count, 6))
    state = StressState(strain, stress, *np.empty((4, count)))
    _fill_state(derivatives, materials, state)
    return state


@bare_kernel
def _fill_state(derivatives: Array, materials: PointMaterials, out: StressState) -> None:
    """e = sym(grad u) - eigenstrain, stress = D e, U = stress . e / 2, von Mises = sqrt(3 J2)."""
    for point in range(len(derivatives)):
        u, strain, stress = derivatives[point], out.strain[point], out.stress[point]
        own = min(point, len(materials.groups) - 1)
        group, scale = materials.groups[own], materials.scales[own]
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            strain[a], strain[3 + a] = u[a, 1 + a], u[b, 1 + c] + u[c, 1 + b]
        free, work = materials.eigenstrains[min(point, len(materials.eigenstrains) - 1)], 0.0
        for row in range(6):
            total = 0.0
            for column in range(6):
                total += materials.tangents[group, row, column] * (strain[column] - free[column])
            stress[row] = scale * total
            work += stress[row] * (strain[row] - free[row])
        mean = (stress[0] + stress[1] + stress[2]) / 3
        deviator_square = 0.0
        for a in range(3):
            deviator_square += (stress[a] - mean) ** 2 + 2 * stress[3 + a] ** 2
        out.von_mises[point] = np.sqrt(1.5 * deviator_square)
        out.frobenius_stress[point] = np.sqrt(deviator_square + 3 * mean * mean)
        out.energy_density[point] = work / 2
        out.effective_strain[point] = np.sqrt(abs(work) / (scale * materials.moduli[group]))


def as_strains(gradients: Array) -> Array:
    """[..., 6]: the symmetric part of [..., 3, 3]."""
    i, j = np.transpose(VOIGT_PAIRS)
    return gradients[..., i, j] + (i != j) * gradients[..., j, i]


def principal_values(tensors: Array, shear_factor: float) -> Array:
    """(points, 3), from the largest down. `shear_factor` turns rows 3 to 5 into tensor entries."""
    values = np.empty((len(tensors), 3))
    _fill_principal_values(tensors, shear_factor, values)
    return values


@bare_kernel
def _fill_principal_values(tensors: Array, shear_factor: float, out: Array) -> None:
    """A deviator with the determinant 2 r^3 cos 3t has the eigenvalues 2 r cos(t + 2 pi k / 3)."""
    for point in range(len(tensors)):
        row = tensors[point]
        mean = (row[0] + row[1] + row[2]) / 3
        xx, yy, zz = row[0] - mean, row[1] - mean, row[2] - mean
        yz, zx, xy = shear_factor * row[3], shear_factor * row[4], shear_factor * row[5]
        radius = np.sqrt((xx * xx + yy * yy + zz * zz + 2 * (yz * yz + zx * zx + xy * xy)) / 6)
        determinant = xx * yy * zz + 2 * yz * zx * xy - xx * yz * yz - yy * zx * zx - zz * xy * xy
        cosine = np.cos(np.arccos(min(max(determinant / (2 * radius**3 + 1e-300), -1.0), 1.0)) / 3)
        sine = np.sqrt(3 - 3 * cosine * cosine)  # sqrt(3) sin t
        out[point, 0] = mean + 2 * radius * cosine
        out[point, 1] = mean + radius * (sine - cosine)
        out[point, 2] = mean - radius * (sine + cosine)
