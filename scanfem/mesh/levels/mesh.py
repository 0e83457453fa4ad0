"""A locally refined mesh: on each level, the elements of the cells that are not refined further."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.mesh.boundary import SurfacePoints, Triangles
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.elements import Elements, Interfaces
from scanfem.mesh.levels.grids import CHILDREN, RefinedGrid
from scanfem.mesh.locator import NOWHERE, ON_SURFACE
from scanfem.mesh.mesh import ImmersedMesh, Outcome
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array


@dataclass(frozen=True, eq=False)
class RefinedMesh(ImmersedMesh):
    """Elements are numbered level by level, from the coarsest. A level may have none."""

    levels: tuple[CutMesh, ...]
    level_set: LevelSet
    grid: RefinedGrid
    cells: Array
    unrefined: CutMesh  # the whole solid on the base grid

    @classmethod
    def of(cls, levels: Sequence[CutMesh], unrefined: CutMesh) -> "RefinedMesh":
        grid = RefinedGrid.of([level.grid for level in levels])
        cells = [level.cells + offset for level, offset in zip(levels, grid.offsets, strict=True)]
        joined = np.concatenate(cells, dtype=np.int32)
        return cls(tuple(levels), levels[0].level_set, grid, joined, unrefined)

    def _numbered(self) -> Iterator[tuple[CutMesh, int]]:
        """Each level that has elements, with the number of its first."""
        first = 0
        for level in self.levels:
            if len(level.cells):
                yield level, first
            first += len(level.cells)

    @property
    def nodes(self) -> tuple[Array, ...]:
        return self.levels[0].nodes

    @property
    def watertight(self) -> CutMesh:
        return self.unrefined

    @cached_property
    def phases(self) -> Array | None:
        parts = [level.phases for level in self.levels if level.phases is not None]
        return np.concatenate(parts) if parts else None

    def seed_points(self) -> Array:
        return np.concatenate([level.seed_points() for level in self.levels])

    def locate(
        self, points: Array, nearly: float = ON_SURFACE, phases: Array | None = None
    ) -> Array:
        found = np.full(len(points), NOWHERE)
        for level, first in self._numbered():
            # A point on a cell's far face may be in its solid too.
            rows = np.flatnonzero(found == NOWHERE)
            left, is_near = points[rows], np.zeros(len(rows), bool)
            after, before = (level.grid.cells_at(left - s * level.grid.size) for s in (0, 1e-9))
            for step in CHILDREN:
                own = np.flatnonzero(((after != before) | (step == 0)).all(axis=1))
                numbers = level.grid.numbers(after[own] - step)
                places = np.searchsorted(level.cell_numbers[:-1], numbers)
                is_near[own] |= level.cell_numbers[places] == numbers
            rows = rows[is_near]
            elements = level.locate(points[rows], nearly, None if phases is None else phases[rows])
            found[rows] = np.where(elements == NOWHERE, NOWHERE, elements + first)
        return found

    def _by_level(
        self, mapping: Callable[..., list[Outcome]], use: Callable[..., Outcome]
    ) -> list[Outcome]:
        """`mapping(level, first, use)` on each level, with its elements numbered as here."""
        outcomes = []
        for level, first in self._numbered():

            def renumbered(*parts: Any, first: int = first) -> Outcome:
                return use(*(part._replace(elements=part.elements + first) for part in parts))

            outcomes += mapping(level, first, renumbered)
        return outcomes

    def map_boundary(
        self,
        use: Callable[[Triangles], Outcome],
        dimension: int = 3,
        heights: tuple[float, float] = (0, np.inf),
    ) -> list[Outcome]:
        return self._by_level(lambda own, _, f: own.map_boundary(f, dimension, heights), use)

    def map_samples(
        self, volumes: Array, use: Callable[[Samples, Samples], Outcome], whole: float
    ) -> list[Outcome]:
        def of_level(level: CutMesh, first: int, renumbered: Any) -> list[Outcome]:
            own = volumes[first : first + len(level.cells)]
            return level.map_samples(own, renumbered, whole)

        return self._by_level(of_level, use)

    def map_surface_samples(self, use: Callable[[Samples], Outcome]) -> list[Outcome]:
        return self._by_level(lambda own, _, f: own.map_surface_samples(f), use)

    def map_surface_points(self, use: Callable[[SurfacePoints], Outcome]) -> list[Outcome]:
        return self._by_level(lambda own, _, f: own.map_surface_points(f), use)

    def detached(self) -> "RefinedMesh":
        if self.scan_level_set is None:
            return self
        level_set = self.levels[0].detached().level_set
        levels = [level.with_level_set(level_set) for level in self.levels]
        return self.of(levels, self.unrefined.with_level_set(level_set))

    def stored_arrays(self) -> dict[str, Array]:
        """The level set, and with a prefix the elements of each level and of the base grid."""
        arrays = self.unrefined.stored_arrays() | {"levels": np.array(len(self.levels))}
        arrays["base_cells"], arrays["base_seeds"] = self.unrefined.cells, arrays.pop("seeds")
        for number, level in enumerate(self.levels):
            own = level.stored_elements() | {"cells": level.cells}
            arrays |= {f"level_{number}_{name}": array for name, array in own.items()}
        return arrays


def joined_elements(grid: RefinedGrid, levels: Sequence[Elements]) -> Elements:
    """The elements of all levels. Faces between two levels are not listed."""
    firsts = np.cumsum([0, *map(len, levels)])[:-1]

    def joined(name: str, shifts: Any = None) -> Any:
        parts = [getattr(level, name) for level in levels]
        if parts[0] is None:
            return None
        if shifts is not None:
            parts = [
                part + shift.astype(part.dtype) for part, shift in zip(parts, shifts, strict=True)
            ]
        return np.concatenate(parts)

    interfaces = levels[0].interfaces
    if interfaces is not None:
        columns = zip(*(level.interfaces or () for level in levels), strict=True)
        interfaces = Interfaces._make(map(np.concatenate, columns))
    plain = ("boxes", "moments", "box_faces", "seeds", "areas", "weights", "constants", "phases")
    return replace(
        levels[0],
        grid=grid,
        cells=joined("cells", grid.offsets),
        interior_faces=joined("interior_faces", np.outer(firsts, [1, 1, 0])),
        periodic_faces=joined("periodic_faces", np.outer(firsts, [1, 1, 0])),
        ties=joined("ties", firsts),
        interfaces=interfaces,
        **{name: joined(name) for name in plain},
    )
