"""The set-up page's form: what it asks for, and the settings that its answers stand for."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from scanfem.analyses.conditions.plates import FIXTURES
from scanfem.api.job import HOMOGENIZATION_GROUPS, TEST_GROUPS
from scanfem.base.errors import InputError
from scanfem.base.load_settings import LoadSettings
from scanfem.base.material_settings import LawName, MaterialSettings

Form = dict[str, Any]  # by the names of settings; `kind` is the test or the physics

_ON_PLATES = ("compression", "tension", *(name for name in FIXTURES if name != "axial"))
_READY = ("vertebra", "sideways-fall", "three-point-bending")
_TENSORS = ("elasticity", "conduction", "diffusion", "permeability")
KINDS = {"Between plates": _ON_PLATES, "Whole bones": _READY, "Effective properties": _TENSORS}

VOID, SHARED, OWN = "void", "as below", "other"
# Typical Young's moduli and Poisson ratios, for users to start from.
MATERIALS = {
    "bone tissue": ("10GPa", "0.3"),
    "PMMA": ("2.5GPa", "0.3"),
    "epoxy": ("3GPa", "0.35"),
    "glass": ("72GPa", "0.22"),
    "aluminium": ("70GPa", "0.33"),
    "titanium": ("110GPa", "0.34"),
    "steel": ("210GPa", "0.3"),
    "quartz": ("95GPa", "0.08"),
    "calcite": ("84GPa", "0.32"),
}


def is_tensor(form: Form) -> bool:
    """Whether it is a job of `scanfem homogenize`."""
    return form["kind"] in _TENSORS


def is_elastic(form: Form) -> bool:
    """Whether it needs a modulus."""
    return form["kind"] not in _TENSORS[1:]


def _has_phases(form: Form) -> bool:
    return is_elastic(form) and any(row["material"] not in (VOID, SHARED) for row in form["phases"])


def _has_modulus(form: Form) -> bool:
    is_shared = not form["phases"] or any(row["material"] == SHARED for row in form["phases"])
    return is_elastic(form) and is_shared and form["modulus_law"] in ("", "power", "grey")


def _measure(form: Form) -> str | None:
    """The setting that says how far a test goes."""
    kind = form["kind"]
    if kind in FIXTURES:
        return FIXTURES[kind].measure
    return None if is_tensor(form) or kind == "three-point-bending" else "strain"


def _is(*kinds: str) -> Callable[[Form], bool]:
    return lambda form: form["kind"] in kinds


def _is_test(form: Form) -> bool:
    return not is_tensor(form)


def _has_law(form: Form) -> bool:
    return is_elastic(form) and not form["phases"] and bool(form["modulus_law"])


def _is_power_law(form: Form) -> bool:
    return _has_law(form) and form["modulus_law"] == "power"


class Entry(NamedTuple):
    """One setting of the form. With `choices` it is a list to pick from."""

    name: str
    title: str
    unit: str = ""  # in which its value is echoed
    hint: str = ""
    applies: Callable[[Form], bool] = lambda _: True
    choices: tuple[str, ...] = ()

    def echo(self, typed: Any) -> str:
        """How the text was read. Raises InputError if it cannot be."""
        groups = (*TEST_GROUPS, *HOMOGENIZATION_GROUPS)
        value = next(g for g in groups if self.name in g.model_fields).parsed(self.name, typed)
        numbers = np.ravel(value) * (100 if self.unit == "%" else 1)
        numbers = numbers[:1] if self.name == "voxel_size" and np.ptp(numbers) == 0 else numbers
        return f"{', '.join(f'{number:.6g}' for number in numbers)} {self.unit}".strip()


VOXEL_SIZE = Entry("voxel_size", "Voxel size", "mm", "such as 19.5um")
SECTIONS = {
    "Solid": [
        Entry("smooth", "Blur", "voxels"),
        VOXEL_SIZE,
        Entry("mask", "Mask", choices=("",)),  # the page adds the files beside the scan
        Entry("mask_labels", "Labels of the mask", "", "all but 0", lambda f: bool(f["mask"])),
    ],
    "Analysis": [
        Entry("axis", "Axis", applies=lambda f: f["kind"] != "elasticity", choices=("", *"xyz")),
        Entry("strain", "Strain", "%", "the test's default", lambda f: _measure(f) == "strain"),
        Entry("angle", "Angle", "degrees", "1", lambda f: _measure(f) == "angle"),
        Entry("span", "Span", "mm", "such as 8mm", _is("three-point-bending")),
        Entry("direction", "Direction", "degrees", "0", _is("dshear", "bending", _READY[2])),
        Entry("body_labels", "Labels of the body", "", "all", _is("vertebra")),
        Entry("align", "Align", applies=_is(*_ON_PLATES, _READY[2]), choices=("", "auto")),
        Entry("bc", "Conditions", applies=is_tensor, choices=("pmubc", "periodic", "kubc")),
        Entry("accuracy", "Accuracy", "%", "such as 2%"),
        Entry("cell_size", "Cell size", "voxels", "automatic"),
    ],
    "Material": [
        Entry("youngs_modulus", "Young's modulus", "MPa", "such as 10GPa", _has_modulus),
        Entry("poisson_ratio", "Poisson's ratio", applies=lambda f: _has_modulus(f) or _has_law(f)),
        Entry(
            "modulus_law",
            "Modulus from density",
            applies=lambda f: is_elastic(f) and not f["phases"],
            choices=("", *get_args(LawName)),
        ),
        Entry("calibration", "Slope, intercept", "", "such as 0.8,4", _has_law),
        Entry("law_reference", "Reference density", applies=_is_power_law),
        Entry("law_exponent", "Exponent", applies=_is_power_law),
        Entry("conductivity", "Conductivity", "", "1", _is("conduction")),
        Entry("yield_stress", "Yield stress", "MPa", "for a strength", _is_test),
        Entry("yield_strain", "Or yield strain", "%", "0.41%,0.83%", _is_test),
    ],
}
ENTRIES = [entry for entries in SECTIONS.values() for entry in entries]


def has_threshold(form: Form) -> bool:
    """Under a law all of a mask is solid, and so is all of an image of moduli above 0."""
    is_whole = _has_law(form) and (form["mask"] or form["modulus_law"] == "identity")
    return form["threshold"] is not None and not is_whole


def solid_options(form: Form) -> dict[str, Any]:
    """Those that say which voxels are solid, but for the mask."""
    if form["phases"]:
        if not (labels := [row["label"] for row in form["phases"] if row["material"] != VOID]):
            raise InputError("All labels are void: give one a material.")
        return {"labels": ",".join(labels)}
    if has_threshold(form):
        return {"threshold": form["threshold"], "invert": form["invert"]}
    if _has_law(form) and form["modulus_law"] == "identity":
        return {}
    return {"threshold": "none"} if _has_law(form) and form["mask"] else {"invert": form["invert"]}


def answers(form: Form) -> dict[str, dict[str, str]]:
    """For each entry that applies and each label, an `echo` of its value or an `error`."""
    found: dict[str, dict[str, str]] = {}

    def answer(name: str, echo: Callable[[], str]) -> None:
        try:
            found[name] = {"echo": echo()}
        except InputError as error:
            found[name] = {"error": str(error)}

    for entry in (entry for entry in ENTRIES if entry.applies(form)):
        found[entry.name] = {}
        if not entry.choices and str(typed := form[entry.name]).strip():
            answer(entry.name, partial(entry.echo, typed))
    if "echo" in found.get("strain", {}) and "shear" not in form["kind"]:
        strain = LoadSettings.checked({"test": form["kind"], "strain": form["strain"]}).strain or 0
        found["strain"]["echo"] = (
            f"{100 * strain:g} %, {'tension' if strain > 0 else 'compression'}"
        )
    for row in form["phases"] if is_elastic(form) else ():
        if row["material"] not in (VOID, SHARED):
            answer(f"label {row['label']}", partial(_phase_echo, row))
    return found


def _phase_echo(row: Form) -> str:
    modulus = MaterialSettings.parsed("youngs_modulus", row["youngs_modulus"])
    ratio = MaterialSettings.parsed("poisson_ratio", row["poisson_ratio"])
    return f"{modulus:g} MPa, Poisson's ratio {ratio:g}"


def options_of(form: Form, shape: tuple[int, ...]) -> dict[str, Any]:
    """As a study file holds them. `shape` is that of the whole scan."""
    options: dict[str, Any] = {"physics" if is_tensor(form) else "test": form["kind"]}
    options |= solid_options(form)
    options |= {e.name: str(form[e.name]).strip() for e in ENTRIES if e.applies(form)}
    ranges = zip("xyz", crop_of(form, shape), shape, strict=True)
    options["crop"] = ",".join(f"{axis}={a}:{b}" for axis, (a, b), n in ranges if (a, b) != (0, n))
    if _has_phases(form):
        del options["labels"]
        solid = [row for row in form["phases"] if row["material"] != VOID]
        shared = {name: options.pop(name, "") for name in ("youngs_modulus", "poisson_ratio")}
        if _has_modulus(form) and not shared["youngs_modulus"]:
            raise InputError("Some labels have the material below: enter its Young's modulus.")
        rows = (row | shared if row["material"] == SHARED else row for row in solid)
        options["phase"] = ["{label}:{youngs_modulus}:{poisson_ratio}".format(**r) for r in rows]
    return {name: value for name, value in options.items() if value is not False and value != ""}


def crop_of(form: Form, shape: tuple[int, ...]) -> list[list[int]]:
    """[start, stop] in voxels along x, y and z."""
    for axis, ends, length in zip("xyz", form["crop"], shape, strict=True):
        if not all(isinstance(end, int) for end in ends) or not 0 <= ends[0] < ends[1] <= length:
            raise InputError(
                f"The crop along {axis} does not fit: give rising whole numbers from 0 to {length}."
            )
    return list(form["crop"])
