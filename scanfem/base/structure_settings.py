"""The settings of a generated structure."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word, number
from scanfem.base.units import parse_length, parse_shape, parse_strain

Kind = Literal["spheres", "fibers", "aligned-fibers", "gyroid", "cubic", "bcc", "octet"]


def _fraction(value: object) -> float:
    if not 0 < (share := parse_strain(value)) < 1:
        raise InputError(f"The solid fraction cannot be {share:g}: give one like 0.3 or 30%.")
    return share


def _edge(value: object) -> float:
    if (edge := parse_length(value)) <= 0:
        raise InputError(f"The voxel size cannot be {edge:g} mm: give a positive one.")
    return edge


def _shape(value: object) -> tuple[int, int, int]:
    shape = parse_shape([value] * 3 if str(value).strip().isdigit() else value)
    if min(shape) < 4:
        raise InputError("The shape is too small: give 4 voxels or more along each axis.")
    return shape


class StructureSettings(Group):
    """A periodic structure, for a study with no scan."""

    kind: Annotated[Kind, Word]
    solid_fraction: Annotated[float, BeforeValidator(_fraction)] = Field(
        description="The share of the box that is solid, such as 30%."
    )
    voxel_size: Annotated[float, BeforeValidator(_edge)] = Field(description="Such as 5um.")
    shape: Annotated[tuple[int, int, int], BeforeValidator(_shape)] = Field(
        (64, 64, 64), description="The voxels along x, y and z, or one number for all."
    )
    feature_size: Annotated[
        float, number("feature size", lambda size: size >= 3, "give 3 voxels or more")
    ] = Field(16.0, description="In voxels: the diameter of spheres or fibres, or else the period.")
    seed: int = Field(0, ge=0, description="Of the random spheres and fibres.")
