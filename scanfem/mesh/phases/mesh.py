"""A cut mesh with an element for each piece of each phase in each cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.elements import Elements
from scanfem.mesh.locator import ON_SURFACE
from scanfem.mesh.mesh import Outcome
from scanfem.mesh.periodic import with_overlaps
from scanfem.mesh.phases.indicators import PhaseImage, phases_of
from scanfem.mesh.phases.labelling import PhasePieces, label_phases
from scanfem.mesh.phases.lookup import Lookup
from scanfem.mesh.phases.splitting import split_elements
from scanfem.mesh.sampling import Samples, map_samples
from scanfem.runtime.kernels import Array

Points = TypeVar("Points", Samples, SurfacePoints)


@dataclass(frozen=True, eq=False)
class PhaseMesh(CutMesh):
    """The mesh of the `solid` finds points and triangles, and this one then tells their phase."""

    unsplit: CutMesh
    image: PhaseImage
    phase_pieces: PhasePieces

    @classmethod
    def of(cls, solid: CutMesh, image: PhaseImage) -> "PhaseMesh":
        pieces = label_phases(solid, image)
        cells = solid.cells[pieces.parents]
        return cls(solid.level_set, solid.grid, cells, pieces.seeds, solid, image, pieces)

    @property
    def phases(self) -> Array:
        return self.phase_pieces.phases

    @property
    def solid(self) -> CutMesh:
        return self.unsplit

    @property
    def solid_elements(self) -> Array:
        return self.phase_pieces.parents

    def in_solid(self, elements: Array, points: Array, phases: Array | None) -> Array:
        return self._lookup.elements_at(points, elements, phases)

    def in_cells(self, keep: Array) -> "PhaseMesh":
        is_kept = np.bincount(self.solid_elements, keep) > 0
        return self.of(self.solid.in_cells(is_kept), self.image)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup.of(self.solid, self.image, self.phase_pieces)

    def locate(
        self, points: Array, nearly: float = ON_SURFACE, phases: Array | None = None
    ) -> Array:
        return self.in_solid(self.solid.locate(points, nearly), points, phases)

    def map_boundary(
        self,
        use: Callable[[Triangles], Outcome],
        dimension: int = 3,
        heights: tuple[float, float] = (0, np.inf),
    ) -> list[Outcome]:
        split = self._lookup.split
        return self.solid.map_boundary(lambda part: use(split(part)), dimension, heights)

    def map_samples(
        self, volumes: Array, use: Callable[[Samples, Samples], Outcome], whole: float
    ) -> list[Outcome]:
        parents, lookup = self.solid_elements, self._lookup
        of_parents = np.bincount(parents, volumes)

        def by_phase(inside: Samples, surface: Samples) -> Outcome:
            inside = self._in_phases(inside)
            # An element's samples share its volume, and that of any sliver beside it that has none.
            weights = _scaled_to(volumes, inside.elements, inside.volumes)
            weights = _scaled_to(of_parents, parents[inside.elements], weights)
            return use(inside._replace(volumes=weights), self._in_phases(surface))

        return map_samples(self.solid, of_parents, lookup.only_child < 0, by_phase, whole)

    def map_surface_samples(self, use: Callable[[Samples], Outcome]) -> list[Outcome]:
        return self.solid.map_surface_samples(lambda part: use(self._in_phases(part)))

    def map_surface_points(self, use: Callable[[SurfacePoints], Outcome]) -> list[Outcome]:
        return self.solid.map_surface_points(lambda part: use(self._in_phases(part)))

    def _in_phases(self, part: Points) -> Points:
        return part._replace(elements=self.in_solid(part.elements, part.points, None))

    def with_level_set(self, level_set: LevelSet) -> "PhaseMesh":
        return replace(self, level_set=level_set, unsplit=self.solid.with_level_set(level_set))

    def stored_elements(self) -> dict[str, Array]:
        return {
            "seeds": self.seeds,
            "solid_cells": self.solid.cells,
            "solid_seeds": self.solid.seeds,
        }


def _scaled_to(totals: Array, owners: Array, weights: Array) -> Array:
    """The weights, scaled so that those of each owner add up to its total."""
    own = owners - owners.min(initial=len(totals))
    return weights * totals[owners] / np.bincount(own, weights)[own]


def split_by_phase(
    solid: CutMesh, elements: Elements, moduli: ModulusImage
) -> tuple[PhaseMesh, Elements]:
    """The mesh and the elements of the phases, with the moments of their moduli."""
    mesh = PhaseMesh.of(solid, phases_of(moduli, solid.grid))
    split, phases = split_elements(elements, solid, mesh.image, mesh.phase_pieces), mesh.phases
    if solid.grid.is_periodic and len(split):
        split = replace(split, periodic_faces=with_overlaps(mesh, split.periodic_faces))
    by_group = np.eye(moduli.groups.max() + 1)[moduli.groups[phases]] * moduli.moduli[phases, None]
    weights = by_group[:, :, None, None, None] * split.moments[:, None]
    return mesh, replace(split, weights=weights)
