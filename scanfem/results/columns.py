"""The values of a result's report that fit in one row, and their units."""

from itertools import combinations_with_replacement
from typing import Any

_SCALARS = {
    "solid_fraction": "",
    "stiffness": "N/mm or N mm/rad",
    "stiffness_error": "relative",
    "stiffness_extrapolated": "N/mm or N mm/rad",
    "apparent_modulus": "MPa",
    "failure_load": "N or N mm",
    "failure_factor": "",
    "strength": "N",
    "yield_load": "N or N mm",
    "ultimate_load": "N, N mm or a factor",
    "yielded_fraction": "",
    "collapsed": "",
    "strength_change": "relative",
    "strain_energy": "N mm",
    "mask_solid_fraction": "",
    "mask_apparent_modulus": "MPa",
    "anisotropy": "",
    "asymmetry": "",
    "tensor_error": "relative",
    "sensitivity_stiffness": "relative, for each grey level",
    "sensitivity_solid_fraction": "relative, for each grey level",
    "mean_thickness": "mm",
    "surface_density": "1/mm",
    "connected_porosity": "",
    "closed_porosity": "",
    "percolating_porosity": "",
    "mask_porosity": "",
    "dofs": "",
    "iterations": "",
}
_VECTORS = {
    "reaction_force": "N",
    "torque": "N mm",
    "formation_factor": "",
    "tortuosity": "",
    "mask_formation_factor": "",
    "mask_tortuosity": "",
}
_TENSORS = {
    "stiffness_tensor": "C",
    "conductivity_tensor": "k",
    "diffusivity_tensor": "D",
    "permeability_tensor": "permeability",
    "mask_permeability_tensor": "mask_permeability",
}
_ROCK = {
    "permeability_": "m^2",
    "mask_permeability_": "m^2",
    "saturated_": "MPa",
    "wave_": "m/s",
    "expansion_": "1/K",
}
_MORPHOMETRY = {
    **dict.fromkeys(("tb_th", "tb_sp"), "mm"),
    **dict.fromkeys(("i_max", "i_min", "polar_moment"), "mm^4"),
    "section_tilt": "degrees",
    "tb_n": "1/mm",
    "conn_d": "1/mm^3",
    "section_area": "mm^2",
}
_BY_START = {
    **_VECTORS,
    **_ROCK,
    "E_": "MPa",
    "G_": "MPa",
    "C_": "MPa",
    "von_mises": "MPa",
    "force_": "N",
}


def unit_of(column: str) -> str:
    """The unit of a column of results; empty if it has none."""
    by_start = (unit for start, unit in _BY_START.items() if column.startswith(start))
    return (_SCALARS | _MORPHOMETRY).get(column) or next(by_start, "")


def with_unit(column: str) -> str:
    """Its name, and any unit in brackets."""
    return f"{column} ({unit_of(column)})" if unit_of(column) else column


def scalar_results(content: dict[str, Any]) -> dict[str, Any]:
    """A result's report as one row: vectors and tensors get a column for each component."""
    row = {name: content[name] for name in _SCALARS if name in content}
    row |= content.get("engineering_constants", {}) | content.get("morphometry", {})
    changes = content.get("threshold_sensitivity", {})
    row |= {f"sensitivity_{n}": changes[n] for n in ("stiffness", "solid_fraction") if n in changes}
    vectors = {name: content[name] for name in _VECTORS if name in content}
    vectors |= {
        f"force_{name}": region["force"] for name, region in content.get("regions", {}).items()
    }
    row |= {
        f"{name}_{axis}": v
        for name, vector in vectors.items()
        for axis, v in zip("xyz", vector, strict=True)
    }
    for name, letter in _TENSORS.items():
        numbers = "126" if "plane" in content else "123456"  # Voigt's, of the rows
        for i, j in combinations_with_replacement(range(len(content.get(name, ()))), 2):
            row[f"{letter}_{numbers[i]}{numbers[j]}"] = content[name][i][j]
    for name in ("biot", "expansion"):
        values = zip(
            content.get("tensor_order", ()), content.get(f"{name}_tensor", ()), strict=False
        )
        row |= {f"{name}_{component}": value for component, value in values}
    for name in ("saturated_moduli", "wave_speeds"):
        row |= {f"{name}_{kind}": value for kind, value in content.get(name, {}).items()}
    if "statistics" in content:
        row |= {
            f"von_mises_{name}": content["statistics"]["von_mises"][name]
            for name in ("mean", "p99")
        }
    if peak := content.get("peak"):
        row |= {"von_mises_peak": peak["von_mises"], "peak_error": peak["error"]}
    for label, shares in content.get("phases", {}).items():
        row |= {f"{name}_{label}": share for name, share in shares.items()}
    return row | {
        "threshold_used": content["settings"].get("threshold"),
        "warnings": " ".join(content["warnings"]),
    }
