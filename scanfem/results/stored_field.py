"""A solution's fields as the arrays of solution.npz."""

from typing import Any

import numpy as np

from scanfem.analyses.solution import Solution
from scanfem.base.errors import InputError
from scanfem.fields.field import Field
from scanfem.geometry.formula import TabulatedLevelSet
from scanfem.geometry.level_set import ImageLevelSet, LevelSet
from scanfem.geometry.modulus_image import ModulusImage, phase_image
from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material
from scanfem.materials.orientation import Orientations
from scanfem.materials.plasticity.laws import YieldLaws
from scanfem.materials.registry import MATERIALS
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.grid import Grid
from scanfem.mesh.levels.grids import finer_grid
from scanfem.mesh.levels.mesh import RefinedMesh
from scanfem.mesh.mesh import Mesh
from scanfem.mesh.phases.indicators import phases_of
from scanfem.mesh.phases.mesh import PhaseMesh
from scanfem.mesh.voxel.mesh import VoxelMesh
from scanfem.results.stored_arrays import INELASTIC, level_prefixes
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement
from scanfem.space.basis import Basis
from scanfem.space.hierarchical import joined_basis
from scanfem.terms.plastic import InelasticFits


def arrays_of(solution: Solution) -> dict[str, Any]:
    """All that solution.npz holds."""
    field, modulus_image = solution.field, solution.field.materials.modulus_image
    arrays: dict[str, Any] = {
        **field.mesh.stored_arrays(),
        **field.placement._asdict(),
        **_material_arrays(field.materials),
        **_property_arrays(field),
        **{f"case_{name}": coefficients for name, coefficients in solution.cases.items()},
        **{f"change_{name}": difference for name, difference in solution.differences.items()},
        **{f"marks_{number}": points for number, points in enumerate(solution.marks)},
        "depths": field.mesh.grid.depths,
        "is_periodic": field.mesh.grid.is_periodic,
        "cells": field.cells,
        "element_functions": field.element_dofs,
        "coefficients": field.coefficients,
        "strides": [basis.stride for basis in field.bases],
    }
    if modulus_image is not None:
        arrays |= {f"medium_{name}": array for name, array in modulus_image._asdict().items()}
    if field.kinds is not None:
        arrays["kinds"] = field.kinds
    if field.difference is not None:
        arrays["change"] = field.difference.astype(np.float32)
    for axis, basis, knots in zip("xyz", field.bases, field.mesh.grid.base.knots, strict=True):
        if len(knots) < len(basis.knots):  # the finer levels' bases follow from the base's
            basis = basis.on_knots(knots)
        arrays[f"knots_{axis}"] = basis.knots
        arrays[f"polynomials_{axis}"] = basis.polynomials
        arrays[f"positions_{axis}"] = basis.positions
    return arrays


def _material_arrays(materials: MaterialField) -> dict[str, Any]:
    """`lame` has lambda and mu of each group, or 0 and its conductivity."""
    kind, constants = type(materials.materials[0]), materials.constants
    if kind is IsotropicElastic:
        return {"lame": constants.ravel()}
    if kind is IsotropicConductor:
        return {"lame": np.insert(constants, 0, 0.0, axis=1).ravel()}
    for name, known in MATERIALS.items():
        if known is kind:
            return {"material": name, "material_constants": constants}
    raise InputError(f"A result cannot store a {kind.__name__}: add it to MATERIALS.")


def _property_arrays(field: Field) -> dict[str, Any]:
    """What only an anisotropic, a heated or a plastic solid has."""
    materials = field.materials
    arrays = {
        "material_tangents": materials.tangents,
        "material_orientations": materials.orientations and materials.orientations.image,
        "material_parts": materials.parts and materials.parts.phases,
        "material_expansions": materials.expansions,
        "material_temperature_change": field.temperature_change or None,
        "material_yield_laws": materials.yield_laws and np.array(materials.yield_laws),
        **dict(zip(INELASTIC, field.inelastic or (), strict=False)),
    }
    return {name: array for name, array in arrays.items() if array is not None}


