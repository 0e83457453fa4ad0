"""When each phase yields."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanfem.base.material_properties import MaterialProperties
from scanfem.materials.elasticity import principal_values
from scanfem.materials.plasticity.return_mapping import Constants
from scanfem.runtime.kernels import Array


class YieldLaws(NamedTuple):
    """Floats [phase]."""

    tension: Array  # the limit, in MPa or as a strain; 0 if it stays elastic
    compression: Array
    is_strain: Array
    hardening: Array  # the slope after yield, over Young's modulus
    is_mohr_coulomb: Array

    @classmethod
    def of(cls, phases: Sequence[MaterialProperties]) -> "YieldLaws":
        rows = [
            (
                (each.limits or (0,))[0],
                (each.limits or (0,))[-1],
                each.yield_strain is not None,
                each.hardening or 0,
                each.yield_criterion == "mohr-coulomb",
            )
            for each in phases
        ]
        return cls(*np.array(rows, np.float64).T)

    def constants(self, phases: Array, tangents: Array, window: float = 0.0) -> Constants:
        """For some isotropic points or elements, whose `tangents` (n, 2) are lambda and mu.

        The `window` is relative to the larger limit.
        """
        lame, shear = tangents.T.copy()
        modulus = shear * (3 * lame + 2 * shear) / (lame + shear)
        tension, compression, is_strain, hardening, is_pyramid = np.array(self)[:, phases]
        yields, unit = tension > 0, np.where(is_strain, modulus, 1)
        total = np.where(yields, tension + compression, 1)
        return Constants(
            shear=shear,
            bulk=lame + 2 * shear / 3,
            strength=np.where(yields, 2 * unit * tension * compression / total, np.inf),
            asymmetry=(compression - tension) / total,
            plastic_modulus=modulus * hardening / (1 - hardening),
            window=np.where(yields, window * unit * np.maximum(tension, compression), np.inf),
            is_mohr_coulomb=is_pyramid > 0,
        )


def utilization(stresses: Array, constants: Constants) -> Array:
    """(n,): the stresses (n, 6) over those in their direction at which the solid first yields."""
    phi, mean = constants.asymmetry, stresses[:, :3].mean(axis=1)
    squares = ((stresses[:, :3] - mean[:, None]) ** 2 + 2 * stresses[:, 3:] ** 2).sum(axis=1)
    values = np.sqrt(1.5 * squares) + 3 * phi * mean
    if constants.is_mohr_coulomb.any():
        largest, _, least = principal_values(np.ascontiguousarray(stresses), 1.0).T
        values = np.where(
            constants.is_mohr_coulomb, (1 + phi) * largest - (1 - phi) * least, values
        )
    return np.maximum(values / constants.strength, 0)


def hooke(strains: Array, constants: Constants) -> Array:
    """The stresses of elastic strains (n, 6)."""
    stresses = strains * constants.shear[:, None] * [2, 2, 2, 1, 1, 1]
    lame = constants.bulk - 2 * constants.shear / 3
    stresses[:, :3] += (lame * strains[:, :3].sum(axis=1))[:, None]
    return stresses


def elastic_strains(stresses: Array, constants: Constants) -> Array:
    """The inverse of `hooke`."""
    strains = stresses / (constants.shear[:, None] * [2, 2, 2, 1, 1, 1])
    per_trace = 1 / (9 * constants.bulk) - 1 / (6 * constants.shear)
    strains[:, :3] += (per_trace * stresses[:, :3].sum(axis=1))[:, None]
    return strains
