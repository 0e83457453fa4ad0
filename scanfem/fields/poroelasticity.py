"""What the load cases of an effective stiffness tell besides: by reciprocity, and by Gassmann."""

from collections.abc import Sequence

import numpy as np

from scanfem.base.errors import InputError
from scanfem.fields.records import Record
from scanfem.fields.tensors import IsotropicModuli
from scanfem.materials.anisotropy import voigt_and_reuss
from scanfem.materials.field import MaterialField
from scanfem.mesh.elements import Elements
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space
from scanfem.space.tables import function_volumes

_IDENTITY = np.repeat([1.0, 0.0], 3)


class PoroelasticProperties(Record):
    """Tensors have six components. Moduli are in MPa, and speeds in m/s."""

    biot_tensor: list[float] | None = None
    expansion_tensor: list[float] | None = None  # for each kelvin, with engineering shear
    saturated_moduli: dict[str, float] | None = None
    wave_speeds: dict[str, float] | None = None


def biot_tensor(
    stiffness: Array, materials: MaterialField, space: Space, fields: Sequence[Array]
) -> Array:
    """The pores' change of volume under each unit strain: the box's, less the solid's."""
    if not materials.varies and materials.tangents is None:
        return _IDENTITY - stiffness @ np.linalg.solve(materials.materials[0].tangent, _IDENTITY)
    divergence = np.column_stack([function_volumes(space, axis) for axis in range(3)])
    of_solid = np.array([space.dot(divergence, field) for field in fields])
    return _IDENTITY - of_solid / space.elements.grid.size.prod()


def grain_modulus(materials: MaterialField, elements: Elements) -> float:
    """Hill's mean of the solid's bulk modulus."""
    if materials.tangents is not None:
        raise InputError("Gassmann's rule takes no mixed anisotropy: leave out --fluid-modulus.")
    bulk = np.array([np.mean(voigt_and_reuss(m.tangent), axis=0)[0] for m in materials.materials])
    if elements.weights is None:
        return float(bulk[0])
    moduli = elements.weights[:, :, 0, 0, 0] @ bulk / elements.moments[:, 0, 0, 0]
    shares = elements.volumes / elements.volume
    return float(elements.sum(shares * moduli) + 1 / elements.sum(shares / moduli)) / 2


def gassmann(
    dry: IsotropicModuli, grains: float, fluid: float, porosity: float
) -> dict[str, float]:
    """From the bulk moduli of the `grains` and the `fluid`."""
    biot = max(1 - dry.bulk_modulus / grains, porosity)  # no frame passes Voigt's bound
    gain = biot**2 / (porosity / fluid + (biot - porosity) / grains) if porosity > 1e-9 else 0.0
    return {"bulk": dry.bulk_modulus + gain, "shear": dry.shear_modulus}


def wave_speeds(moduli: dict[str, float], density: float) -> dict[str, float]:
    """At low frequencies, for a density in g/cm^3."""
    stiffnesses = {"p": moduli["bulk"] + 4 * moduli["shear"] / 3, "s": moduli["shear"]}
    return {name: float(np.sqrt(1e3 * each / density)) for name, each in stiffnesses.items()}
