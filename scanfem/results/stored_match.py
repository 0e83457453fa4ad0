"""Whether a field and its report are of one run, judged by their content.

This is for results that were stored without a checksum. Each comparison holds for every sound
result, so a folder that passes them all may still be mixed, but one that fails is never sound.
"""

from typing import Any

import numpy as np

from scanfem.analyses.homogenization.tensor import TensorReport
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.analyses.solution import Solution
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.zoom import ZoomReport
from scanfem.fields.field import Field
from scanfem.geometry.cell_size import voxel_knots
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.voxel.mesh import VoxelMesh
from scanfem.runtime.kernels import Array

_ROUND_OFF = 1e-6  # relative
_MOST_VOXELS_TO_CUT = 128**3  # more would make loading slow


def disagreement(solution: Solution) -> str | None:
    """The first thing in which the field and the report differ, or None."""
    comparisons = {
        "size": _same_size,
        "grid": _same_grid,
        "unknowns": _same_unknowns,
        "material": _same_material,
        "solid": _same_solid,
        "solid fraction": _same_volume,
        "placement": _same_placement,
        "applied motion": _same_motion,
        "stresses": _same_hot_spots,
    }
    if solution.field.mesh.grid.base is not solution.field.mesh.grid:
        return "checksum"  # every release that refines locally stores one
    for name, agree in comparisons.items():
        if not agree(solution.field, solution.report):
            return name
    return None if _same_regions(solution) else "displacements"


