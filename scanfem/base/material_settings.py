"""The settings that say what the solid is made of."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word, positive
from scanfem.base.material_properties import MaterialProperties, PhaseProperties, VoxelOrientations
from scanfem.base.units import parse_modulus, parse_number, parse_several

LawName = Literal["power", "homminga", "mulder", "spine", "hip", "grey", "identity"]
DEFAULT_POISSON_RATIO = 0.3


class Phase(NamedTuple):
    """The material of the voxels with one label. The modulus is in MPa."""

    label: float
    modulus: float | None  # or the conductivity; None if it has a tensor
    poisson_ratio: float | None
    properties: PhaseProperties | None = None

    @property
    def text(self) -> str:
        """As `--phase` takes it."""
        parts = [_as_text(number) for number in self[:3] if number is not None]
        more = self.properties.model_dump(exclude_none=True) if self.properties else {}
        return ":".join(parts + [f"{name}={_as_text(value)}" for name, value in more.items()])


def _as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_as_text, value))
    return value if isinstance(value, str) else f"{value:.15g}"


def _poisson_ratio(value: object) -> float:
    ratio = parse_number(value, "Poisson ratio")
    if not -1 < ratio < 0.5:
        raise InputError(f"The Poisson ratio cannot be {ratio:g}: give one above -1 and below 0.5.")
    return ratio


def _modulus_or_zero(value: object) -> float:
    """A conductivity may be zero."""
    return 0.0 if re.fullmatch(r"\s*0+\.?0*\s*", str(value)) else parse_modulus(value)


def _phase(value: Any) -> Phase:
    """From LABEL:E:NU:NAME=VALUE, from a list of the first three, or from a table."""
    numbers, more = value, dict[str, Any]()
    if isinstance(value, str):
        start, *named = re.split(r":\s*(?=[A-Za-z_-]+\s*=)", value)
        pairs = (each.split("=", 1) for each in named)
        numbers = start.split(":")
        more = {name.strip().replace("-", "_"): text.strip() for name, text in pairs}
    elif isinstance(value, Mapping):
        more = {name: each for name, each in value.items() if each is not None}
        numbers = [more.pop(name, None) for name in ("label", "youngs_modulus", "poisson_ratio")]
    has_tensor = "stiffness" in more or "conductivity" in more
    label = modulus = ratio = None
    if isinstance(numbers, tuple | list) and len(numbers) <= 3:
        label, modulus, ratio = list(numbers) + [None] * (3 - len(numbers))
    if label is None or (modulus is None and not has_tensor):
        raise InputError(
            f"Cannot read the phase {value!r:.60}: write LABEL:E:NU, like 2:70GPa:0.3."
        )
    if "stiffness" in more and (modulus, ratio) != (None, None):
        raise InputError(f"The phase {label} has a stiffness: leave out its modulus and its ratio.")
    return Phase(
        parse_number(label, "label"),
        None if modulus is None else _modulus_or_zero(modulus),
        None if ratio is None else _poisson_ratio(ratio),
        PhaseProperties.checked(more) if more else None,
    )


def _stored_phases(phases: tuple[Phase, ...] | None) -> Any:
    """A batch's fingerprint needs a plain phase as the three numbers that it has always been."""
    return phases and [phase.text if phase.properties else phase[:3] for phase in phases]


def _phases(values: Any) -> tuple[Phase, ...] | None:
    several = values if isinstance(values, tuple | list) else [values]
    phases = tuple(map(_phase, several))
    if len({phase.label for phase in phases}) < len(phases):
        raise InputError("Two phases have the same label: name each label once.")
    if len(phases) > 255:
        raise InputError("There are more than 255 phases: use a --modulus-law instead.")
    return phases or None


def _calibration(value: object) -> tuple[float, ...]:
    parse = partial(parse_number, name="calibration")
    return parse_several(value, parse, (2,), "calibration", "SLOPE,INTERCEPT, like 4.2,-110")


