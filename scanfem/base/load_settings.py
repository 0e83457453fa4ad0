"""The settings of standard tests, of users' own loads, and of homogenization."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word, number, word
from scanfem.base.labels import parse_labels
from scanfem.base.material_properties import Conductivity
from scanfem.base.units import (
    parse_angle,
    parse_force,
    parse_length,
    parse_modulus,
    parse_number,
    parse_several,
    parse_strain,
    parse_stress,
)

Numbers = tuple[float, ...]
TestName = Literal[
    "axial",
    "compression",
    "tension",
    "uniaxial",
    "confined",
    "dshear",
    "symshear",
    "bending",
    "torsion",
    "vertebra",
    "sideways-fall",
    "three-point-bending",
]
FACES = ("x-", "x+", "y-", "y+", "z-", "z+", "immersed")


def _strain(value: object) -> float:
    strain = parse_strain(value)
    if abs(strain) >= 1:
        raise _wrong_strain(strain)
    return strain


def _wrong_strain(strain: float) -> InputError:
    return InputError(
        f"The strain cannot be {strain:g}: give a small fraction other than 0, "
        "or a percentage, like -0.01 or -1%."
    )


def _angle(value: object) -> float:
    angle = parse_angle(value)
    if not 0 < abs(angle) < 90:
        raise InputError(f"The angle cannot be {angle:g}: give a few degrees, other than 0.")
    return angle


def _share(name: str) -> BeforeValidator:
    def check(value: object) -> float:
        share = parse_strain(value)
        if not 0 < share < 1:
            raise InputError(f"The {name} cannot be {share:g}: give a fraction, or a percentage.")
        return share

    return BeforeValidator(check)


def _vector(name: str, parse: Callable[[object], float] | None = None) -> Callable[[Any], Numbers]:
    parse = parse or partial(parse_number, name=name)
    return lambda value: parse_several(value, parse, (3,), name, "three values, for x, y and z")


_position = _vector("position", parse_length)


class FailureSettings(Group):
    """Pistoia's failure criterion. Both values are fractions."""

    critical_strain: Annotated[float, _share("critical strain")] = Field(
        0.007, description="Pistoia's criterion: the strain at which the solid fails."
    )
    critical_volume: Annotated[float, _share("critical volume")] = Field(
        0.02, description="Pistoia's criterion: the share of the solid that must reach it."
    )


class LoadPathSettings(Group):
    """How the load grows, and the temperature at which it does."""

    increments: int | None = Field(
        None, ge=1, le=1000, description="With plasticity, the load curve's points after zero."
    )
    temperature_change: Annotated[
        float | None, number("temperature change", lambda t: abs(t) < 1e4, "give it in kelvin")
    ] = Field(None, description="In kelvin, beside the loads; or alone, with --test free.")


def _length(name: str) -> BeforeValidator:
    def check(value: object) -> float:
        if (length := parse_length(value)) <= 0:
            raise InputError(f"The {name} cannot be {length:g} mm: give a positive length.")
        return length

    return BeforeValidator(check)


class PreparationSettings(Group):
    """What is done with the specimen before a test."""

    align: Annotated[Literal["auto"] | None, Word] = Field(
        None, description="Turn the specimen's long axis onto --axis."
    )
    rotate: Annotated[Numbers | None, BeforeValidator(_vector("rotation", parse_angle))] = Field(
        None, description="X,Y,Z: turn it by these degrees about x, then y, then z."
    )
    caps: Annotated[float | None, _length("caps")] = Field(
        None, description="Embed its loaded ends in PMMA, to this far past them, such as 3mm."
    )
    morphometry: bool = Field(False, description="Add the scan's bone morphometry to the result.")


class SpecimenSettings(NamedTuple):
    """What all tests of one specimen have, besides their loads."""

    failure: FailureSettings
    path: LoadPathSettings
    preparation: PreparationSettings

    @classmethod
    def picked(cls, options: Mapping[str, Any]) -> "SpecimenSettings":
        return cls(
            FailureSettings.picked(options),
            LoadPathSettings.picked(options),
            PreparationSettings.picked(options),
        )

    def dump(self) -> dict[str, Any]:
        """As result.json holds them."""
        later = (group.model_dump(mode="json", exclude_defaults=True) for group in self[1:])
        return self.failure.model_dump() | {name: v for group in later for name, v in group.items()}