def _close(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and bool(np.allclose(a, b, rtol=_ROUND_OFF, atol=0))


def _same_size(field: Field, report: Report) -> bool:
    return _close(field.mesh.grid.size, report.size)


def _same_grid(field: Field, report: Report) -> bool:
    mesh, settings = field.mesh, report.settings
    if isinstance(mesh, VoxelMesh):
        edges = settings.get("voxel_size", mesh.voxel_size)
        return settings["method"] == "voxel" and _close(mesh.voxel_size, edges)
    if settings["method"] == "voxel":
        return False
    if isinstance(report, ZoomReport):
        cell_size = report.peak.steps[-1].cell_size
    elif field.bases[0].degree == settings["degree"]:
        cell_size = settings["cell_size"]
    else:
        return False
    if (level_set := mesh.scan_level_set) is None:
        return "box" in settings
    knots = voxel_knots(level_set.image.shape[::-1], level_set.voxel_size, cell_size)
    is_same = tuple(len(along) - 1 for along in knots) == mesh.grid.shape
    return is_same and _close(level_set.voxel_size, settings.get("voxel_size", ()))


def _same_unknowns(field: Field, report: Report) -> bool:
    """Supports on the box's faces constrain only basis functions of the outermost cells."""
    settings, grid, cells = report.settings, field.mesh.grid, field.cells
    least = 0
    if not settings.get("aggregation_threshold"):
        is_outermost = ((cells == 0) | (cells == np.subtract(grid.shape, 1))).any(axis=1)
        outer = len(np.unique(field.element_dofs[is_outermost]))
        least = (len(field.coefficients) - outer) * field.coefficients.shape[1]
    return bool(least <= report.dofs <= field.coefficients.size)


def _same_material(field: Field, report: Report) -> bool:
    materials, settings = field.materials, report.settings
    first, modulus_image = materials.materials[0], materials.modulus_image
    if materials.physics.name != settings.get("physics", "elasticity"):
        return False
    if "phase" in settings:
        moduli = [float(phase.split(":")[1]) for phase in settings["phase"]]
        return modulus_image is not None and _close(
            first.modulus * modulus_image.moduli[1:], moduli
        )
    if not isinstance(first, IsotropicElastic):
        return modulus_image is None and _close(first.modulus, settings["conductivity"])
    if abs(first.poisson_ratio - settings["poisson_ratio"]) > _ROUND_OFF:
        return False
    if "modulus_law" in settings:
        return modulus_image is not None
    return modulus_image is None and _close(first.modulus, settings["youngs_modulus"])


def _same_solid(field: Field, report: Report) -> bool:
    """The solid lies within the elements' cells, and was segmented as the settings say."""
    mesh, settings, grid = field.mesh, report.settings, field.mesh.grid
    if mesh.is_boundary_fitted:
        return _close(len(mesh.cells) / np.prod(grid.shape), report.solid_fraction)
    shares = grid.widths(mesh.cells).prod(axis=1) / grid.size.prod()
    uncut = 0.0 if field.kinds is None else shares[field.kinds == 0].sum()
    if not uncut - _ROUND_OFF <= report.solid_fraction <= shares.sum() + _ROUND_OFF:
        return False
    level_set, threshold = mesh.scan_level_set, settings.get("threshold")
    if isinstance(report, ZoomReport) or level_set is None:
        return True
    if not isinstance(threshold, float | int) or level_set.image.dtype == bool:
        return True
    stated = (threshold, settings["smooth"], -1 if settings["invert"] else 1)
    return _close((level_set.level, level_set.smooth, level_set.sign), stated)


def _same_volume(field: Field, report: Report) -> bool:
    """An effective tensor has no hot spots to tell specimens apart, so its solid is cut again."""
    mesh = field.mesh.watertight
    if not isinstance(report, TensorReport) or not isinstance(mesh, CutMesh):
        return True
    level_set, grid = mesh.scan_level_set, mesh.grid
    if level_set is None or level_set.image.size > _MOST_VOXELS_TO_CUT:
        return True
    elements = cut(level_set, grid, (2, 2, 2))
    # A cell and a seed identify an element. Those that the mesh lacks were dropped.
    nodes = np.prod([len(along) for along in mesh.nodes])
    found = grid.numbers(elements.cells) * nodes + elements.seeds
    is_kept = np.isin(found, mesh.cell_numbers * nodes + mesh.seeds)
    fraction = elements.volumes[is_kept].sum() / grid.size.prod()
    return bool(np.isclose(fraction, report.solid_fraction, rtol=1e-3, atol=0))


def _same_placement(field: Field, report: Report) -> bool:
    size, settings = field.mesh.grid.size, report.settings
    if isinstance(report, ZoomReport):
        share = field.placement.to_box(np.array(report.peak.position)) / size
        return bool((abs(share - 0.5) <= 0.5 + 1e-3).all())
    if (
        isinstance(report, StandardTestReport) and report.center
    ):  # it lies half way between the plates
        share = field.placement.to_box(np.array(report.center)) / size
        return _close(share["xyz".index(settings["axis"])], 0.5)
    return True


def _same_motion(field: Field, report: Report) -> bool:
    """Where the solid meets a plate of a standard test, it moves as that plate does."""
    if not isinstance(report, StandardTestReport):
        return True
    grid = field.mesh.grid
    plates = report.plates(field.placement)
    amount = plates.amount
    slack, verdicts = _ROUND_OFF * abs(amount) * grid.size.max(), []
    for face, held in enumerate(plates.constrained_faces):
        axis, side = divmod(face, 2)
        elements = np.flatnonzero(field.cells[:, axis] == side * (grid.shape[axis] - 1))
        points = grid.corners(field.cells[elements]) + grid.widths(field.cells[elements]) / 2
        points[:, axis] = side * grid.size[axis]
        imposed = amount * plates.unit_motion(points)
        found = field.derivatives(points, elements)[:, :, 0]
        moves = (abs(imposed[:, held]) > 10 * slack).any(axis=1)
        verdicts.append((abs(found - imposed)[moves][:, held] <= slack).all(axis=1))
    # An element beside a plate need not touch it, so one that follows it is enough.
    follows = np.concatenate(verdicts)
    return bool(follows.any() or not len(follows))


def _same_hot_spots(field: Field, report: Report) -> bool:
    """One is enough, since round-off may move a spot across the border of a phase."""
    if not isinstance(report, SpecimenReport) or not (spots := report.hot_spots):
        return True
    noise = (
        1e-9 * field.materials.modulus * abs(field.coefficients).max() / field.mesh.grid.size.min()
    )
    for spot in spots:
        point = field.placement.to_box(np.array(spot.position))
        elements = _elements_at(field, point)
        if len(elements):
            found = field.in_elements(np.tile(point, (len(elements), 1)), elements)["von_mises"]
            if np.isclose(found, spot.von_mises, rtol=_ROUND_OFF, atol=noise).any():
                return True
    return False


def _elements_at(field: Field, point: Array) -> Array:
    """All whose cells hold or touch the point."""
    grid, elements = field.mesh.grid, np.arange(len(field.cells))
    for axis, knots in enumerate(grid.knots):
        slack = _ROUND_OFF * knots[-1]
        is_near = (knots[:-1] <= point[axis] + slack) & (knots[1:] >= point[axis] - slack)
        elements = elements[is_near[field.cells[elements, axis]]]
    return elements


def _same_regions(solution: Solution) -> bool:
    """A reversed load leaves the von Mises stress as it was, but reverses each region's motion."""
    field, report = solution.field, solution.report
    if not isinstance(report, OwnLoadsReport):
        return True
    for load, marks in zip(report.loads, solution.marks, strict=True):
        mean = np.array(report.regions[str(load.name)].displacement or np.zeros(3))
        # A support that stays in place moves by round-off alone, in any direction.
        if len(marks) and np.linalg.norm(mean) > 0.1 * abs(field.coefficients).max():
            along = field.derivatives(marks, field.mesh.locate(marks))[:, :, 0] @ mean
            along = along[np.isfinite(along)]
            if len(along) and (along < 0).all():
                return False
    return True
