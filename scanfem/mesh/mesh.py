"""What the later stages may ask of a mesh, whether of cut cells or of voxels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from scanfem.geometry.domain import Domain
from scanfem.geometry.level_set import ImageLevelSet, LevelSet
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.geometry.segmentation.solid import Dropped
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.elements import Elements, Groups
from scanfem.mesh.grid import Grid
from scanfem.mesh.locator import NOWHERE, ON_SURFACE
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement

Outcome = TypeVar("Outcome")


class Mesh(ABC):
    """Where the elements are. This is what a result stores; their moments are in `Elements`.

    Points are (n, 3), in mm from the box's corner. The `map_` methods hand parts of a large array
    to `use`, on several threads, and return the list of its outcomes.
    """

    grid: Grid
    cells: Array  # (elements, 3)
    level_set: LevelSet  # positive in the solid
    # Whether the boundary runs along the elements' faces, so that DOFs lie on it.
    is_boundary_fitted: ClassVar[bool]

    @property
    @abstractmethod
    def nodes(self) -> tuple[Array, ...]:
        """The x, y and z between which the level set is trilinear."""

    @property
    def scan_level_set(self) -> ImageLevelSet | None:
        """The level set if it is one of voxels, and None for a formula."""
        return self.level_set if isinstance(self.level_set, ImageLevelSet) else None

    @property
    def phases(self) -> Array | None:
        """Each element's phase, if the elements end where the phases do."""
        return None

    @property
    def watertight(self) -> "Mesh":
        """Of the same solid, with no cracks in its boundary where levels or phases change."""
        return self

    @abstractmethod
    def shown_image(self, phases: Array | None) -> Array | None:
        """The voxels [z, y, x] to show beside the solid, given any image of its phases."""

    @abstractmethod
    def locate(self, points: Array) -> Array:
        """The element at each point, or NOWHERE."""

    def gradient_points(self, points: Array, elements: Array) -> Array:
        """Where the strain or the flux of these points is evaluated."""
        return points

    @abstractmethod
    def section_planes(self, axis: int) -> Array:
        """The positions along an axis at which it can be shown cut open."""

    @abstractmethod
    def map_boundary(
        self, use: Callable[[Triangles], Outcome], dimension: int = 3
    ) -> list[Outcome]:
        """The boundary's triangles, with those on the box's faces along `dimension` axes."""

    def map_facets(self, use: Callable[[Triangles], Outcome], dimension: int = 3) -> list[Outcome]:
        """The same for display, where `faces` tells apart triangles that meet at a crease."""
        return self.map_boundary(use, dimension)

    @property
    def crease_spacing(self) -> float:
        """The distance in mm between creases of the immersed surface; 0 if it is smooth."""
        return 0.0

    def surface_area(self, known: float) -> float:
        """Of the immersed surface in mm^2, for display. `known` is what the report gives, or 0."""
        return known

    @abstractmethod
    def map_samples(
        self, volumes: Array, use: Callable[[Samples, Samples], Outcome], whole: float
    ) -> list[Outcome]:
        """Points with positive weights inside the solid, and on its immersed surface.

        `volumes` are the elements'. `whole` is the solid's, of which they may be a part.
        """

    @abstractmethod
    def detached(self) -> "Mesh":
        """With voxels of its own: the caller may change theirs, or the file behind them."""

    @abstractmethod
    def stored_arrays(self) -> dict[str, Array]:
        """What solution.npz holds of it, besides the grid and the cells."""


class SingleLevelMesh(Mesh):
    """A mesh as it comes from a domain, before any refinement."""

    @abstractmethod
    def weighted(self, elements: Elements, moduli: ModulusImage) -> Elements:
        """The elements with the moments of a varying modulus."""

    @abstractmethod
    def pieces(self, elements: Elements) -> Array:
        """For each element, the number of its piece of solid, as far as this rank sees it."""

    @abstractmethod
    def select(self, elements: Elements, keep: Array) -> tuple["SingleLevelMesh", Elements]:
        """With only the elements that are marked."""


class ImmersedMesh(Mesh):
    """A mesh of cut cells."""

    is_boundary_fitted = False

    def shown_image(self, phases: Array | None) -> Array | None:
        if phases is not None:
            return phases
        return None if self.scan_level_set is None else self.scan_level_set.image

    def section_planes(self, axis: int) -> Array:
        return self.nodes[axis]

    @abstractmethod
    def locate(
        self, points: Array, nearly: float = ON_SURFACE, phases: Array | None = None
    ) -> Array:
        """See `CutLocator.locate`."""

    @abstractmethod
    def seed_points(self) -> Array:
        """(elements, 3): a point of each."""

    def nearest_elements(self, points: Array) -> Array:
        """For points that lie on the surface, or a little beyond it."""
        from scipy.spatial import KDTree

        elements = self.locate(points, nearly=1)
        if (is_lost := elements == NOWHERE).any():
            elements[is_lost] = KDTree(self.seed_points()).query(points[is_lost])[1]
        return elements

    @abstractmethod
    def map_boundary(
        self,
        use: Callable[[Triangles], Outcome],
        dimension: int = 3,
        heights: tuple[float, float] = (0, np.inf),
    ) -> list[Outcome]:
        """It may leave out triangles that do not lie between the `heights`."""

    @abstractmethod
    def map_surface_samples(self, use: Callable[[Samples], Outcome]) -> list[Outcome]:
        """As `map_samples`, with those on the surface alone."""

    @abstractmethod
    def map_surface_points(self, use: Callable[[SurfacePoints], Outcome]) -> list[Outcome]:
        """A few points for each element's part of the boundary."""


@dataclass(frozen=True, eq=False)
class MeshedDomain:
    """A domain's mesh with its elements, and the pieces that were dropped from it."""

    domain: Domain
    mesh: Mesh
    elements: Elements
    dropped: Dropped

    @cached_property
    def placement(self) -> Placement:
        return self.domain.placement

    @cached_property
    def pieces(self) -> Groups:
        """The connected pieces of solid."""
        assert isinstance(self.mesh, SingleLevelMesh)
        return self.elements.connected(self.mesh.pieces(self.elements))

    def select(self, keep: Array) -> "MeshedDomain":
        """With only the elements that are marked."""
        assert isinstance(self.mesh, SingleLevelMesh)
        mesh, elements = self.mesh.select(self.elements, keep)
        return replace(self, mesh=mesh, elements=elements)

    def keeping(self, pieces: Array) -> "MeshedDomain":
        """With only the pieces that are marked; the others count as dropped."""
        keep = pieces[self.pieces.numbers]
        count = self.dropped.pieces + int((~pieces).sum())
        volume = self.dropped.volume + float(self.elements.sum(self.elements.volumes * ~keep))
        return replace(self.select(keep), dropped=Dropped(count, volume))

    def dropped_warnings(
        self, reason: str, piece: str = "loose piece", whole: str = "the solid"
    ) -> list[str]:
        """A sentence on any dropped pieces, which ends in "that" and the `reason`."""
        count, volume = self.dropped
        if not count:
            return []
        pieces = f"1 {piece}" if count == 1 else f"{count} {piece}s"
        share = 100 * volume / (volume + self.elements.volume)
        return [f"Dropped {pieces} ({share:.2g} % of {whole}) that {reason}."]


def boundary_triangles(mesh: Mesh, dimension: int) -> Triangles:
    """All of the boundary's triangles that have an area."""

    def with_area(part: Triangles) -> Triangles:
        return part.select(part.areas_and_normals()[0] > 0)

    return Triangles.joined(mesh.map_boundary(with_area, dimension))
