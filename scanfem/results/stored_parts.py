"""A solution that several ranks have written, each a part of its own.

A part has the arrays of `scanfem.results.stored_field` for a slab of the grid: its elements, their
DOFs under numbers of its own, and its slices of the images. Any run of parts joins to a solution.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from scanfem.analyses.solution import Solution
from scanfem.results.stored_arrays import INELASTIC
from scanfem.results.stored_field import arrays_of
from scanfem.runtime.kernels import Array
from scanfem.scan.split import sparse_zeros

_IMAGES = ("image", "mask", "medium_phases", "medium_grey", "material_orientations")
_OF_ELEMENTS = ("cells", "element_functions", "kinds", "seeds", *INELASTIC)  # of all leaves
_OF_DOFS = ("coefficients", "case_", "change")  # how their names start
_OF_LEVEL = re.compile(r"(base_|level_(\d+)_)?(solid_)?(?:cells|seeds)")


def split_arrays(solution: Solution) -> tuple[dict[str, Any], dict[str, Array]]:
    """The arrays that all parts have in common, and this rank's part."""
    common, grid, part = arrays_of(solution), solution.field.mesh.grid, dict[str, Array]()
    own = grid.own_rows(common["cells"])
    for name in _OF_ELEMENTS:
        if name in common:
            part[name] = common.pop(name)[own]
    is_used = np.zeros(len(common["coefficients"]), bool)
    is_used[part["element_functions"]] = True
    part["element_functions"] = (np.cumsum(is_used, dtype=np.int32) - 1)[part["element_functions"]]
    for name, array in list(common.items()):
        if name.startswith(_OF_DOFS):
            part[name] = array[is_used]
        elif name.endswith("cells") and (match := _OF_LEVEL.fullmatch(name)):
            rows = grid.partition.own_rows(array[:, 2] >> int(match[2] or 0))
            seeds = name.removesuffix("cells") + "seeds"
            part[name], part[seeds] = array[rows], common[seeds][rows]
        elif name in _IMAGES and array.size > 1:
            centres = (np.arange(len(array)) + 0.5) / len(array) * grid.size[2]
            start, stop = np.searchsorted(centres, grid.knots[2][list(grid.partition.span)])
            part[name], part["first_slice"] = array[start:stop], np.array(start)
            common["slices"] = len(array)
    common["has_phases"] = solution.field.mesh.phases is not None
    common["part_heights"] = grid.knots[2][list(grid.partition.bounds)]
    return {name: array for name, array in common.items() if name not in part}, part


def joined_arrays(common: dict[str, Array], parts: Iterable[dict[str, Array]]) -> dict[str, Array]:
    """As solution.npz of one process has them. The images are zero beyond those parts."""
    arrays, pieces, dofs = dict(common), dict[str, list[Array]](), 0
    for part in parts:
        first, count = int(part.pop("first_slice", 0)), len(part["coefficients"])
        functions = part["element_functions"]
        if functions.size and not 0 <= functions.min() <= functions.max() < count:
            raise ValueError("'element_functions' does not fit the other arrays")
        part["element_functions"] = functions + np.array(
            dofs, np.min_scalar_type(-dofs - count - 1)
        )
        dofs += count
        for name, array in part.items():
            if name not in _IMAGES:
                pieces.setdefault(name, []).append(array)
                continue
            if name not in arrays:
                arrays[name] = sparse_zeros((int(common["slices"]), *array.shape[1:]), array.dtype)
            arrays[name][first : first + len(array)] = array
    for name in list(pieces):
        arrays[name] = np.concatenate(pieces.pop(name))
    if "levels" in arrays:  # their elements follow each other level by level, as z tells
        order = np.argsort(arrays["cells"][:, 2], kind="stable")
        arrays |= {name: arrays[name][order] for name in _OF_ELEMENTS if name in arrays}
    return arrays
