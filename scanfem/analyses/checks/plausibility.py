"""Warnings about jobs that can be solved, but whose result is likely to mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from scanfem.analyses.discretization import Discretization
from scanfem.analyses.report import Report
from scanfem.fields.field import Field
from scanfem.fields.records import HotSpot
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.mesh.mesh import Mesh, MeshedDomain
from scanfem.runtime.kernels import Array

_LEAST_CONTACT = 0.2  # of the solid's mean cross-section
_LARGE_STRAIN = 0.2
_ILL_CONDITIONED, _LARGE_ERROR = 100, 0.05
_SOLVER_ERROR = 0.01  # of a tensor's least principal value
_LOCKING = 0.45  # the Poisson ratio at which locking adds a few percent
_DENSE, _WORTH_SAYING = 0.6, 400_000  # a solid fraction, and the unknowns of all grids together


def strain_warnings(strain: float | None) -> list[str]:
    """If it is more likely a percentage."""
    if abs(strain or 0) < _LARGE_STRAIN:
        return []
    return [f"A strain of {strain:g} is no small one: if that is a percentage, write {strain:g}%."]


def locking_warnings(materials: MaterialField, discretization: Discretization) -> list[str]:
    """If the elements are too stiff for a nearly incompressible material."""
    ratios = [m.poisson_ratio for m in materials.materials if isinstance(m, IsotropicElastic)]
    poisson_ratio = round(max(ratios, default=0), 9)
    if discretization.settings.degree > 1 or poisson_ratio < _LOCKING:
        return []
    return [
        f"Trilinear elements lock at a Poisson ratio of {poisson_ratio:.6g}, so the result may "
        f"be far too stiff: {discretization.hint_against_locking}."
    ]


def cost_warnings(mesh: Mesh, report: Report) -> list[str]:
    """If the scan is a dense, segmented one, on which refinement took longer than voxels would."""
    level_set, grids = mesh.scan_level_set, report.refinements or []
    if level_set is None or level_set.image.dtype != bool or mesh.phases is not None:
        return []
    unknowns, voxels = (
        sum(grid.dofs for grid in grids),
        report.solid_fraction * level_set.image.size,
    )
    if len(grids) < 2 or report.solid_fraction < _DENSE or unknowns < max(voxels, _WORTH_SAYING):
        return []
    return [
        "On segmented rock and the like, --method voxel gives about as good a stiffness several "
        "times sooner, though with no error bar and with stepped stresses."
    ]


def step_warnings(field: Field, spots: Sequence[HotSpot]) -> list[str]:
    """If a hot spot lies at a step of an unsmoothed two-valued image."""
    level_set = field.mesh.scan_level_set
    if level_set is None or level_set.smooth or level_set.image.dtype != bool:
        return []

    def is_at_step(spot: HotSpot) -> bool:
        point = field.placement.to_box(np.array(spot.position))
        if spot.at_support or not field.mesh.grid.owns_heights(point[2]):
            return False
        voxel = (point / level_set.voxel_size).astype(int)
        near = level_set.image[tuple(slice(max(at - 2, 0), at + 3) for at in voxel[::-1])]
        return any(_opens(field, spot, axis) for axis in _notch_axes(near))

    if not field.mesh.grid.partition.ranks.any(any(map(is_at_step, spots))):
        return []
    return [
        "Hot spots lie at the steps of a two-valued image, which act as notches and raise "
        "the peak stress: give --smooth 1.5 before you read stresses."
    ]


def _notch_axes(is_solid: Array) -> Iterator[int]:
    """Those of x, y and z along which some edge has three solid voxels of four round it."""
    for axis in range(3):
        voxels = np.moveaxis(is_solid, 2 - axis, 2).astype(int)
        if (voxels[1:, 1:] + voxels[1:, :-1] + voxels[:-1, 1:] + voxels[:-1, :-1] == 3).any():
            yield axis


def _opens(field: Field, spot: HotSpot, axis: int) -> bool:
    """Whether there is stress across a notch along that axis. Stress along it is not raised."""
    point = field.placement.to_box(np.array([spot.position]))
    stress = field.in_elements(point, field.mesh.locate(point))["stress"][0]
    return not abs(stress[axis]) >= 0.9 * np.linalg.norm(stress)


def contact_warnings(meshed: MeshedDomain, axis: int) -> list[str]:
    """If the solid barely touches a plate at either end of the axis."""
    section = meshed.elements.volume / meshed.mesh.grid.size[axis]
    warnings = []
    for side, plate in enumerate(("fixed", "moving")):
        contact = _contact_area(meshed, axis, side)
        if contact < _LEAST_CONTACT * section:
            warnings.append(
                f"The solid barely touches the {plate} plate ({100 * contact / section:.1f} % of "
                f"its mean cross-section), so that contact may rule the result: crop {'xyz'[axis]} "
                "to flat ends."
            )
    return warnings


def weak_direction_warnings(
    tensor: Array, zero: float, error: float, tolerance: float
) -> list[str]:
    """If the diagonal's relative `error` says little of the tensor's least principal value.

    Along a unit vector v, the tensor's error is at most error (sum of |v_i| sqrt(K_ii))^2.
    The solver's part of `error` is the square of its `tolerance`.
    """
    values, vectors = np.linalg.eigh(tensor)
    if values[0] <= zero:
        return []
    amplification = (abs(vectors[:, 0]) @ np.sqrt(tensor.diagonal())) ** 2 / values[0]
    warnings = []
    if amplification >= _ILL_CONDITIONED and amplification * error >= _LARGE_ERROR:
        warnings.append(
            "The tensor is far weaker in one direction than along the axes. The error bar is for "
            "its diagonal, and does not cover the least principal value or what follows from the "
            "inverse: check those with a smaller --cell-size."
        )
    if amplification * tolerance**2 > _SOLVER_ERROR:
        enough = 10 ** np.floor(np.log10(_SOLVER_ERROR / amplification) / 2)
        warnings.append(
            "The tensor is so weak in one direction that the solver's error may show in its least "
            f"principal value and in what follows from the inverse: give --tolerance {enough:g}."
        )
    return warnings


def periodicity_warnings(mesh: Mesh, meshed: str = "solid", other: str = "void") -> list[str]:
    """If much of what is `meshed` on the box's faces has the `other` opposite.

    The faces of a periodic scan are neighbours, and differ as any two of its slices do.
    """
    solid = lone = 0
    for axis in range(mesh.grid.dimension):
        faces = [_on_face(mesh, axis, side) for side in (0, 1, 0)]
        if mesh.scan_level_set is not None:
            faces[2][axis] = mesh.level_set.nodes(axis)[[2]]
        if (is_own := mesh.grid.owns_heights(faces[0][2])).any():
            low, high, inner = (mesh.level_set.sample(x, y, z[is_own]) > 0 for x, y, z in faces)
            solid += low.sum() + high.sum()
            lone += max((low != high).sum() - (low != inner).sum(), 0)
    solid, lone = mesh.grid.partition.ranks.reduce(np.array([solid, lone]))
    if lone <= 0.2 * solid:
        return []
    return [
        f"About {100 * lone / solid:.0f} % of the {meshed} on the box's faces meets {other} on the "
        "opposite one, so the periodic tensor is too low: give --mirror, or --bc pmubc."
    ]


def open_side_warnings(pores: MeshedDomain) -> list[str]:
    """If the mesh of the pores seems to take in the air round a specimen."""
    elements, grid = pores.elements, pores.mesh.grid
    if pores.domain.mask_share or pores.domain.plane or pores.mesh.scan_level_set is None:
        return []
    cells = grid.base_cells(elements.cells)
    is_outer = (cells == 0) | (cells == np.subtract(grid.shape, 1))
    ends, axes = [np.diff(knots)[[0, -1]].sum() for knots in grid.base.knots], ""
    for axis in range(3):
        edges = np.delete(ends, axis).prod() * grid.size[axis]
        filled = elements.sum(elements.volumes * np.delete(is_outer, axis, 1).all(axis=1)) / edges
        axes += "xyz"[axis] * bool(filled > 0.98)
    if not axes or (len(axes) == 3 and grid.is_periodic):  # as round a sphere in its cell
        return []
    return [
        f"The box's four edges along {axes[-1]} lie in the pores. If that is the air round a core, "
        "it bypasses the core: give a --mask, or --crop into the core."
    ]


def _on_face(mesh: Mesh, axis: int, side: int) -> list[Array]:
    """The x, y and z of the mesh's nodes on a face of the box."""
    return [nodes[[-side]] if a == axis else nodes for a, nodes in enumerate(mesh.nodes)]


def _contact_area(meshed: MeshedDomain, axis: int, side: int) -> float:
    elements, grid, at = meshed.elements, meshed.mesh.grid, _on_face(meshed.mesh, axis, side)
    own = np.flatnonzero(grid.owns_heights(at[2]))
    z, y, x = np.nonzero(meshed.mesh.level_set.sample(at[0], at[1], at[2][own]) > 0)
    z = own[z]
    points = np.column_stack([at[0][x], at[1][y], at[2][z]])
    areas = np.prod([_lengths(at[a])[index] for a, index in enumerate((x, y, z))], axis=0)
    # Loose pieces on the plate do not count, unless they share a cell with one that is kept.
    touching = grid.numbers(grid.base_cells(elements.cells[elements.reach(axis, side)]))
    return elements.ranks.reduce(
        areas[np.isin(grid.numbers(grid.cells_at(points)), touching)].sum()
    )


def _lengths(nodes: Array) -> Array:
    """The length that is nearer to each node than to the others; 1 for a single node."""
    if len(nodes) == 1:
        return np.ones(1)
    return np.diff(np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]))