class LoadSettings(Group):
    """A standard test. Angles are in degrees, and the center is (x, y, z) in mm."""

    test: Annotated[TestName, Word] = Field(
        "axial",
        description="The test. Compression and tension are axial with that sign.",
    )
    axis: Annotated[Literal["x", "y", "z"], Word] = Field(
        "z", description="The axis from one plate to the other."
    )
    strain: Annotated[float | None, BeforeValidator(_strain)] = Field(
        None, description="By default -1%, as compression is negative; in the shear tests 1%."
    )
    angle: Annotated[float | None, BeforeValidator(_angle)] = Field(
        None, description="Between the plates in bending and torsion; by default 1 degree."
    )
    direction: Annotated[float | None, BeforeValidator(parse_angle)] = Field(
        None, description="Of dshear and bending: degrees from x towards y if the axis is z."
    )
    center: Annotated[Numbers | None, BeforeValidator(_position)] = Field(
        None, description="X,Y,Z in mm of a point on the axis of turning; by default the centroid."
    )
    trim: bool = Field(False, description="Put the plates where the solid ends, not at the box.")
    span: Annotated[float | None, _length("span")] = Field(
        None, description="Of three-point bending: the supports' distance, such as 8mm."
    )
    body_labels: Annotated[Numbers | None, BeforeValidator(parse_labels)] = Field(
        None, description="Of the vertebra test: the mask's labels of the body; by default all."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_its_sign(cls, values: dict[str, Any]) -> dict[str, Any]:
        sign = {"compression": -1, "tension": 1}.get(str(word(values.get("test"))))
        if sign is None:
            return values
        return values | {"test": "axial", "strain": sign * abs(_strain(values.get("strain", 0.01)))}

    def require_load(self, path: LoadPathSettings) -> None:
        if self.strain == 0 and not path.temperature_change:
            raise _wrong_strain(0)


def _density(name: str) -> BeforeValidator:
    return number(name, lambda value: 0 < value < 25, "give it in g/cm^3, like 2.65")


class HomogenizationSettings(Group):
    """Which effective tensor to compute, and with which boundary conditions."""

    bc: Annotated[Literal["pmubc", "kubc", "periodic"], Word] = Field(
        "pmubc", description="The conditions on the box: mixed, kinematic or periodic."
    )
    physics: Annotated[Literal["elasticity", "conduction", "diffusion", "permeability"], Word] = (
        Field("elasticity", description="Which tensor. The last two are of the pores.")
    )
    conductivity: Conductivity = Field(
        None, description="The solid's, in any unit; by default 1. Or three, or a 3 x 3 matrix."
    )
    mirror: bool = Field(False, description="Mirror the scan on each axis, to 8 times its volume.")
    axis: Annotated[Literal["x", "y", "z"] | None, Word] = Field(
        None, description="Solve only this direction; not for elasticity."
    )
    fluid_modulus: Annotated[float | None, BeforeValidator(parse_modulus)] = Field(
        None, description="The pore fluid's bulk modulus, such as 2.25GPa, for Gassmann's moduli."
    )
    density: Annotated[float | None, _density("density")] = Field(
        None, description="Of the grains in g/cm^3, for wave speeds."
    )
    fluid_density: Annotated[float | None, _density("fluid density")] = Field(
        None, description="Of the pore fluid in g/cm^3; by default 1."
    )

    OF_ROCKS: ClassVar = ("fluid_modulus", "density", "fluid_density")

    def stored(self) -> dict[str, Any]:
        """As result.json holds them. The conductivity is the material's."""
        return self.model_dump(exclude={"conductivity"}, exclude_none=True)


def _parts(name: str, **parsers: Callable[[Any], Any]) -> BeforeValidator:
    """A table with the keys of `parsers`, or its values in that order."""

    def check(value: Any) -> dict[str, Any]:
        if isinstance(value, tuple | list) and len(value) == len(parsers):
            value = dict(zip(parsers, value, strict=True))
        if not isinstance(value, Mapping) or value.keys() != parsers.keys():
            raise InputError(f"Cannot read the {name}: give its {' and its '.join(parsers)}.")
        return {key: parse(value[key]) for key, parse in parsers.items()}

    return BeforeValidator(check)


def _constrained_axes(value: object) -> str:
    if value is True:
        return "xyz"
    if not isinstance(value, str) or not value or set(value.lower()) - set("xyz, "):
        raise InputError(f"Cannot hold {value!r:.60}: name the components, like 'xyz' or 'z'.")
    return "".join(axis for axis in "xyz" if axis in value.lower())


def _displacements(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        return dict(zip("xyz", _vector("move", parse_length)(value), strict=True))
    if not value or value.keys() - set("xyz"):
        raise InputError("Cannot read the move: give three lengths, or a table like {z = -0.1}.")
    return {axis: parse_length(length) for axis, length in value.items()}


Table = dict[str, Any]


class OwnLoad(Group):
    """A support or a load, on the part of the surface that lies in all the regions given.

    Lengths are in mm, forces in N, tractions and pressures in MPa, gravity in m/s^2, and the
    density in g/cm^3. Vectors are (x, y, z).
    """

    name: str | None = None
    face: Annotated[Literal["x-", "x+", "y-", "y+", "z-", "z+", "immersed"] | None, Word] = None
    box: Annotated[Table | None, _parts("box", low=_position, high=_position)] = None
    sphere: Annotated[Table | None, _parts("sphere", center=_position, radius=parse_length)] = None
    plane: Annotated[Table | None, _parts("plane", point=_position, normal=_vector("normal"))] = (
        None
    )
    label: Annotated[
        Table | None,
        _parts("label", image=lambda image: image, value=partial(parse_number, name="label")),
    ] = None
    hold: Annotated[str | None, BeforeValidator(_constrained_axes)] = None
    move: Annotated[dict[str, float] | None, BeforeValidator(_displacements)] = None
    force: Annotated[Numbers | None, BeforeValidator(_vector("force", parse_force))] = None
    traction: Annotated[Numbers | None, BeforeValidator(_vector("traction", parse_stress))] = None
    pressure: Annotated[float | None, BeforeValidator(parse_stress)] = None
    gravity: Annotated[Numbers | None, BeforeValidator(_vector("gravity"))] = None
    density: Annotated[
        float | None, number("density", lambda rho: 0 < rho <= 25, "give it in g/cm^3, like 2.7")
    ] = None

    @property
    def prescribed(self) -> dict[int, float]:
        """The Dirichlet data: the displacement in mm of each constrained component, 0 to 2."""
        values = dict.fromkeys(self.hold or "", 0.0) | (self.move or {})
        return {"xyz".index(axis): value for axis, value in values.items()}

    @property
    def is_force(self) -> bool:
        """Whether it is a force, a traction, a pressure or gravity, and not zero."""
        return any((self.pressure, *(self.force or self.traction or self.gravity or ())))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        actions = (self.hold or self.move, self.force, self.traction, self.pressure, self.gravity)
        has_region = any((self.face, self.box, self.sphere, self.plane, self.label))
        if sum(action is not None for action in actions) != 1:
            raise InputError(
                "A load does one thing: give hold or move (or both), force, traction, pressure or "
                "gravity."
            )
        if set(self.hold or "") & set(self.move or ""):
            raise InputError("A load holds and moves the same component: give only one of them.")
        if (self.gravity is None) != (self.density is None) or (self.gravity and has_region):
            raise InputError("Gravity (m/s^2) needs a density (g/cm^3), and takes no region.")
        if not (self.gravity or has_region):
            raise InputError("A load needs a region: give face, box, sphere, plane or label.")
        if self.plane and not any(self.plane["normal"]):
            raise InputError("The plane's normal is zero: give one that points into the region.")
        return self
