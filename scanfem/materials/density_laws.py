"""Young's modulus from density."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.material_settings import MaterialSettings
from scanfem.runtime.kernels import Array

# E = youngs_modulus (density / law_reference) ^ law_exponent. docs/materials.md has the sources.
_POWER_LAWS = {
    "power": (10_000.0, 1000.0, 1.7),
    "homminga": (6829.0, 127.0, 1.7),
    "spine": (2980.0, 1000.0, 1.05),
    "hip": (10_500.0, 1000.0, 2.29),
    "grey": (18_000.0, 250.0, 2.5),
}
_PARAMETERS = ("youngs_modulus", "law_reference", "law_exponent")


def with_law_defaults(given: MaterialSettings, name: str) -> MaterialSettings:
    """With the parameters that the law of that name has; those that it lacks are refused."""
    defaults = _POWER_LAWS.get(name, (None,) * 3)
    return given.with_defaults(dict(zip(_PARAMETERS, defaults, strict=True)), f"the law {name!r}")


def _density_law(given: MaterialSettings) -> Callable[[Array], Any]:
    if callable(given.modulus_law):
        return given.modulus_law
    if given.modulus_law == "identity":
        return lambda modulus: modulus
    if given.modulus_law == "mulder":
        return lambda density: np.maximum(25 * density - 5830, 2)
    modulus, reference, exponent = (getattr(given, name) for name in _PARAMETERS)
    slope, intercept = (1.06, 38.9) if given.modulus_law == "hip" else (1, 0)  # to ash density
    return lambda rho: modulus * (np.maximum(slope * rho + intercept, 0) / reference) ** exponent


def moduli_at(given: MaterialSettings, densities: Array) -> Array:
    """Young's modulus in MPa for each density. Raises InputError if the law gives none."""
    returned = _density_law(given)(densities.copy())
    span = f"densities from {densities.min():.4g} to {densities.max():.4g}"
    try:
        moduli = np.broadcast_to(np.asarray(returned, np.float64), densities.shape)
    except (TypeError, ValueError):
        raise InputError(
            "The law does not give a modulus for each of an array of densities."
        ) from None
    if not np.isfinite(moduli).all() or moduli.max() <= 0:
        raise InputError(
            f"The law gives NaN, infinity or no positive modulus for the solid's {span}: check the "
            "law, the calibration and the threshold."
        )
    return moduli
