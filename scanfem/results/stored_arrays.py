"""Reads solution.npz and checks its arrays, since kernels index them with no bounds checks."""

import zipfile
from pathlib import Path

import numpy as np

from scanfem.materials.registry import MATERIALS
from scanfem.runtime.kernels import Array

_FLOAT, _INTEGER, _NUMBER = "f", "iu", "biuf"  # kinds of dtype
INELASTIC = ("element_elastic_strain", "element_plastic_strain", "element_hardening")
_HIGHEST_DEGREE = 3
_DEEPEST_OCTREE = 16


def read_arrays(path: Path) -> dict[str, Array]:
    """Every array, each checked against its CRC. Raises ValueError if the file is damaged."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return {n.removesuffix(".npy"): _read(archive, n) for n in archive.namelist()}
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy's parser each have errors of their own
            raise ValueError(str(error) or "it ends early") from error


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        try:
            array = np.lib.format.read_array(member, allow_pickle=False)
        except MemoryError:
            if archive.testzip():  # a damaged header can ask for any size
                raise ValueError(f"{name!r} has a wrong CRC") from None
            raise
        if member.read(1):  # zipfile compares the CRC only at a member's end
            raise ValueError(f"{name!r} is longer than its header says")
    return array


def check_arrays(arrays: dict[str, Array]) -> None:
    """Raise ValueError or KeyError unless the arrays' shapes, types and indices fit together."""
    counts, size, per_element = _check_bases(arrays)
    cells = _shaped(arrays, "cells", _INTEGER, None, 3)
    _require(len(cells) > 0, "cells")
    for level, prefix in enumerate(level_prefixes(arrays)):
        _check_level(arrays, prefix, counts << level)
    if "levels" in arrays:
        _check_elements(arrays, "base_", counts)
    if "is_periodic" in arrays:
        _shaped(arrays, "is_periodic", "b")
    coefficients = _shaped(arrays, "coefficients", _FLOAT, None, None)
    _require(coefficients.shape[1] in (1, 3, 4), "coefficients")
    _shaped(arrays, "element_functions", _INTEGER, len(cells), per_element)
    _require_indices(arrays, "element_functions", len(coefficients))
    for name in arrays:
        if name.startswith(("case_", "change")):
            _shaped(arrays, name, _FLOAT, *coefficients.shape)
        elif name.startswith("marks_"):
            _shaped(arrays, name, _FLOAT, None, 3)
        elif name == "kinds":
            _shaped(arrays, name, _INTEGER, len(cells))
    _shaped(arrays, "corner", _NUMBER, 3)
    direction = _shaped(arrays, "direction", _NUMBER, 3, 3)
    _require(np.allclose(direction.T @ direction, np.eye(3), atol=1e-3), "direction")
    _check_material(arrays, size)
    _check_properties(arrays)
    if "seeds" in arrays or "levels" in arrays:
        _check_level_set(arrays, size)
    else:  # the voxel method
        _require(per_element == 8 and "level" not in arrays and "values" not in arrays, "seeds")
        if "image" in arrays:
            _require(arrays["image"].shape == tuple(counts[::-1]), "image")


def level_prefixes(arrays: dict[str, Array]) -> list[str]:
    """How the names of each level's arrays start. A uniform grid has one level, with no prefix."""
    if "levels" not in arrays:
        return [""]
    _require(1 < _shaped(arrays, "levels", _INTEGER) <= _DEEPEST_OCTREE, "levels")
    return [f"level_{number}_" for number in range(int(arrays["levels"]))]


def _check_level(arrays: dict[str, Array], prefix: str, counts: Array) -> None:
    """`counts` are its cells along each axis."""
    is_split = any(name.endswith("solid_cells") for name in arrays)
    _check_elements(arrays, prefix, counts)
    if is_split:
        _check_elements(arrays, f"{prefix}solid_", counts)
        _require(arrays["medium_phases"].size, "medium_phases")


def _check_elements(arrays: dict[str, Array], prefix: str, counts: Array) -> None:
    cells = _shaped(arrays, f"{prefix}cells", _INTEGER, None, 3)
    _require(((cells >= 0) & (cells < counts)).all(), f"{prefix}cells")
    if prefix or "seeds" in arrays:
        _shaped(arrays, f"{prefix}seeds", _INTEGER, len(cells))
        numbers = np.ravel_multi_index(tuple(cells.T), tuple(counts), order="F")
        _require((np.diff(numbers) >= 0).all(), f"{prefix}cells")


def _check_bases(arrays: dict[str, Array]) -> tuple[Array, Array, int]:
    """Return the grid's cell counts, its size, and the number of an element's basis functions."""
    _shaped(arrays, "strides", _INTEGER, 3)
    _shaped(arrays, "depths", _INTEGER, 3)
    _require_indices(arrays, "depths", _DEEPEST_OCTREE + 1)
    counts, size, per_element = [], [], 1
    for axis, stride in zip("xyz", arrays["strides"].tolist(), strict=True):
        knots = _rising(arrays, f"knots_{axis}")
        count, name = len(knots) - 1, f"polynomials_{axis}"
        _, powers, functions = _shaped(arrays, name, _FLOAT, count, None, None).shape
        _require(powers == functions and 1 <= functions <= _HIGHEST_DEGREE + 1, name)
        _shaped(arrays, f"positions_{axis}", _FLOAT, stride * (count - 1) + functions)
        counts.append(count)
        size.append(knots[-1])
        per_element *= functions
    return np.array(counts), np.array(size), per_element


