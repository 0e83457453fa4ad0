"""What a material may have besides a modulus: a yield limit, an expansion, and anisotropy."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word
from scanfem.base.units import (
    parse_number,
    parse_several,
    parse_strain,
    parse_stress,
)

Numbers = tuple[float, ...]
Matrix = tuple[Numbers, ...]

_ASYMMETRY = 1e-6  # of the largest entry
ROTATION_TOLERANCE = 0.02  # in R^T R, so that two digits will do
NOT_A_ROTATION = "give three orthogonal columns of unit length, which are the material's axes"


@dataclass(frozen=True, eq=False, repr=False)
class VoxelOrientations:
    """A rotation for each voxel: an array [z, y, x, 3, 3], or the name of its .npy file."""

    source: Any

    def __repr__(self) -> str:
        return self.source if isinstance(self.source, str) else "an array"


def _one_or_several(value: Any) -> Any:
    is_several = isinstance(value, str | tuple | list) or getattr(value, "ndim", 0) > 0
    return value if is_several else [value]


def _limits(name: str, parse: Callable[[object], float], most: float, form: str) -> BeforeValidator:
    def check(value: Any) -> Numbers:
        limits = parse_several(_one_or_several(value), parse, (1, 2), name, form)
        for limit in limits:
            if not 0 < limit < most:
                raise InputError(f"The {name} cannot be {limit:g}: give {form}.")
        return limits

    return BeforeValidator(check)


def _hardening(value: object) -> float:
    share = parse_strain(value)
    if not 0 <= share < 1:
        raise InputError(
            f"The hardening cannot be {share:g}: give a share of Young's modulus, like 5%."
        )
    return share


def _expansion(value: Any) -> Numbers:
    form = "one strain for each kelvin, like 1.2e-5, or three along the material's axes"
    parse = partial(parse_number, name="expansion")
    values = parse_several(_one_or_several(value), parse, (1, 3), "expansion", form)
    if (largest := max(values, key=abs)) ** 2 > 1e-4:
        raise InputError(f"The expansion cannot be {largest:g}: give {form}.")
    return values


def _square(value: Any, size: int, name: str, parse: Callable[[object], float]) -> Matrix:
    """From rows, or from all entries in one list or text."""
    entries = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(entries, tuple | list) and all(
        hasattr(row, "__len__") and not isinstance(row, str) and len(row) == size for row in entries
    ):
        entries = [entry for row in entries for entry in row]
    form = f"{size} rows of {size} numbers"
    flat = parse_several(entries, parse, (size * size,), name, form)
    return tuple(flat[start : start + size] for start in range(0, size * size, size))


def _tensor(value: Any, size: int, name: str, parse: Callable[[object], float]) -> Matrix:
    import numpy as np

    matrix = np.array(_square(value, size, name, parse))
    asymmetry = abs(matrix - matrix.T)
    if asymmetry.max() > _ASYMMETRY * abs(matrix).max():
        row, column = np.add(divmod(int(asymmetry.argmax()), size), 1)
        raise InputError(
            f"The {name} is not symmetric: make its entries {row},{column} and {column},{row} "
            "equal."
        )
    least, *_, largest = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if least <= 1e-12 * largest:
        raise InputError(
            f"The {name} is not positive definite (it has the eigenvalue {least:.4g}): check its "
            "entries and their order."
        )
    return tuple(map(tuple, matrix.tolist()))


def parse_conductivity(value: Any) -> float | Matrix:
    """One positive number; or a tensor, from its three principal values or its rows."""
    parse = partial(parse_number, name="conductivity")
    parts = value.split(",") if isinstance(value, str) else _one_or_several(value)
    if len(parts) < 3:
        if (number := parse(value)) <= 0:
            raise InputError(f"The conductivity cannot be {number:g}: give a positive one.")
        return number
    if len(parts) == 3 and all(len(_one_or_several(n)) == 1 or isinstance(n, str) for n in parts):
        value = [[parts[row] if row == column else 0 for column in range(3)] for row in range(3)]
    return _tensor(value, 3, "conductivity", parse)


def _orientation(value: Any) -> Matrix | VoxelOrientations:
    import numpy as np

    if isinstance(value, VoxelOrientations):
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value.count(",") != 8):
        return VoxelOrientations(os.fspath(value))
    if getattr(value, "ndim", 0) > 2:
        return VoxelOrientations(value)
    rows = _square(value, 3, "orientation", partial(parse_number, name="orientation"))
    if abs(np.transpose(rows) @ rows - np.eye(3)).max() > ROTATION_TOLERANCE:
        raise InputError(f"The orientation is no rotation: {NOT_A_ROTATION}.")
    return rows


def _as_stored(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_stored(part) for part in value]
    return repr(value) if isinstance(value, VoxelOrientations) else value


Stored = PlainSerializer(_as_stored)
Conductivity = Annotated[Any, BeforeValidator(parse_conductivity), Stored]
_TWO = "one above 0, or tension and compression"


class MaterialProperties(Group):
    """Of one material or phase. Stresses are in MPa."""

    yield_stress: Annotated[
        Numbers | None, _limits("yield stress", parse_stress, float("inf"), f"{_TWO}, like 40,80")
    ] = Field(None, description="One limit, or TENSION,COMPRESSION. It turns plasticity on.")
    yield_strain: Annotated[
        Numbers | None, _limits("yield strain", parse_strain, 0.2, f"{_TWO}, like 0.41%,0.83%")
    ] = Field(None, description="The same as a share of the local modulus, such as 0.41%,0.83%.")
    yield_criterion: Annotated[
        Literal["von-mises", "drucker-prager", "mohr-coulomb"] | None, Word
    ] = Field(None, description="By default the first for one limit, and the second for two.")
    hardening: Annotated[float | None, BeforeValidator(_hardening)] = Field(
        None, description="The slope after yield over Young's modulus, such as 5%; by default 0."
    )
    expansion: Annotated[Numbers | None, BeforeValidator(_expansion)] = Field(
        None, description="The thermal strain for each kelvin; or three, along the material's axes."
    )
    stiffness: Annotated[
        Matrix | None, BeforeValidator(lambda rows: _tensor(rows, 6, "stiffness", parse_stress))
    ] = Field(None, description="An anisotropic material's 6 x 6 matrix, in place of a modulus.")
    orientation: Annotated[Any, BeforeValidator(_orientation), Stored] = Field(
        None, description="The material's axes as a 3 x 3 matrix's columns, or a .npy file of them."
    )

    @property
    def limits(self) -> Numbers | None:
        return self.yield_stress or self.yield_strain

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if self.yield_stress and self.yield_strain:
            raise InputError("A material has one limit: give --yield-stress or --yield-strain.")
        if self.yield_criterion == "von-mises" and len(set(self.limits or ())) > 1:
            raise InputError(
                "Von Mises's criterion has one limit: give one, or another --yield-criterion."
            )
        return self


class PhaseProperties(MaterialProperties):
    """Of one phase."""

    conductivity: Conductivity = None
