"""What each of users' own loads adds to the weak form: forces, Nitsche terms, Dirichlet DOFs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scanfem.analyses.analysis import Model
from scanfem.analyses.conditions.regions import Region, motion_of
from scanfem.base.errors import InputError
from scanfem.base.load_settings import OwnLoad
from scanfem.estimate.residual import BoundaryData
from scanfem.materials.elasticity import ELASTICITY
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.runtime.kernels import Array
from scanfem.solve.equilibrium import ROUND_OFF, DirichletLifting
from scanfem.solve.newton import Balance
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.space.space import Space
from scanfem.space.tables import function_volumes
from scanfem.terms.loads import add_neumann_load
from scanfem.terms.nitsche import nitsche
from scanfem.terms.nitsche_parameter import bounded_local
from scanfem.terms.term import MatrixTerm

_NITSCHE_FACTOR = 2.0
_LEAST_COVERAGE = 0.05
_WEIGHT = 1e-6  # N / mm^3 for 1 g / cm^3 and 1 m / s^2


class AppliedLoad(NamedTuple):
    """One load on a space. Arrays are (DOFs, dimension)."""

    region: Region
    forces: Array  # its part of the right-hand side
    terms: tuple[MatrixTerm, ...] = ()  # Nitsche's
    is_dirichlet: Array | None = None  # what it prescribes strongly, and no earlier load does
    overlapping_forces: Array | float = 0.0  # other loads', which go straight into a weak support
    beta: Array | None = None  # (elements,): Nitsche's parameter
    coverage: float = 1.0  # see `BoundaryData`

    @property
    def consistency_forces(self) -> Array | float:
        """The part of `forces` that belongs to Nitsche's consistency terms."""
        if not self.terms:
            return 0.0
        motion = np.tile(self.region.motion, (len(self.forces), 1))
        return self.forces - sum(
            term.product(motion) for term in self.terms if not term.is_consistency
        )

    def on_solid(self, state: Balance, linear: Array, reactions: Array) -> Array:
        """Its forces in that state. The `reactions` are those of all strong supports.

        The consistency terms act through the `linear` solution, as in `scanfem.solve.newton`.
        """
        forces = state.factor * (self.forces - self.overlapping_forces)
        forces += (state.share - state.factor) * self.consistency_forces
        for term in self.terms:
            forces -= term.product(state.share * linear if term.is_consistency else state.field)
        return forces if self.is_dirichlet is None else forces + self.is_dirichlet * reactions


def apply_loads(
    model: Model, regions: Sequence[Region], temperature_change: float = 0.0
) -> tuple[list[AppliedLoad], Dirichlet]:
    """Supports are strong on whole faces and on a boundary-fitted mesh, and else weak."""
    space, is_fitted = model.space, model.meshed.mesh.is_boundary_fitted
    parts = [region.partial_support for region in regions]
    # An element under several supports needs the sum of their parameters.
    sharing = sum(np.bincount(part.elements, None, len(space.elements)) > 0 for part in parts)
    parameter = partial(bounded_local, _NITSCHE_FACTOR * np.asarray(sharing))
    strains = None
    if temperature_change and not is_fitted:
        strains = model.materials.thermal_strains(space.elements, temperature_change)
    applied, taken = [], np.zeros((len(space), space.dimension), bool)
    for region, part in zip(regions, parts, strict=True):
        if not region.load.prescribed:
            applied.append(AppliedLoad(region, external_forces(space, region, region.area)))
            continue
        forces, terms, beta = (
            np.zeros((len(space), space.dimension)),
            tuple[MatrixTerm, ...](),
            None,
        )
        is_dirichlet = Dirichlet(region.constrained_faces).mask(space)
        if is_fitted:
            is_dirichlet[_nodes_of(space, part)] |= region.constrained
            space.ghosts.update(is_dirichlet)
            _refuse_conflicts(region.load, is_dirichlet, applied, space)
        elif space.ranks.any(len(part.elements)):
            value = partial(_everywhere, region.motion)
            terms, forces, beta = nitsche(
                space,
                model.materials,
                part,
                value,
                parameter,
                constrained=region.constrained,
                eigenstrains=strains,
            )
        overlapping = _overlapping_forces(space, region, regions) if terms else 0.0
        coverage = _coverage(space, part) if terms else 1.0
        applied.append(
            AppliedLoad(region, forces, terms, is_dirichlet & ~taken, overlapping, beta, coverage)
        )
        taken |= is_dirichlet
    faces = np.any([region.constrained_faces for region in regions], axis=0)
    on_nodes = taken & ~Dirichlet(faces).mask(space)
    return applied, Dirichlet(faces, on_nodes if space.ranks.any(on_nodes.any()) else None)


