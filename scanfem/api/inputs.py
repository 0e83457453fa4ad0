"""What users put into a test beside the solid: a material, a load, and points."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scanfem.base.errors import InputError
from scanfem.base.groups import word
from scanfem.base.load_settings import LoadSettings, OwnLoad, PreparationSettings
from scanfem.base.material_properties import Matrix, parse_conductivity
from scanfem.base.material_settings import DEFAULT_POISSON_RATIO, MaterialSettings
from scanfem.base.units import parse_length, parse_several
from scanfem.runtime.kernels import Array


def _as_call(given: Any) -> str:
    """With the attributes that it has."""
    known = {name: v for name, v in vars(given).items() if v is not None and v is not False}
    return f"{type(given).__name__}({', '.join(f'{n}={v!r}' for n, v in known.items())})"


@dataclass(frozen=True, init=False, repr=False)
class Material:
    """A material. Moduli and stresses are in MPa, or texts such as "10GPa".

    With `modulus_law` the modulus follows the density, which is `calibration[0]` times the grey
    value plus `calibration[1]`. The law is a name from `docs/materials.md`, or a function from an
    array of densities to moduli in MPa.

    `yield_stress` or `yield_strain` makes it plastic: one limit, or tension and compression.
    `stiffness` (6, 6) and `conductivity` (3, 3) are in the material's axes, which are the columns
    of `orientation`: one matrix, or an array [z, y, x, 3, 3]. `expansion` is for each kelvin.
    """

    youngs_modulus: float | None
    poisson_ratio: float
    modulus_law: str | Callable[[Array], ArrayLike] | None
    calibration: tuple[float, float] | None
    law_reference: float | None
    law_exponent: float | None
    yield_stress: tuple[float, ...] | None
    yield_strain: tuple[float, ...] | None
    yield_criterion: str | None
    hardening: float | None
    expansion: tuple[float, ...] | None
    stiffness: Matrix | None
    orientation: Any
    conductivity: float | Matrix | None

    def __init__(
        self,
        youngs_modulus: float | str | None = None,
        poisson_ratio: float = DEFAULT_POISSON_RATIO,
        *,
        modulus_law: str | Callable[[Array], ArrayLike] | None = None,
        calibration: tuple[float, float] | None = None,
        law_reference: float | None = None,
        law_exponent: float | None = None,
        yield_stress: ArrayLike | None = None,
        yield_strain: ArrayLike | None = None,
        yield_criterion: str | None = None,
        hardening: float | str | None = None,
        expansion: ArrayLike | None = None,
        stiffness: ArrayLike | None = None,
        orientation: ArrayLike | os.PathLike[str] | None = None,
        conductivity: ArrayLike | None = None,
    ) -> None:
        settings = MaterialSettings.picked(locals())
        if conductivity is None:
            settings.require_modulus()
        vars(self).update({name: value for name, value in settings if name != "phase"})
        vars(self)["conductivity"] = (
            None if conductivity is None else parse_conductivity(conductivity)
        )

    def __repr__(self) -> str:
        return _as_call(self)


@dataclass(frozen=True, init=False, repr=False)
class StandardTest:
    """A test between two plates on the box's faces; `docs/bone_test.md` describes the seven.

    "compression" and "tension" are "axial" with that sign. `strain` is a number or a text such as
    "-1%", and compression is negative. `angle` is in degrees.
    With `trim`, a scan's empty slices at the two ends are cropped away first.
    `docs/preparation.md` has `align`, `rotate` and `caps`. The ready tests are "vertebra",
    "sideways-fall" and "three-point-bending".
    """

    test: str
    axis: str
    strain: float | None
    angle: float | None
    direction: float | None
    center: tuple[float, float, float] | None
    trim: bool
    span: float | None
    body_labels: tuple[float, ...] | None
    align: str | None
    rotate: tuple[float, float, float] | None
    caps: float | None

    def __init__(
        self,
        test: str = "axial",
        axis: str = "z",
        strain: float | str | None = None,
        *,
        angle: float | None = None,
        direction: float | None = None,
        center: ArrayLike | None = None,
        trim: bool = False,
        span: float | str | None = None,
        body_labels: ArrayLike | None = None,
        align: str | None = None,
        rotate: ArrayLike | None = None,
        caps: float | str | None = None,
    ) -> None:
        given = locals()
        settings = dict(LoadSettings.picked(given)) | dict(PreparationSettings.picked(given))
        vars(self).update({name: settings[name] for name in StandardTest.__annotations__})
        vars(self)["test"] = word(test) or self.test  # compression keeps its sign at any strain

    def __repr__(self) -> str:
        return _as_call(self)


class Load:
    """A support or a load of your own. `docs/own_loads.md` lists the keywords.

    For example, `Load(name="base", face="z-", hold="xyz")` or
    `Load(sphere={"center": (0, 0, 9), "radius": 2}, force=(0, 0, -100))`.
    """

    def __init__(self, **keywords: Any) -> None:
        self._settings = OwnLoad.checked(keywords)

    def __repr__(self) -> str:
        return f"Load({', '.join(f'{k}={v!r}' for k, v in self._settings.given().items())})"


def settings_of(load: Load) -> OwnLoad:
    """The load's checked keywords."""
    require(load, Load, "scanfem.Load(face='z-', hold='xyz')")
    return load._settings


def require(value: object, kind: type, source: str) -> None:
    """Raise InputError unless `value` is a `kind`. `source` is the call that makes one."""
    if not isinstance(value, kind):
        raise InputError(
            f"Expected a {kind.__name__}, not {type(value).__name__}: make one with {source}."
        )


def as_points(points: ArrayLike, dimension: int) -> Array:
    """Users' positions in mm, as floats (..., dimension)."""
    try:
        positions = np.asarray(points, np.float64)
    except (TypeError, ValueError):
        positions = np.zeros(0)
    if positions.shape[-1:] != (dimension,):
        raise InputError(
            f"The points are not an (n, {dimension}) array: give one in each row, in mm."
        )
    return positions


def zoom_target(hot_spots: list[dict[str, Any]], number: int | None, at: Any) -> Array:
    """The world position (3,) in mm: `at`, or the hot spot of that number, or the worst."""
    if at is not None:
        if number is not None:
            raise InputError("A zoom has one centre: give a hot spot or a position, not both.")
        return np.array(parse_several(at, parse_length, (3,), "position", "X,Y,Z in mm"))
    real = (n for n, spot in enumerate(hot_spots, 1) if not spot["at_support"])
    if number is None and (number := next(real, None)) is None:
        raise InputError("The result has no hot spot away from its supports: give --at X,Y,Z.")
    if not isinstance(number, int | np.integer) or not 1 <= number <= len(hot_spots):
        raise InputError(
            f"There is no hot spot {number!r:.60}: this result has {len(hot_spots)}; for a "
            "position, give --at X,Y,Z."
        )
    return np.array(hot_spots[number - 1]["position"])
