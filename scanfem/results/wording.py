"""Numbers and settings as text, alike in the summary, the methods and the pages."""

from collections.abc import Iterable, Sequence
from typing import Any

from scanfem.base.labels import format_labels
from scanfem.base.material_settings import MaterialSettings

Row = tuple[str, str]
OF_PORES = {
    "diffusion": "steady diffusion in the pores",
    "permeability": "Stokes flow in the pores, with no slip on their walls",
}


def table(rows: Iterable[Row]) -> str:
    """Titles and their texts in two columns."""
    return "\n".join(f"{name:<17} " + text.replace("\n", "\n" + 18 * " ") for name, text in rows)


def product(numbers: Iterable[float]) -> str:
    """Like "2 x 3 x 4"."""
    return " x ".join(f"{number:.6g}" for number in numbers)


def plus_minus(error: float | None) -> str:
    """A relative error estimate. One that is as large as the value says nothing of it."""
    return f"+/- {percent(error)}" if error and error < 1 else "(not resolved)"


def percent(share: float, sign: str = "") -> str:
    """To two digits. With `sign` "+", a positive one shows its sign too."""
    return f"{float(f'{100 * share:.2g}'):{sign}zg} %"


def vector(parts: Sequence[float], scale: float = 0.0) -> str:
    """Components that are round-off beside the largest, or beside `scale`, show as 0."""
    least = 1e-6 * max(scale, *map(abs, parts))
    return "(" + ", ".join(f"{part if abs(part) >= least else 0:z.5g}" for part in parts) + ")"


def matrix(rows: Sequence[Sequence[float | None]], names: Sequence[str], unit: float = 1.0) -> str:
    """With the names of its rows and columns, in multiples of `unit`."""
    largest = max(abs(entry or 0) for row in rows for entry in row) / unit
    decimals = max(5 - int(f"{largest:e}".partition("e")[2]), 0)
    form = f"z11.{decimals}f" if decimals < 9 and largest < 1e9 else "z11.3e"
    lines = (
        f"{n:<2}" + "".join(f"{'-':>11}" if e is None else f"{e / unit:{form}}" for e in row)
        for n, row in zip(names, rows, strict=True)
    )
    return "\n".join(["  " + "".join(f"{name:>11}" for name in names), *lines])


_MEASURES = {
    "bv_tv": ("BV/TV", ""),
    "tb_th": ("Tb.Th", " mm"),
    "tb_sp": ("Tb.Sp", " mm"),
    "tb_n": ("Tb.N", " /mm"),
    "conn_d": ("Conn.D", " /mm^3"),
    "degree_of_anisotropy": ("Anisotropy (DA)", ""),
    "section_area": ("Section area", " mm^2"),
    "i_max": ("Imax", " mm^4"),
    "i_min": ("Imin", " mm^4"),
    "polar_moment": ("Polar moment", " mm^4"),
    "section_tilt": ("Sections' tilt", " degrees"),
}


def morphometry_rows(measures: dict[str, Any]) -> list[Row]:
    """The measures of bone morphometry."""
    return [
        (name, "not defined" if measures.get(key) is None else f"{measures[key]:.4g}{unit}")
        for key, (name, unit) in _MEASURES.items()
    ]


def solid_in_words(settings: dict[str, Any], unit: str | None) -> str:
    """What counted as solid. `unit` is that of the grey values."""
    if "box" in settings:
        return "where the shape is positive"
    if "phase" in settings:
        return "the labels of the phases"
    if "labels" in settings:
        return f"the labels {format_labels(settings['labels'])}"
    if settings.get("modulus_law") == "identity" and settings["threshold"] is None:
        return "moduli above 0"
    if settings["threshold"] == "none":
        return "no threshold"
    if settings["threshold"] is None:
        return f"the {'dark' if settings['invert'] else 'bright'} part of a segmented image"
    side = "below" if settings["invert"] else "above"
    return f"grey values {side} {settings['threshold']:g} {unit or ''}".strip()


def material_in_words(settings: dict[str, Any]) -> str:
    """The material with its constants."""
    if settings.get("physics") in OF_PORES:
        return OF_PORES[settings["physics"]]
    if "material" in settings:
        return str(settings["material"])
    if "phase" not in settings:
        return _one_material(settings)
    texts, first = (
        [],
        "conductivity" if settings.get("physics") == "conduction" else "youngs_modulus",
    )
    for phase in MaterialSettings.checked({"phase": settings["phase"]}).phase:
        own = {first: phase.modulus, "poisson_ratio": phase.poisson_ratio}
        own |= phase.properties.model_dump(exclude_none=True) if phase.properties else {}
        texts.append(f"label {phase.label:.15g}: {_one_material(own)}")
    return "; ".join(texts)


def _one_material(settings: dict[str, Any]) -> str:
    def numbers(values: Any, factor: float = 1) -> str:
        return " and ".join(f"{factor * value:g}" for value in values)

    if tensor := settings.get("stiffness") or settings.get("conductivity"):
        name, unit = ("stiffness", " MPa") if "stiffness" in settings else ("conductivity", "")
        if isinstance(tensor, float | int):
            return f"conductivity {tensor:g}"
        diagonal = vector([row[n] for n, row in enumerate(tensor)])
        parts = [f"anisotropic {name} with the diagonal {diagonal}{unit}"]
    elif "modulus_law" in settings:
        slope, intercept = settings.get("calibration", (1, 0))
        law = f"E by the law {settings['modulus_law']!r} of {slope:g} x grey {intercept:+g}"
        parts = [law, f"nu = {settings['poisson_ratio']:g}"]
    else:
        parts = [f"E = {settings['youngs_modulus']:g} MPa", f"nu = {settings['poisson_ratio']:g}"]
    if turn := settings.get("orientation"):
        parts.append("turned voxel by voxel" if isinstance(turn, str) else "turned")
    if limits := settings.get("yield_stress") or settings.get("yield_strain"):
        limit = (
            f"{numbers(limits)} MPa"
            if "yield_stress" in settings
            else f"{numbers(limits, 100)} % strain"
        )
        default = "von-mises" if len(limits) == 1 else "drucker-prager"
        name = settings.get("yield_criterion", default).title().replace("Von-", "von ")
        parts.append(f"yields at {limit} ({name})")
        if share := settings.get("hardening"):
            parts.append(f"hardening {100 * share:g} %")
    if values := settings.get("expansion"):
        parts.append(f"expansion {numbers(values)} /K")
    return ", ".join(parts)
