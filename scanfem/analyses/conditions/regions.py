"""The parts of the boundary that users' own loads act on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scanfem.base.load_settings import FACES, OwnLoad
from scanfem.geometry.domain import Domain
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.clipped import clipped_by_plane, clipped_by_sphere, split_at_multiples
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    held,
)

NO_VOXELS_TO_LABEL = "A formula has no voxels to label: choose the region otherwise."
_SLACK = 1e-6  # of the box: a surface that lies on a region's border is in it


def motion_of(load: OwnLoad) -> Array:
    """The prescribed displacement (3,) in mm; 0 for a free component."""
    return np.array([load.prescribed.get(component, 0.0) for component in range(3)])


class Region(NamedTuple):
    """A load, and the boundary that it acts on. That of gravity has no triangles."""

    load: OwnLoad
    triangles: Triangles
    whole_faces: Array  # for each of the box's six faces, whether it has all the solid there
    border: "Border"
    area: float  # in mm^2. Of the triangles, each rank has those on the elements that it holds.

    def contains(self, where: SurfacePoints) -> Array:
        """Booleans (points,)."""
        return self.border.contains(where)

    def part_of(self, triangles: Triangles) -> Triangles:
        """What it holds of some other part of the boundary."""
        return self.border.part_of(triangles)

    @property
    def constrained(self) -> Array:
        """Booleans (dimension,): the components that it prescribes."""
        return np.isin(range(self.border.domain.dimension), list(self.load.prescribed))

    @property
    def motion(self) -> Array:
        """(dimension,): their displacement in mm, and 0 for the others."""
        return motion_of(self.load)[: self.border.domain.dimension]

    @property
    def constrained_faces(self) -> Array:
        """Booleans (6, dimension): those on each whole face of the box."""
        return np.outer(self.whole_faces, self.constrained)

    @property
    def partial_support(self) -> Triangles:
        """The triangles with prescribed components that are not on a whole face."""
        is_whole = np.append(self.whole_faces, False)[self.triangles.faces]
        return self.triangles.select(~is_whole & bool(self.load.prescribed))


@dataclass(frozen=True, eq=False)
class Border:
    """Where a load acts. `voxels` [z, y, x] are those of its label, if it names one."""

    load: OwnLoad
    voxels: Array | None
    domain: Domain
    size: float  # of the box, in mm
    is_exact: bool  # if false, a triangle belongs to the region wholly if its centre does

    @cached_property
    def _planes(self) -> list[tuple[Array, Array]]:
        """A point and a unit normal of each, in the box's axes. The region lies above them."""
        load, placement, planes = self.load, self.domain.placement, []
        if load.box:
            low, high = np.sort([load.box["low"], load.box["high"]], axis=0)
            planes += [(low, axis) for axis in np.eye(3)] + [(high, -axis) for axis in np.eye(3)]
        if load.plane:
            normal = np.divide(load.plane["normal"], np.linalg.norm(load.plane["normal"]))
            planes.append((np.array(load.plane["point"], float), normal))
        return [(placement.to_box(point), normal @ placement.direction) for point, normal in planes]

    @property
    def _sphere(self) -> tuple[Array, float] | None:
        if not (sphere := self.load.sphere):
            return None
        return self.domain.placement.to_box(np.array(sphere["center"], float)), sphere["radius"]

    def contains(self, where: SurfacePoints) -> Array:
        """Booleans (points,)."""
        inside, slack = self._is_chosen(where), _SLACK * self.size
        for point, normal in self._planes:
            inside &= (where.points - point) @ normal >= -slack
        if sphere := self._sphere:
            inside &= np.linalg.norm(where.points - sphere[0], axis=1) <= sphere[1] + slack
        return inside

    def _is_chosen(self, where: SurfacePoints) -> Array:
        """By its face and by its label."""
        inside = np.full(len(where.points), self.load.gravity is None)
        if self.load.face:
            inside &= where.faces == FACES.index(self.load.face)
        if self.voxels is not None:
            solid = self.domain.scan_solid(NO_VOXELS_TO_LABEL)
            sides = (solid.voxels_beside(where.points, side * where.normals) for side in (-1, 1))
            inside &= np.any([self.voxels[tuple(at.T)] for at in sides], axis=0)
        return inside

    def part_of(self, triangles: Triangles) -> Triangles:
        """The triangles that lie in it, clipped at its border."""
        if not self.is_exact:
            return triangles.select(self.contains(SurfacePoints.of(triangles)))
        if self.load.gravity is not None:
            return triangles.select(slice(0))
        if self.load.face:
            triangles = triangles.select(triangles.faces == FACES.index(self.load.face))
        slack = _SLACK * self.size
        for point, normal in self._planes:
            triangles = clipped_by_plane(triangles, point, normal, slack)
        if sphere := self._sphere:
            triangles = clipped_by_sphere(triangles, *sphere, slack)
        if self.voxels is None:
            return triangles
        # Subcells run from one voxel's centre to the next, so labels end inside them.
        edges = self.domain.scan_solid(NO_VOXELS_TO_LABEL).voxel_size
        triangles = split_at_multiples(triangles, np.array(edges), slack)
        return triangles.select(self._is_chosen(SurfacePoints.of(triangles)))


def find_regions(
    meshed: MeshedDomain, loads: Sequence[OwnLoad], labelled: Sequence[Array | None]
) -> list[Region]:
    """`labelled` has each load's voxels [z, y, x]. On voxels, a region has whole faces of them."""
    size, is_exact = float(meshed.mesh.grid.size.max()), not meshed.mesh.is_boundary_fitted
    elements, borders = meshed.elements, []
    for load, voxels in zip(loads, labelled, strict=True):
        if voxels is not None:
            voxels = held(voxels, meshed.mesh.grid.held_slices(len(voxels), 2))
        borders.append(Border(load, voxels, meshed.domain, size, is_exact))

    def pick(part: Triangles) -> tuple[Array, list[Triangles]]:
        part = part.select(part.areas_and_normals()[0] > 0)
        return _areas_on_faces(part.own(elements)), [border.part_of(part) for border in borders]

    areas, parts = zip(*meshed.mesh.map_boundary(pick, meshed.domain.dimension), strict=True)
    on_faces, regions = elements.ranks.reduce(np.sum(areas, axis=0)), []
    for border, pieces in zip(borders, zip(*parts, strict=True), strict=True):
        triangles = Triangles.joined(pieces)
        is_whole = (
            elements.ranks.reduce(_areas_on_faces(triangles.own(elements))) > (1 - 1e-9) * on_faces
        )
        regions.append(Region(border.load, triangles, is_whole, border, triangles.area(elements)))
    return regions


def _areas_on_faces(triangles: Triangles) -> Array:
    """(6,) in mm^2."""
    return 1.0 * np.bincount(triangles.faces, triangles.areas_and_normals()[0], len(FACES))[:6]