def _check_level_set(arrays: dict[str, Array], size: Array) -> None:
    if "values" in arrays:
        nodes = [_rising(arrays, f"nodes_{axis}") for axis in "xyz"]
        _require(np.allclose([along[-1] for along in nodes], size, atol=0), "values")
        _require(arrays["values"].shape == tuple(len(along) for along in nodes[::-1]), "values")
        return
    for name in ("level", "smooth", "sign"):
        _shaped(arrays, name, _NUMBER)
    _require(arrays["smooth"] >= 0, "smooth")
    _require_fills_box(arrays, "image", _shaped(arrays, "voxel_size", _NUMBER, 3), size)
    if "mask" in arrays:
        _shaped(arrays, "mask", "b", *arrays["image"].shape)


def _check_material(arrays: dict[str, Array], size: Array) -> None:
    if "material" in arrays:
        kind = MATERIALS[str(arrays["material"])]
        count = len(_shaped(arrays, "material_constants", _FLOAT, None, len(kind.tangent_basis)))
        components = arrays["coefficients"].shape[1]
        _require(
            count > 0 and components == kind.physics.components(3) + kind.physics.multipliers,
            "material",
        )
    else:
        lame = _shaped(arrays, "lame", _NUMBER, None)
        _require(len(lame) >= 2 and len(lame) % 2 == 0 and (lame[1::2] > 0).all(), "lame")
        count = len(lame) // 2
    if not any(name.startswith("medium_") for name in arrays):
        return
    moduli = _shaped(arrays, "medium_moduli", _FLOAT, None)
    groups = _shaped(arrays, "medium_groups", _INTEGER, None)
    phases = _shaped(arrays, "medium_phases", _INTEGER, None, None, None)
    grey = _shaped(arrays, "medium_grey", _FLOAT, None, None, None)
    edges = _shaped(arrays, "medium_voxel_size", _NUMBER, 3)
    _require(len(moduli) > 0 and len(groups) > 0, "medium_moduli")
    _require_indices(arrays, "medium_groups", count)
    _require_indices(arrays, "medium_phases", min(len(moduli), len(groups)))
    if phases.size or grey.size != 1:  # one grey value stands for a uniform solid
        _require_fills_box(arrays, "medium_grey" if grey.size else "medium_phases", edges, size)


def _check_properties(arrays: dict[str, Array]) -> None:
    phases, rows = (
        len(arrays.get("medium_groups", [0])),
        6 if arrays["coefficients"].shape[1] == 3 else 3,
    )
    shapes: dict[str, tuple[int | None, ...]] = {
        "material_tangents": (phases, rows, rows),
        "material_expansions": (phases, 3, 3),
        "material_temperature_change": (),
        "material_yield_laws": (5, phases),
    }
    needed = set(arrays)
    if "material_temperature_change" in arrays:
        needed.add("material_expansions")
    if needed & set(INELASTIC):
        count, terms = _shaped(arrays, INELASTIC[1], _FLOAT, len(arrays["cells"]), None).shape
        _require(terms in (1, 4) and "lame" in arrays, INELASTIC[1])
        shapes |= {INELASTIC[0]: (count, terms, 6), INELASTIC[2]: (count, terms)}
        needed |= {"material_yield_laws", *INELASTIC}
    for name in needed & shapes.keys():
        _shaped(arrays, name, _FLOAT, *shapes[name])
    if "material_parts" in arrays:
        _shaped(arrays, "material_parts", _INTEGER, *arrays["medium_grey"].shape)
        _require_indices(arrays, "material_parts", min(phases, 3))
    if "material_orientations" in arrays:
        _require(
            _shaped(arrays, "material_orientations", _INTEGER, None, None, None).size,
            "material_orientations",
        )


def _shaped(arrays: dict[str, Array], name: str, kinds: str, *shape: int | None) -> Array:
    """The array, which must be finite and of that kind and shape. None is any length."""
    array = arrays[name]
    _require(array.dtype.kind in kinds and array.ndim == len(shape), name)
    _require(all(n in (None, found) for n, found in zip(shape, array.shape, strict=True)), name)
    _require(array.dtype.kind != "f" or np.isfinite(array).all(), name)
    return array


def _rising(arrays: dict[str, Array], name: str) -> Array:
    array = _shaped(arrays, name, _FLOAT, None)
    _require(len(array) > 1 and array[0] == 0 and (np.diff(array) > 0).all(), name)
    return array


def _require_indices(arrays: dict[str, Array], name: str, count: int) -> None:
    _require(arrays[name].min(initial=0) >= 0 and int(arrays[name].max(initial=0)) < count, name)


def _require_fills_box(arrays: dict[str, Array], name: str, edges: Array, size: Array) -> None:
    image = arrays[name]
    _require(image.dtype.kind in _NUMBER and image.ndim == 3, name)
    _require(np.allclose(edges * image.shape[::-1], size, atol=0), name)


def _require(condition: object, name: str) -> None:
    if not condition:
        raise ValueError(f"{name!r} does not fit the other arrays")