def field_from(arrays: dict[str, Array]) -> Field:
    """From arrays that `check_arrays` has passed."""
    bases = tuple(
        Basis(arrays[f"knots_{a}"], stride, arrays[f"polynomials_{a}"], arrays[f"positions_{a}"])
        for a, stride in zip("xyz", arrays["strides"].tolist(), strict=True)
    )
    knots, depths = tuple(basis.knots for basis in bases), tuple(arrays["depths"].tolist())
    grid = Grid(
        knots, depths, bool(arrays.get("is_periodic", False)), dimension=3 if bases[2].degree else 2
    )
    modulus_image = None
    if "medium_moduli" in arrays:
        modulus_image = ModulusImage(*(arrays[f"medium_{name}"] for name in ModulusImage._fields))
    mesh = _mesh(arrays, grid, modulus_image)
    if not np.array_equal(mesh.cells, arrays["cells"]):
        raise ValueError("'cells' does not fit the other arrays")
    if isinstance(mesh, RefinedMesh):
        bases = tuple(
            joined_basis([basis.on_knots(level.knots[axis]) for level in mesh.grid.levels])
            for axis, basis in enumerate(bases)
        )
    return Field(
        mesh=mesh,
        placement=Placement(arrays["corner"], arrays["direction"]),
        materials=_material_field(arrays, modulus_image, grid),
        bases=bases,
        element_dofs=arrays["element_functions"],
        coefficients=arrays["coefficients"],
        kinds=arrays.get("kinds"),
        difference=arrays["change"].astype(float) if "change" in arrays else None,
        temperature_change=float(arrays.get("material_temperature_change", 0.0)),
        inelastic=InelasticFits(*(arrays[n] for n in INELASTIC))
        if INELASTIC[0] in arrays
        else None,
    )


def _material_field(
    arrays: dict[str, Array], moduli: ModulusImage | None, grid: Grid
) -> MaterialField:
    turns, laws = arrays.get("material_orientations"), arrays.get("material_yield_laws")
    parts = None
    if moduli and "material_parts" in arrays:
        parts = phase_image(
            arrays["material_parts"], np.ones(2), np.zeros(2), tuple(moduli.voxel_size)
        )
    return MaterialField(
        _materials(arrays),
        moduli,
        parts=parts,
        tangents=arrays.get("material_tangents"),
        orientations=None if turns is None else Orientations(turns, grid.size / turns.shape[::-1]),
        expansions=arrays.get("material_expansions"),
        yield_laws=None if laws is None else YieldLaws(*laws),
    )


def _materials(arrays: dict[str, Array]) -> tuple[Material, ...]:
    if "material" in arrays:
        kind = MATERIALS[str(arrays["material"])]
        return tuple(kind(tuple(row)) for row in arrays["material_constants"].tolist())
    pairs = arrays["lame"].reshape(-1, 2).tolist()
    if arrays["coefficients"].shape[1] == 1:  # format 1 does not name the physics
        return tuple(IsotropicConductor((conductivity,)) for _, conductivity in pairs)
    return tuple(IsotropicElastic(tuple(pair)) for pair in pairs)


def _mesh(arrays: dict[str, Array], grid: Grid, moduli: ModulusImage | None) -> Mesh:
    prefixes = level_prefixes(arrays)
    if f"{prefixes[0]}seeds" not in arrays:
        return VoxelMesh(grid, arrays["cells"], arrays.get("image"))
    level_set, levels = _level_set(arrays), list[CutMesh]()
    is_split = moduli is not None and f"{prefixes[0]}solid_cells" in arrays
    phases = phases_of(moduli, grid) if moduli and is_split else None
    for prefix in prefixes:
        grid = finer_grid(grid, level_set) if levels else grid
        cells, seeds = arrays[f"{prefix}cells"], arrays[f"{prefix}seeds"]
        if phases is None:
            levels.append(CutMesh(level_set, grid, cells, seeds))
            continue
        solid = CutMesh(
            level_set, grid, arrays[f"{prefix}solid_cells"], arrays[f"{prefix}solid_seeds"]
        )
        levels.append(PhaseMesh.of(solid, phases))
        is_whole = len(np.unique(levels[-1].solid_elements)) == len(solid.cells)
        if not is_whole or not np.array_equal(levels[-1].seeds, seeds):
            raise ValueError(f"'{prefix}solid_seeds' does not fit the other arrays")
    if "levels" not in arrays:
        return levels[0]
    unrefined = CutMesh(level_set, levels[0].grid, arrays["base_cells"], arrays["base_seeds"])
    return RefinedMesh.of(levels, unrefined)


def _level_set(arrays: dict[str, Array]) -> LevelSet:
    if "values" in arrays:
        return TabulatedLevelSet(arrays["values"], tuple(arrays[f"nodes_{a}"] for a in "xyz"))
    x, y, z = arrays["voxel_size"].tolist()
    level, smooth, sign = (float(arrays[name]) for name in ("level", "smooth", "sign"))
    return ImageLevelSet(arrays["image"], (x, y, z), level, smooth, sign, arrays.get("mask"))
