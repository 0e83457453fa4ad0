"""Turns a solution and a view into a scene. It keeps the meshes, so a change of view is quick."""

from functools import cached_property
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np

from scanfem.analyses.solution import Solution
from scanfem.base.errors import InputError
from scanfem.base.view_settings import View
from scanfem.materials.quantities import Quantity
from scanfem.results.export.welding import Surface, joined
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import using_threads
from scanfem.view.scene.color_scale import ColorScale
from scanfem.view.scene.display_mesh import coarse_surface, sections
from scanfem.view.scene.overlays import Legend, grid_layers, load_layers, scan_slice
from scanfem.view.scene.scene import Layer, Scene
from scanfem.view.scene.streamlines import streamlines

TRIANGLES = 450_000  # what software rendering draws a few times a second
_TOWARDS_CAMERA = (1, -1, 1)
_HOT_SPOT = "#00b7ff"


class Plane(NamedTuple):
    """Where the solid is cut open."""

    axis: int
    position: float  # mm from the box's corner
    way: int  # 1 if the solid beyond it is cut away, -1 if that before it


class _Part(NamedTuple):
    mesh: Surface
    arrays: dict[str, Array]


class SceneBuilder:
    """Makes scenes of one solution, with at most about that many triangles."""

    def __init__(
        self,
        solution: Solution,
        threads: int | None = None,
        triangles: int = TRIANGLES,
        folder: str = "",
    ) -> None:
        """`folder` tells it from a result beside it."""
        self.folder = folder
        self.solution, self.field, self.threads = solution, solution.field, threads
        self.size, self.hot_spots = self.field.mesh.grid.size, solution.report.peaks
        self.offset = self.field.placement.corner @ self.field.placement.direction
        self._triangles = triangles
        self._cap: tuple[Plane, _Part] | None = None

    @property
    def name(self) -> str:
        """The scan's, without its folders."""
        return PureWindowsPath(self.solution.report.settings.get("scan") or "").name

    @cached_property
    def case(self) -> str | None:
        """The name of the load case that is shown, if there are several."""
        cases, shown = self.solution.cases.items(), self.field.coefficients
        return next((name for name, values in cases if np.array_equal(values, shown)), None)

    def in_case(self, name: str) -> "SceneBuilder":
        """Of another load case; or itself, if it has none of that name."""
        if name == self.case or name not in self.solution.cases:
            return self
        return SceneBuilder(self.solution.in_case(name), self.threads, self._triangles, self.folder)

    def zoomed(self, point: Array) -> "SceneBuilder":
        """Of a small box round a world position, which is solved again on a finer grid."""
        from scanfem.analyses.zoom import zoom

        with using_threads(self.threads):
            return SceneBuilder(zoom(self.solution, point), self.threads, folder=self.folder)

    @property
    def image(self) -> Array | None:
        return self.field.mesh.shown_image(self.field.materials.phase_image)

    @cached_property
    def _surface(self) -> _Part:
        mesh = self.field.mesh
        area = mesh.surface_area((self.solution.report.surface_density or 0) * self.size.prod())
        walls = [(a, side * self.size[a], 2 * side - 1) for a, side in np.ndindex(3, 2)]
        with using_threads(self.threads):
            inner = coarse_surface(mesh, area, self._triangles)
            return self._evaluated(joined([inner, sections(mesh, walls)]))

    @cached_property
    def _streamlines(self) -> tuple[Array, Array, dict[str, Array]]:
        with using_threads(self.threads):
            points, elements, pairs = streamlines(self.field)
            return points, pairs, self.field.in_single_precision(points, elements)

    def _evaluated(self, mesh: Surface) -> _Part:
        is_used = np.bincount(mesh.triangles.ravel(), None, len(mesh.points)) > 0
        points, normals, elements, tags = (column[is_used] for column in mesh[:4])
        mesh = Surface(points, normals, elements, tags, (np.cumsum(is_used) - 1)[mesh.triangles])
        return _Part(mesh, self.field.in_single_precision(mesh.points, mesh.elements))

    @cached_property
    def largest_deformation(self) -> float:
        """A round factor at which displacements are up to a fifth of the specimen."""
        if "displacement" not in self._surface.arrays:
            return 0.0
        largest = np.linalg.norm(self._surface.arrays["displacement"], axis=1).max()
        return float(f"{0.2 * self.size.max() / (largest or 1):.1g}")

    def quantity(self, view: View) -> Quantity:
        return self.field.quantity(view.field)

    def hot_spot(self, number: int) -> Array:
        if number > len(self.hot_spots):
            raise InputError(
                f"There is no hot spot {number}: this result has {len(self.hot_spots)}."
            )
        return self.field.placement.to_box(np.array(self.hot_spots[number - 1].position))

    def plane(self, view: View) -> Plane | None:
        """The grid and a hot spot are shown on a cut, so they make one if there is none."""
        if not (view.clip or view.show_grid or view.hot_spot):
            return None
        axis, asked = view.clip or (1, None)
        position = self.size[axis] / 2
        if asked is not None:
            position, slack = asked - self.offset[axis], 1e-3 * self.size[axis]
            if not -slack <= position <= self.size[axis] + slack:
                low, high = self.offset[axis], self.offset[axis] + self.size[axis]
                raise InputError(
                    f"The clip plane misses the box: give {'xyz'[axis]} from {low:.6g} to "
                    f"{high:.6g}."
                )
        elif view.hot_spot:
            position = self.hot_spot(view.hot_spot)[axis]
        places = self.field.mesh.section_planes(axis)
        position = float(places[abs(places - position).argmin()])
        return Plane(axis, position, _TOWARDS_CAMERA[axis] * (-1 if view.flip else 1))

    def scene(self, view: View) -> Scene:
        wanted, plane = self.quantity(view), self.plane(view)
        layers = [self._solid_layer(self._surface, wanted, view, plane)]
        scale = ColorScale.fit(wanted.scalars(self._surface.arrays))
        if plane:
            layers.append(self._solid_layer(self._section(plane), wanted, view, None))
            scale = scale.taking_in(wanted.scalars(self._section(plane).arrays))
        elif wanted.array == "velocity" and self.field.mesh.grid.dimension == 3:  # 0 on the walls
            points, pairs, arrays = self._streamlines
            layers = [
                layers[0]._replace(opacity=0.15),
                Layer(points, pairs, None, wanted.scalars(arrays), width=2),
            ]
            scale = ColorScale.fit(wanted.scalars(arrays)) if len(pairs) else scale
        overlays, legend = self._overlays(view, plane)
        layers = [
            n._replace(points=n.points + self.offset) for n in layers + overlays if len(n.cells)
        ]
        points = self._surface.mesh.points
        bounds = np.array([points.min(axis=0), points.max(axis=0)]) + self.offset
        notes, is_plane = self._notes(view, plane), self.field.mesh.grid.dimension == 2
        return Scene(
            layers,
            scale.as_asked(view),
            wanted.label,
            bounds,
            self.name,
            notes,
            tuple(legend),
            is_plane=is_plane,
        )

    def _section(self, plane: Plane) -> _Part:
        if self._cap is None or self._cap[0] != plane:
            with using_threads(self.threads):
                self._cap = plane, self._evaluated(sections(self.field.mesh, [plane]))
        return self._cap[1]

    @staticmethod
    def _solid_layer(part: _Part, wanted: Quantity, view: View, plane: Plane | None) -> Layer:
        points, normals, _, _, triangles = part.mesh
        if plane:  # triangles that cross the plane are flattened against it
            beyond = plane.way * (points[:, plane.axis] - plane.position) >= 0
            triangles, points = triangles[~beyond[triangles].all(axis=1)], points.copy()
            points[beyond, plane.axis] = plane.position - 1e-5 * plane.way * np.ptp(points[:, 0])
        if view.deformation and "displacement" in part.arrays:
            points = points + view.deformation * part.arrays["displacement"]
        return Layer(points, triangles, normals, wanted.scalars(part.arrays))

    def _overlays(self, view: View, plane: Plane | None) -> tuple[list[Layer], Legend]:
        layers, legend = (
            load_layers(self.solution, view.deformation) if view.show_loads else ([], [])
        )
        if view.show_scan and self.image is not None:
            far = [Plane(a, self.size[a] * (way < 0), way) for a, way in enumerate(_TOWARDS_CAMERA)]
            for axis, position, way in [plane] if plane else far:
                layer = scan_slice(self.image, self.size, axis, position)
                layer.points[:, axis] -= 1.5e-3 * way * self.size.max()
                layers.append(layer)
        if view.show_grid and plane:
            cells, names = grid_layers(self.field, *plane)
            layers, legend = layers + cells, legend + names
        if view.hot_spot and plane:
            turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
            ring = np.insert(
                np.column_stack([np.cos(turns), np.sin(turns)]), plane.axis, 0.1 * plane.way, 1
            )
            sides = np.column_stack([np.arange(48), np.roll(np.arange(48), 1)])
            points = self.hot_spot(view.hot_spot) + 0.03 * self.size.max() * ring
            layers.append(Layer(points, sides, colour=_HOT_SPOT, width=4))
        return layers, legend

    def _notes(self, view: View, plane: Plane | None) -> tuple[str, ...]:
        notes = []
        if self.case:
            notes.append(f"Load case {self.case}" + ", at 1 % strain" * (len(self.case) == 2))
        if "velocity" in self.field.quantities:
            notes.append("Water under 1 Pa/mm")
        if view.field == "phase":
            labels = enumerate(self.field.materials.labels, 1)
            notes.append(", ".join(f"{number}: label {label}" for number, label in labels))
        if plane:
            notes.append(
                f"Cut at {'xyz'[plane.axis]} = {plane.position + self.offset[plane.axis]:.4g} mm"
            )
        if view.deformation and self.largest_deformation:
            notes.append(f"Deformation shown {view.deformation:.3g} times")
        if view.hot_spot:
            spot = self.hot_spots[view.hot_spot - 1]
            where = ", ".join(f"{x:.4g}" for x in spot.position)
            notes.append(
                f"Hot spot {view.hot_spot} of {len(self.hot_spots)}: von Mises "
                f"{spot.von_mises:.4g} MPa at ({where}) mm"
                + (", beside a support" if spot.at_support else "")
            )
        return tuple(notes)
