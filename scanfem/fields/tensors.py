"""What engineers read from an effective tensor."""

from itertools import permutations
from typing import Annotated

import numpy as np
from pydantic import Field

from scanfem.fields.records import Record, Vector
from scanfem.materials.anisotropy import voigt_and_reuss
from scanfem.materials.elasticity import VOIGT_NAMES, VOIGT_PAIRS
from scanfem.runtime.kernels import Array

_I, _J = np.transpose(VOIGT_PAIRS)
_MANDEL = np.repeat([1, np.sqrt(2)], 3)
_ORTHOTROPIC = np.eye(6, dtype=bool)
_ORTHOTROPIC[:3, :3] = True


Row = Annotated[list[float], Field(min_length=6, max_length=6)]


class IsotropicModuli(Record):
    """In MPa."""

    bulk_modulus: float
    shear_modulus: float
    youngs_modulus: float
    poisson_ratio: float


class ElasticProperties(Record):
    """A stiffness (6, 6) in MPa, and what follows from it. Some need its inverse."""

    stiffness_tensor: list[Row]
    orthotropic_axes: list[Vector]
    orthotropic_tensor: list[Row]
    orthotropy_error: float
    engineering_constants: dict[str, float] | None = None
    orthotropic_constants: dict[str, float] | None = None
    isotropic_moduli: dict[str, IsotropicModuli] | None = None  # Voigt's, Reuss's and Hill's
    anisotropy: float | None = None  # the universal index

    @classmethod
    def of(cls, stiffness: Array, zero: float) -> "ElasticProperties":
        """An eigenvalue up to `zero` makes it singular."""
        axes = _orthotropic_axes(stiffness)
        turned = _turned(stiffness, axes)
        properties = ElasticProperties(
            stiffness_tensor=stiffness.tolist(),
            orthotropic_axes=axes.tolist(),
            orthotropic_tensor=(turned * _ORTHOTROPIC).tolist(),
            orthotropy_error=float(np.sqrt(_not_orthotropic(turned))),
        )
        if np.linalg.eigvalsh(stiffness)[0] <= zero:
            return properties
        (voigt_bulk, voigt_shear), (reuss_bulk, reuss_shear) = voigt_and_reuss(stiffness)
        properties.engineering_constants = _engineering(np.linalg.inv(stiffness), "xyz")
        properties.orthotropic_constants = _engineering(np.linalg.inv(turned * _ORTHOTROPIC), "123")
        properties.isotropic_moduli = {
            "voigt": _isotropic(voigt_bulk, voigt_shear),
            "reuss": _isotropic(reuss_bulk, reuss_shear),
            "hill": _isotropic((voigt_bulk + reuss_bulk) / 2, (voigt_shear + reuss_shear) / 2),
        }
        index = 5 * voigt_shear / reuss_shear + voigt_bulk / reuss_bulk - 6
        properties.anisotropy = max(float(index), 0.0)
        return properties

    def youngs_modulus_along(self, directions: Array) -> Array:
        """In MPa, along unit vectors (..., 3)."""
        stress = directions[..., _I] * directions[..., _J]
        return 1 / np.einsum("...i,ij,...j", stress, np.linalg.inv(self.stiffness_tensor), stress)


class PlaneElasticProperties(Record):
    """A stiffness (3, 3) in MPa for xx, yy and xy, and the moduli in that plane."""

    stiffness_tensor: Annotated[list[Vector], Field(min_length=3, max_length=3)]
    engineering_constants: dict[str, float] | None = None

    @classmethod
    def of(cls, stiffness: Array, zero: float) -> "PlaneElasticProperties":
        """An eigenvalue up to `zero` makes it singular."""
        properties = PlaneElasticProperties(stiffness_tensor=stiffness.tolist())
        if np.linalg.eigvalsh(stiffness)[0] > zero:
            compliance = np.linalg.inv(stiffness)
            (x, y, shear), coupling = (1 / compliance.diagonal()).tolist(), float(compliance[0, 1])
            properties.engineering_constants = {
                "E_x": x,
                "E_y": y,
                "G_xy": shear,
                "nu_xy": -coupling * x,
                "nu_yx": -coupling * y,
            }
        return properties


def _engineering(compliance: Array, names: str) -> dict[str, float]:
    """nu_ij is the contraction along j for a stress along i."""
    moduli, rename = 1 / compliance.diagonal(), str.maketrans("xyz", names)
    constants = {f"E_{names[i]}": moduli[i] for i in range(3)}
    constants |= {f"G_{VOIGT_NAMES[n].translate(rename)}": moduli[n] for n in range(3, 6)}
    for i, j in permutations(range(3), 2):
        constants[f"nu_{names[i]}{names[j]}"] = -compliance[j, i] * moduli[i]
    return {name: float(value) for name, value in constants.items()}


def _isotropic(bulk: float, shear: float) -> IsotropicModuli:
    return IsotropicModuli(
        bulk_modulus=float(bulk),
        shear_modulus=float(shear),
        youngs_modulus=float(9 * bulk * shear / (3 * bulk + shear)),
        poisson_ratio=float((3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)),
    )


def _turned(stiffness: Array, axes: Array) -> Array:
    """In the frame whose axes are the rows."""
    stresses = axes[_I][:, _I] * axes[_J][:, _J] + (_I != _J) * axes[_I][:, _J] * axes[_J][:, _I]
    return stresses @ stiffness @ stresses.T


def _not_orthotropic(stiffness: Array) -> float:
    """That share of the tensor's squared norm."""
    squares = (stiffness * np.outer(_MANDEL, _MANDEL)) ** 2
    return float(squares[~_ORTHOTROPIC].sum() / (squares.sum() or 1))


def _orthotropic_axes(stiffness: Array) -> Array:
    """Rows, in the order and with the signs that put them nearest to x, y and z."""
    from scipy.optimize import minimize
    from scipy.spatial.transform import Rotation

    def misfit(turn: Array) -> float:
        return _not_orthotropic(_turned(stiffness, Rotation.from_rotvec(turn).as_matrix()))

    starts = np.radians(30) * (np.array(list(np.ndindex(3, 3, 3))) - 1)
    best = min(
        (minimize(misfit, start, tol=1e-10) for start in sorted(starts, key=misfit)[:8]),
        key=lambda optimum: optimum.fun,
    )
    if misfit(np.zeros(3)) <= best.fun + 1e-10:
        return np.eye(3)
    axes = Rotation.from_rotvec(best.x).as_matrix()
    axes = axes[list(max(permutations(range(3)), key=lambda o: abs(axes[o, range(3)]).sum()))]
    return axes * np.where(axes.diagonal() < 0, -1, 1)[:, None]