def _coverage(space: Space, support: Triangles) -> float:
    """Its area over that of a section through each element that it touches; at most 1."""
    elements, rows = space.elements, np.unique(support.own(space.elements).elements)
    sizes, across = elements.grid.cell_sizes(elements.cells[rows]), space.dimension - 1
    sections = sizes**across * elements.fractions[rows].clip(0) ** (across / space.dimension)
    sections *= elements.grid.size[space.dimension :].prod()  # a plane grid's thickness
    return min(support.area(elements) / float(elements.ranks.reduce(sections.sum())), 1.0)


def _refuse_conflicts(
    load: OwnLoad, is_dirichlet: Array, earlier: Sequence[AppliedLoad], space: Space
) -> None:
    """A node that two supports share can follow only one of them."""
    for other in earlier:
        if other.is_dirichlet is not None:
            differs = motion_of(load) != motion_of(other.region.load)
            if (conflicts := (space.sum(is_dirichlet & other.is_dirichlet) > 0) & differs).any():
                raise InputError(
                    f"The loads {other.region.load.name!r} and {load.name!r} touch, and move their "
                    f"common nodes differently along {'xyz'[conflicts.argmax()]}: leave a gap of a "
                    "voxel between their regions."
                )


def narrow_support_warnings(applied: Sequence[AppliedLoad]) -> list[str]:
    """Such a support takes so little energy that neither the bar nor refinement heeds it."""
    return [
        f"The support {each.region.load.name!r} is far narrower than the cells round it, so its "
        "force may be far off, and no error bar covers that: widen its region."
        for each in applied
        if each.coverage < _LEAST_COVERAGE
    ]


def staircase_warnings(model: Model, regions: Sequence[Region]) -> list[str]:
    """Where loads on voxels act otherwise than on the smooth solid."""
    warnings, space, pieces = [], model.space, model.meshed.pieces.numbers
    for load, triangles, *_ in regions:
        if load.traction:
            steps = triangles.select(triangles.faces == IMMERSED).own(space.elements)
            if (
                np.count_nonzero(space.ranks.reduce(abs(steps.areas_and_normals()[1]).sum(axis=0)))
                > 1
            ):
                warnings.append(
                    f"The traction {load.name!r} acts on the voxels' steps, whose area is up to "
                    "1.7 times that of a slanted or curved surface: give its total as a force."
                )
    if space.ranks.any(
        pieces.any() and (pieces[space.dof_to_element][space.element_dofs] != pieces[:, None]).any()
    ):
        warnings.append(
            "Some pieces touch only along an edge or at a corner, and the voxel method passes load "
            "there: check that they are joined in the specimen."
        )
    return warnings


def _overlapping_forces(space: Space, support: Region, regions: Sequence[Region]) -> Array:
    """Of tractions along what it prescribes. Nitsche's form is inconsistent with them."""
    forces = np.zeros((len(space), space.dimension))
    for region in regions:
        if not region.load.prescribed and len(region.triangles.elements):
            shared = region.part_of(support.partial_support)
            if len(shared.elements):
                forces += external_forces(space, region._replace(triangles=shared), region.area)
    return forces * support.constrained


def _nodes_of(space: Space, triangles: Triangles) -> Array:
    """The DOFs of trilinear elements at the corners of triangles on their faces."""
    grid, cells = space.elements.grid, space.cells[triangles.elements]
    offsets = (triangles.corners - grid.corners(cells)[:, None]) / grid.widths(cells)[:, None]
    local = offsets.round().astype(int) @ [1, 2, 4]
    return np.unique(space.element_dofs[triangles.elements[:, None], local])


