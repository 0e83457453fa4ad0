"""The immersed method's mesh: an element for each piece of solid in each cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanfem.geometry.domain import Domain
from scanfem.geometry.level_set import ImageLevelSet, LevelSet
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.geometry.pieces import PieceRule, face_sets
from scanfem.mesh.boundary import SurfacePoints, Triangles, map_boundary, map_surface_points
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.cut.weighting import weighted
from scanfem.mesh.elements import Elements, connected_groups
from scanfem.mesh.grid import Grid
from scanfem.mesh.locator import CutLocator
from scanfem.mesh.mesh import ImmersedMesh, MeshedDomain, Outcome, SingleLevelMesh
from scanfem.mesh.periodic import periodic_faces_of
from scanfem.mesh.sampling import Samples, map_samples, map_surface_samples
from scanfem.runtime.kernels import Array


@dataclass(frozen=True, eq=False)
class CutMesh(CutLocator, ImmersedMesh, SingleLevelMesh):
    """The cells of a background grid, cut by a level set."""

    @property
    def nodes(self) -> tuple[Array, ...]:
        return self.subcell_grid.nodes

    @property
    def solid(self) -> "CutMesh":
        """The mesh before it was split by phase."""
        return self

    @property
    def watertight(self) -> "CutMesh":
        return self.solid

    @property
    def solid_elements(self) -> Array:
        """For each element, that of `solid` which it is a part of."""
        return np.arange(len(self.cells))

    def in_solid(self, elements: Array, points: Array, phases: Array | None) -> Array:
        """As `locate`, for points whose `elements` of `solid` are known."""
        return elements

    def in_cells(self, keep: Array) -> "CutMesh":
        """With only the elements that are marked, which are all or none of each cell's."""
        return replace(self, cells=self.cells[keep], seeds=self.seeds[keep])

    def map_boundary(
        self,
        use: Callable[[Triangles], Outcome],
        dimension: int = 3,
        heights: tuple[float, float] = (0, np.inf),
    ) -> list[Outcome]:
        return map_boundary(self, use, dimension, heights)

    def map_samples(
        self, volumes: Array, use: Callable[[Samples, Samples], Outcome], whole: float
    ) -> list[Outcome]:
        return map_samples(self, volumes, np.zeros(len(volumes), bool), use, whole)

    def map_surface_points(self, use: Callable[[SurfacePoints], Outcome]) -> list[Outcome]:
        return map_surface_points(self, use)

    def map_surface_samples(self, use: Callable[[Samples], Outcome]) -> list[Outcome]:
        return map_surface_samples(self, use)

    def weighted(self, elements: Elements, moduli: ModulusImage) -> Elements:
        return weighted(elements, self, moduli)

    def pieces(self, elements: Elements) -> Array:
        return connected_groups(
            len(elements), np.vstack([elements.interior_faces[:, :2], elements.ties])
        )

    def select(self, elements: Elements, keep: Array) -> tuple["CutMesh", Elements]:
        kept = elements.select(keep)
        return replace(self, cells=kept.cells, seeds=kept.seeds), kept

    def detached(self) -> "CutMesh":
        if (level_set := self.scan_level_set) is None or self.grid.partition.is_split:
            return self
        return self.with_level_set(replace(level_set, image=np.array(level_set.image)))

    def with_level_set(self, level_set: LevelSet) -> "CutMesh":
        """With an equal one."""
        return replace(self, level_set=level_set)

    def stored_arrays(self) -> dict[str, Array]:
        if self.scan_level_set is not None:
            arrays = {n: value for n, value in vars(self.level_set).items() if value is not None}
        else:  # a formula cannot be stored, but its values can
            arrays = {f"nodes_{axis}": n for axis, n in zip("xyz", self.nodes, strict=True)}
            arrays["values"] = self.level_set.sample(*self.nodes)
        return arrays | self.stored_elements()

    def stored_elements(self) -> dict[str, Array]:
        """What tells its elements apart, besides their cells."""
        return {"seeds": self.seeds}


def background_grid(domain: Domain, cell_size: float, octree_depth: int) -> Grid:
    """The grid whose cells are cut. That of a plane domain is never bisected along z."""
    depths = (octree_depth, octree_depth, octree_depth if domain.dimension == 3 else 0)
    return Grid(domain.knots(cell_size), depths, dimension=domain.dimension)


def cut_domain(
    domain: Domain, grid: Grid, degree: int, rule: PieceRule, dtype: Any = np.float64
) -> MeshedDomain:
    """The pieces that `rule` keeps, with moments of that type for a basis of that degree."""
    (level_set, dropped), grid = domain.level_set(rule), replace(grid, is_periodic=rule.periodic)
    if isinstance(level_set, ImageLevelSet):
        level_set = level_set.held(grid.held_slices(len(level_set.image), level_set.halo))
    elements = cut(level_set, grid, (degree, degree, degree if domain.dimension == 3 else 0), dtype)
    mesh = CutMesh(level_set, grid, elements.cells, elements.seeds)
    if len(elements) and rule.periodic:
        elements = replace(elements, periodic_faces=periodic_faces_of(mesh))
    whole = MeshedDomain(domain, mesh, elements, dropped)
    if not elements.count:
        return whole
    (pieces, count), periodic, ranks = whole.pieces, elements.periodic_faces, elements.ranks
    touches = np.zeros((count, 6), np.uint8)
    for face in range(6):
        touches[pieces[elements.reach(*divmod(face, 2))], face] = 1
    between_pieces = np.unique(np.column_stack([pieces[periodic[:, :2]], periodic[:, 2]]), axis=0)
    faces = face_sets(ranks.reduce(touches, np.maximum))
    return whole.keeping(rule.keeps(faces, ranks.joined(between_pieces)))
