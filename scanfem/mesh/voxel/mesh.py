"""Classical micro-FE's mesh: an element for each solid voxel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanfem.geometry.domain import Domain
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.geometry.pieces import PieceRule, face_bit
from scanfem.geometry.segmentation.solid import voxels_of
from scanfem.mesh.boundary import Triangles
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.mesh.elements import Elements, cube_moments
from scanfem.mesh.grid import Grid, runs_of
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import Mesh, MeshedDomain, Outcome, SingleLevelMesh
from scanfem.mesh.partition import Partition
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map, spans
from scanfem.scan.split import held, sparse_zeros

NO_VOXELS = "A formula has no voxels: leave out method='voxel', or make a Scan."
_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class VoxelMesh(SingleLevelMesh):
    """Whole voxels, which share their nodes wherever they touch."""

    grid: Grid
    cells: Array
    image: Array | None = None  # the scan, to show
    is_boundary_fitted = True

    @cached_property
    def numbers(self) -> Array:
        """[z, y, x]: the element at each voxel, inside a border of NOWHERE."""
        numbers = sparse_zeros(tuple(count + 2 for count in self.grid.shape[::-1]), np.int32)
        for start, stop in self._layers:
            numbers[start : stop + 2] = NOWHERE
        numbers[1:-1, 1:-1, 1:-1][tuple(self.cells.T[::-1])] = np.arange(len(self.cells))
        return numbers

    @property
    def _layers(self) -> list[tuple[int, int]]:
        """The runs of slices that this rank holds."""
        partition = self.grid.partition
        return runs_of(partition.held) if partition.is_split else [(0, self.grid.shape[2])]

    @property
    def voxel_size(self) -> Array:
        return self.grid.size / self.grid.shape

    @cached_property
    def level_set(self) -> ImageLevelSet:  # type: ignore[override]
        is_solid = sparse_zeros(self.grid.shape[::-1], bool)
        is_solid[tuple(self.cells.T[::-1])] = True
        return ImageLevelSet(is_solid, tuple(self.voxel_size), level=0.5, smooth=0)

    @property
    def nodes(self) -> tuple[Array, ...]:
        return tuple(self.level_set.nodes(axis) for axis in range(3))

    def shown_image(self, phases: Array | None) -> Array | None:
        return self.image

    def locate(self, points: Array) -> Array:
        place = np.clip(
            np.nan_to_num(points / self.voxel_size, nan=-1) + 1, 0.5, np.add(self.grid.shape, 1.5)
        )
        elements = np.full(len(points), NOWHERE)
        for signs in np.ndindex(2, 2, 2):  # a point on a face of a solid voxel is inside
            rows = np.flatnonzero(elements == NOWHERE)
            voxels = (place[rows] + 1e-4 * (1 - 2 * np.array(signs))).astype(int)
            elements[rows] = self.numbers[tuple(voxels.T[::-1])]
        return elements

    def centres(self, elements: Array | slice) -> Array:
        return (self.cells[elements] + 0.5) * self.voxel_size

    def gradient_points(self, points: Array, elements: Array) -> Array:
        """As in classical micro-FE, a voxel has the stress of its centre."""
        return self.centres(elements)

    def section_planes(self, axis: int) -> Array:
        return self.grid.knots[axis]

    def map_boundary(
        self, use: Callable[[Triangles], Outcome], dimension: int = 3
    ) -> list[Outcome]:
        def on_box_or_immersed(part: Triangles) -> Outcome:
            return use(part._replace(faces=np.where(self._is_on_box(part), part.faces, IMMERSED)))

        return self.map_facets(on_box_or_immersed, dimension)

    def map_facets(self, use: Callable[[Triangles], Outcome], dimension: int = 3) -> list[Outcome]:
        """The voxels' free faces, each with its own side of the voxel as its face."""
        numbers = self.numbers

        def part(span: tuple[int, int]) -> Outcome:
            sides, cells = [], self.cells[slice(*span)]
            for face, (axis, side) in enumerate(np.ndindex(3, 2)):
                normal, a, b = np.roll(np.eye(3, dtype=int), -axis, axis=0)
                beyond = cells + 1 + (2 * side - 1) * normal
                rows = np.flatnonzero(numbers[tuple(beyond.T[::-1])] == NOWHERE)
                a, b = (a, b) if side else (b, a)
                square = side * normal + np.array([0 * a, a, a + b, 0 * a, a + b, b])
                corners = ((cells[rows, None] + square) * self.voxel_size).reshape(-1, 3, 3)
                elements = np.repeat(rows + span[0], 2)
                sides.append(Triangles(corners, elements, np.full(len(corners), face)))
            facets = Triangles.joined(sides)
            return use(facets.select(~self._is_on_box(facets) | (facets.faces < 2 * dimension)))

        return parallel_map(part, spans(len(self.cells), _AT_ONCE) or [(0, 0)])

    def _is_on_box(self, facets: Triangles) -> Array:
        axes, sides = np.divmod(facets.faces, 2)
        return self.cells[facets.elements, axes] == sides * (np.array(self.grid.shape)[axes] - 1)

    @property
    def crease_spacing(self) -> float:
        return float(self.voxel_size[0])

    def surface_area(self, known: float) -> float:
        faces = [np.count_nonzero(np.diff(self.numbers >= 0, axis=2 - a)) for a in range(3)]
        return float(faces @ (self.voxel_size.prod() / self.voxel_size))

    def map_samples(
        self, volumes: Array, use: Callable[[Samples, Samples], Outcome], whole: float
    ) -> list[Outcome]:
        """Voxels have their stress at their centres, so there are none on the surface."""

        def part(span: tuple[int, int]) -> Outcome:
            rows = np.arange(*span)
            return use(Samples(self.centres(rows), rows, volumes[rows]), Samples.room_for(0))

        return parallel_map(part, spans(len(self.cells), _AT_ONCE))

    def weighted(self, elements: Elements, moduli: ModulusImage) -> Elements:
        phases, values = moduli.at(self.centres(slice(None)))
        weights = np.zeros((len(elements), moduli.groups.max() + 1, 1, 1, 1))
        weights[np.arange(len(elements)), moduli.groups[phases], 0, 0, 0] = 8 * values
        return replace(elements, weights=weights)

    def pieces(self, elements: Elements) -> Array:
        """Joined by shared faces."""
        from scipy.ndimage import label

        pieces, first = np.empty(len(self.cells), np.int32), -1
        for start, stop in self._layers:
            labels, count = label(self.level_set.image[start:stop])
            rows = slice(*np.searchsorted(self.cells[:, 2], (start, stop)))
            pieces[rows], first = first + labels[labels > 0], first + count
        return pieces

    def select(self, elements: Elements, keep: Array) -> tuple[SingleLevelMesh, Elements]:
        kept = _elements(self.grid, self.cells[keep], elements.is_periodic)
        return replace(self, cells=kept.cells), kept

    def detached(self) -> Mesh:
        return self if self.grid.partition.is_split else replace(self, image=np.array(self.image))

    def stored_arrays(self) -> dict[str, Array]:
        return {} if self.image is None else {"image": self.image}


