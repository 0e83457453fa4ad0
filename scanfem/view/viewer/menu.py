"""The fields as a viewer offers them: a few families, each with its components."""

from scanfem.fields.field import Field
from scanfem.materials.elasticity import VOIGT_NAMES


def _components(array: str, names: tuple[str, ...]) -> dict[str, str]:
    return {name: f"{array}_{name}" for name in names}


def _principal(of: str) -> dict[str, str]:
    return {size: f"{size}_principal_{of}" for size in ("max", "mid", "min")}


COLORMAPS = ("viridis", "turbo", "coolwarm", "gray")
_MENU = {
    "Von Mises stress": {"": "von_mises"},
    "Principal stress": _principal("stress"),
    "Stress": _components("stress", VOIGT_NAMES) | {"norm": "frobenius_stress"},
    "Principal strain": _principal("strain"),
    "Strain": _components("strain", VOIGT_NAMES),
    "Plastic strain": {"": "plastic_strain"},
    "Energy density": {"": "energy_density"},
    "Effective strain": {"": "effective_strain"},
    "Displacement": {"size": "displacement"} | _components("displacement", ("x", "y", "z")),
    "Error of stress": {"": "stress_error"},
    "Velocity": {"size": "velocity"} | _components("velocity", ("x", "y", "z")),
    "Pressure": {"": "pressure"},
    "Shear rate": {"": "shear_rate"},
    "Flux": {"size": "flux"} | _components("flux", ("x", "y", "z")),
    "Potential": {"": "potential"},
    "Error of flux": {"": "flux_error"},
    "Cell size": {"": "cell_size"},
    "Phase": {"": "phase"},
}


def field_menu(*fields: Field) -> dict[str, dict[str, str]]:
    """For each family that all the fields have, the label of each component and its quantity."""
    known = set.intersection(*(set(field.quantities) for field in fields))
    return {name: members for name, members in _MENU.items() if known >= set(members.values())}


def family_of(field: str | None, menu: dict[str, dict[str, str]]) -> str:
    """The family of the menu that holds a field; by default the first."""
    return next(
        (name for name, members in menu.items() if field in members.values()), next(iter(menu))
    )
