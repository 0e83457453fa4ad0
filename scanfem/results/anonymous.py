"""A copy of a solution that tells nothing of its scan but the solid's shape and place."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from scanfem.analyses.solution import Solution
from scanfem.results.stored_field import arrays_of, field_from
from scanfem.runtime.kernels import Array

_LEFT_OUT = "(left out)"
_NAMING = ("scan", "mask", "series", "dataset", "image")  # settings that may hold a name or a path
_LABELS = ("medium_phases", "material_orientations", "material_parts")
_REACH = 4  # voxels
_QUOTED = re.compile(r"""(?<!\w)('.*?'|".*?")(?!\w)""")


def has_grey_material(solution: Solution) -> bool:
    """Whether its moduli are grey values in other units, which its solution would give away."""
    image = solution.field.materials.modulus_image
    return image is not None and image.grey.size > 1


def anonymous(solution: Solution) -> Solution:
    """With a level set in place of the scan, and with no file's name."""
    arrays = {name: np.asarray(array) for name, array in arrays_of(solution).items()}
    if (level_set := solution.field.mesh.scan_level_set) is not None and "level" in arrays:
        values = level_set.sample(*(level_set.nodes(axis)[1:-1] for axis in range(3)))
        # The surface depends only on the voxels beside it, and on none of their scale.
        is_beside = ndimage.morphological_gradient((values > 0).view(np.uint8), 3) > 0
        if level_set.image.dtype != bool:
            values = np.where(
                is_beside,
                values / abs(values[is_beside]).max(initial=1e-300),
                np.where(values > 0, 1.0, -1.0),
            )
            arrays |= {
                "image": values,
                "level": np.array(0.0),
                "smooth": np.array(0.0),
                "sign": np.array(1.0),
            }
            arrays.pop("mask", None)
        _keep_near(values > 0, arrays)
    elif "image" in arrays:  # the voxel method only shows it
        arrays["image"] = np.asarray(solution.field.mesh.level_set.image)  # type: ignore[attr-defined]
        _keep_near(arrays["image"] > 0, arrays)
    report = solution.report.model_copy(deep=True)
    report.settings = _without_names(report.settings)
    report.warnings = [_QUOTED.sub(_LEFT_OUT, text) for text in report.warnings]
    report.model_fields_set.discard("fingerprint")
    return replace(solution, field=field_from(arrays), report=report)


def _keep_near(is_solid: Array, arrays: dict[str, Array]) -> None:
    """Beyond the reach of the surface, labels repeat the nearest ones within it."""
    names = [n for n in _LABELS if n in arrays and arrays[n].shape == is_solid.shape]
    if names:
        is_far = ~ndimage.maximum_filter(is_solid, 2 * _REACH + 1)
        nearest = ndimage.distance_transform_edt(is_far, None, False, True)
        arrays |= {name: arrays[name][tuple(nearest)] for name in names}


def _without_names(value: Any, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _without_names(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_names(each, name) for each in value]
    if name == "phase":
        return re.sub(
            r"orientation=(?![-+\d.,e]+(:|$)).*?(?=:\w+=|$)", "orientation=an array", value
        )
    if isinstance(value, str) and name in (*_NAMING, "orientation"):
        return None if name in ("scan", "mask") else _LEFT_OUT
    return value