def voxel_domain(domain: Domain, rule: PieceRule, partition: Partition) -> MeshedDomain:
    """The solid's voxels, in the pieces that `rule` keeps."""
    solid = domain.scan_solid(NO_VOXELS)
    is_solid, dropped = voxels_of(solid, rule)
    edges = zip(solid.scan.shape, solid.voxel_size, strict=True)
    grid = Grid(tuple(np.arange(count + 1) * edge for count, edge in edges), partition=partition)
    z = np.flatnonzero(partition.held) if partition.is_split else np.arange(grid.shape[2])
    is_solid = is_solid.fetched(z) if partition.is_split else is_solid
    cells = np.column_stack([index.astype(np.int32) for index in np.nonzero(is_solid)[::-1]])
    cells[:, 2] = z[cells[:, 2]]
    elements = _elements(grid, cells, rule.periodic)
    mesh = VoxelMesh(grid, elements.cells, held(solid.scan.array, z))
    return MeshedDomain(domain, mesh, elements, dropped)


def _elements(grid: Grid, cells: Array, periodic: bool) -> Elements:
    """What is the same for all of them takes no memory. They list no interior faces."""
    count, no_faces = len(cells), np.zeros((0, 3), np.int32)
    box_faces, periodic_faces = np.zeros(count, np.uint8), [no_faces]
    for axis in range(3):
        first, last = (np.flatnonzero(cells[:, axis] == end) for end in (0, grid.shape[axis] - 1))
        box_faces[first] |= face_bit(axis, 0)
        box_faces[last] |= face_bit(axis, 1)
        if periodic:
            low, high = (grid.numbers(cells[own] * (np.arange(3) != axis)) for own in (first, last))
            before, beyond = last[np.isin(high, low)], first[np.isin(low, high)]
            periodic_faces.append(np.column_stack([before, beyond, np.full(len(before), axis)]))
    return Elements(
        grid=grid,
        cells=cells,
        boxes=np.broadcast_to([knots[1] / 2 for knots in grid.knots], (count, 2, 3)),
        moments=np.broadcast_to(cube_moments(3), (count, 3, 3, 3)),
        box_faces=box_faces,
        seeds=np.broadcast_to(0, count),
        interior_faces=no_faces,
        periodic_faces=np.concatenate(periodic_faces).astype(np.int32),
        are_congruent=True,
        wraps_nodes=periodic,
    )