def external_forces(space: Space, region: Region, area: float) -> Array:
    """In N on the DOFs, of a load that prescribes nothing. A force is spread over `area` mm^2."""
    load = region.load
    if load.gravity:
        return np.outer(function_volumes(space), weight_of(load)[: space.dimension])
    forces = np.zeros((len(space), space.dimension))
    add_neumann_load(space, region.triangles, partial(_traction, load, area), forces)
    return forces


def weight_of(load: OwnLoad) -> Array:
    """(3,) in N/mm^3; zero but for gravity."""
    return _WEIGHT * (load.density or 0) * np.array(load.gravity or (0, 0, 0))


def boundary_data(applied: Sequence[AppliedLoad], number: int) -> BoundaryData:
    """All that acts on the region of that number, where no earlier one lies."""
    regions = [each.region for each in applied]
    where = SurfacePoints.of(regions[number].triangles)
    for earlier in regions[:number]:
        where = where.select(~earlier.contains(where))
    is_held, (traction, motion) = (
        np.zeros(where.points.shape, bool),
        np.zeros((2, *where.points.shape)),
    )
    for region in regions[number:]:
        inside = region.contains(where)
        is_held[inside] |= ELASTICITY.in_space(region.constrained)
        motion[inside] += motion_of(region.load)
        if inside.any() and not region.load.prescribed:
            own = where.select(inside)
            traction[inside] += _traction(region.load, region.area, own.points, own.normals)
    betas = [each.beta[where.elements] for each in applied if each.beta is not None]
    penalty = np.max(betas, axis=0) if betas else None
    return BoundaryData(where, is_held, traction, motion, penalty, applied[number].coverage)


def _everywhere(vector: Array, points: Array) -> Array:
    return np.broadcast_to(vector, (len(points), len(vector)))


def _traction(load: OwnLoad, area: float, points: Array, normals: Array) -> Array:
    if load.pressure is not None:
        return -load.pressure * normals
    traction = np.array(load.force) / area if load.force else np.array(load.traction)
    return _everywhere(traction[: normals.shape[1]], points)


def lifting_of(operator: Operator, applied: Sequence[AppliedLoad]) -> DirichletLifting:
    """Of the prescribed motions. `operator` has the loads' Dirichlet conditions."""
    space, constraints = operator.space, operator.constraints
    field, weak_load = np.zeros((2, len(space), space.dimension))
    weak_energy = 0.0
    for each in applied:
        motion = each.region.motion
        if each.is_dirichlet is not None:
            field += each.is_dirichlet * motion
        if each.terms:
            weak_load += each.forces
            weak_energy += float(space.sum(each.forces) @ motion)
    if constraints.extension is not None:
        field += ~constraints.is_dirichlet * (constraints.extension @ field)
        space.ghosts.update(field)
    energy_at_start = weak_energy + space.dot(field, operator.forces(field))
    return DirichletLifting(field, weak_load, weak_energy, ROUND_OFF * energy_at_start)


def affine_lifting(operator: Operator, field: Array) -> Array | None:
    """An affine field with the Dirichlet values of `field`, which the coarse grid can represent.

    There is none where faces with prescribed motions tear at an edge.
    """
    space, affine = operator.space, np.zeros_like(field)
    points, is_own = space.positions, np.zeros(len(space), bool)
    is_own[space.ghosts.own] = True
    for component, rows in enumerate(operator.constraints.is_dirichlet.T):
        if count := space.sum(rows):
            centre, values = space.sum(points * rows[:, None]) / count, field[:, component]
            table = np.column_stack([np.ones(len(points)), points - centre, values])
            # The R of a QR factorization has the same least-squares solution as a rank's rows.
            stacked = space.ranks.joined(np.asarray(np.linalg.qr(table[rows & is_own], "r")))
            fitted = table[:, :4] @ np.linalg.lstsq(stacked[:, :4], stacked[:, 4], 1e-10)[0]
            sizes = abs(np.array([fitted - values, values])[:, rows]).max(axis=1, initial=0)
            misfit, largest = space.ranks.reduce(sizes, np.maximum)
            if misfit > 1e-9 * largest:
                return None
            affine[:, component] = np.where(rows, values, fitted)
    return affine