class _Moduli(Group):
    youngs_modulus: Annotated[float | None, BeforeValidator(parse_modulus)] = Field(
        None, description="Young's modulus of the solid, such as 10GPa; a bare number is MPa."
    )
    poisson_ratio: Annotated[float, BeforeValidator(_poisson_ratio)] = Field(
        DEFAULT_POISSON_RATIO, description="Poisson's ratio of the solid."
    )
    phase: Annotated[Any, BeforeValidator(_phases), PlainSerializer(_stored_phases)] = Field(
        None,
        description="A label and its material; repeat it for each. Other labels are void.",
        json_schema_extra={"repeated": "LABEL:E:NU"},
    )
    modulus_law: Annotated[LawName | Callable[..., Any] | None, Word] = Field(
        None, description="Take the modulus from the density by this law."
    )
    calibration: Annotated[tuple[float, ...] | None, BeforeValidator(_calibration)] = Field(
        None, description="SLOPE,INTERCEPT: the density is SLOPE times the grey value + INTERCEPT."
    )
    law_reference: Annotated[float | None, positive("reference density")] = Field(
        None, description="The density at which a power law gives --youngs-modulus."
    )
    law_exponent: Annotated[float | None, positive("exponent")] = Field(
        None, description="A power law's exponent."
    )


class MaterialSettings(MaterialProperties, _Moduli):
    """One modulus (MPa) or stiffness, a material for each label, or a law from density to modulus.

    Its properties hold for each phase that has none of its own.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stiffness and (self.youngs_modulus or self.modulus_law or self.phase):
            raise InputError(
                "A stiffness stands for the whole material: leave out --youngs-modulus, "
                "--modulus-law and --phase, or give it to one phase."
            )
        for name in ("hardening", "yield_criterion"):
            has_own = any(getattr(each, name) and not each.limits for each in self.by_phase)
            if (getattr(self, name) and not self.yields) or (has_own and not getattr(self, name)):
                raise InputError(
                    f"The setting {name} belongs to plasticity: give --yield-stress or "
                    "--yield-strain too."
                )
        if self.yields and any(each.stiffness for each in self.by_phase):
            raise InputError(
                "Plasticity needs isotropic materials: leave out the stiffness or the yield limit."
            )
        if self.phase and (self.youngs_modulus or self.modulus_law):
            raise InputError(
                "Each phase has its own modulus: leave out --youngs-modulus and --modulus-law."
            )
        for name in ("calibration", "law_reference", "law_exponent"):
            if getattr(self, name) and not self.modulus_law:
                raise InputError(f"The setting {name} belongs to a law: give --modulus-law too.")
        return self

    @property
    def by_phase(self) -> list[PhaseProperties]:
        """The properties of each phase, or of the one material."""
        shared, found = {name: getattr(self, name) for name in MaterialProperties.model_fields}, []
        for properties in [phase.properties for phase in self.phase or ()] or [None]:
            own = properties.given() if properties else {}
            if properties and properties.limits:
                own = {"yield_stress": None, "yield_strain": None} | own
            found.append(PhaseProperties.checked(shared | own))
        return found

    @property
    def yields(self) -> bool:
        return any(each.limits for each in self.by_phase)

    @property
    def voxel_orientations(self) -> list[VoxelOrientations]:
        orientations = (each.orientation for each in self.by_phase)
        return [each for each in orientations if isinstance(each, VoxelOrientations)]

    @property
    def varies(self) -> bool:
        return bool(self.phase or self.modulus_law or self.voxel_orientations)

    def require_modulus(self) -> None:
        if any(phase.modulus == 0 for phase in self.phase or ()):
            raise InputError(
                "The modulus 0 is not positive: leave out that phase, to make it void."
            )
        if any(not (p.modulus or p.properties.stiffness) for p in self.phase or ()):
            raise InputError("A phase has only a conductivity: give it a modulus or a stiffness.")
        if not (self.youngs_modulus or self.phase or self.modulus_law or self.stiffness):
            raise InputError(
                "The material is missing: give --youngs-modulus, such as 10GPa (a bare number is "
                "MPa), or else --phase or --modulus-law."
            )
