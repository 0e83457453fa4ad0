"""Puts a scene in a pyvista plotter, for files, windows and web pages alike."""

from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkPolyDataMapper

from scanfem.view.scene.camera import Camera
from scanfem.view.scene.color_scale import ColorScale
from scanfem.view.scene.scene import Layer, Scene

# A key light from the upper left, and a fill light. Both are white and move with the camera.
_LIGHTS = (((-0.5, 0.7, 1.0), 0.85), ((0.9, -0.2, 0.7), 0.33))


def new_plotter(**options: Any) -> pv.Plotter:
    """An empty plotter with our lights. `options` go to `pyvista.Plotter`."""
    plotter = pv.Plotter(lighting="none", theme=pv.themes.DocumentTheme(), **options)
    plotter.disable_anti_aliasing()  # it makes software rendering several times slower
    for light in lights():
        plotter.add_light(light)
    return plotter


def lights() -> list[pv.Light]:
    """For one renderer."""
    return [pv.Light(position=at, light_type="camera light", intensity=i) for at, i in _LIGHTS]


def aim(plotter: pv.Plotter, camera: Camera) -> None:
    """Give the plotter the camera's parallel view."""
    position = camera.center + 2 * camera.diagonal * camera.frame[2]
    up = np.eye(3)[camera.frame[1].argmax()]  # an axis, for the view to turn about
    plotter.camera_position = [position, camera.center, up]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = camera.size[1] / camera.pixels_per_mm / 2


def lookup_table(scale: ColorScale) -> pv.LookupTable:
    """The colour scale as VTK takes it, with grey for NaN."""
    return pv.LookupTable(
        values=scale.colours, scalar_range=(scale.low, scale.high), nan_color="#808080"
    )


def add_layers(renderer: Any, scene: Scene, magnification: float = 1.0) -> list[pv.Actor]:
    """Add an actor for each layer, with lines and dots `magnification` times as wide."""
    table = lookup_table(scene.scale)
    actors = [_actor(layer, table, magnification) for layer in scene.layers]
    for actor in actors:
        renderer.AddActor(actor)
    return actors


def read_pixels(window: Any, origin: tuple[int, int], size: tuple[int, int]) -> np.ndarray:
    """uint8 RGB of shape (height, width, 3), top row first, from a window that has rendered."""
    (left, bottom), (width, height) = origin, size
    pixels = pv.convert_array(np.empty(0, np.uint8))
    window.GetPixelData(left, bottom, left + width - 1, bottom + height - 1, 1, pixels, 0)
    return pv.convert_array(pixels).reshape(height, width, 3)[::-1].copy()


def _actor(layer: Layer, table: pv.LookupTable, magnification: float) -> pv.Actor:
    mesh = pv.PolyData()
    mesh.points = layer.points
    cells = pv.CellArray.from_regular_cells(
        np.ascontiguousarray(layer.cells, pv.ID_TYPE), deep=True
    )
    setters = {1: mesh.SetVerts, 2: mesh.SetLines, 3: mesh.SetPolys}  # by the points of a cell
    setters[layer.cells.shape[1]](cells)
    if layer.normals is not None:
        mesh.point_data.active_normals = layer.normals.astype(np.float32)
    scalars = layer.colours if layer.values is None else np.ascontiguousarray(layer.values)
    if scalars is not None:
        mesh.point_data["shown"] = scalars
    mapper = vtkPolyDataMapper()
    mapper.SetInputData(mesh)
    mapper.SetScalarVisibility(scalars is not None)
    if layer.values is not None:
        mapper.SetLookupTable(table)
        mapper.UseLookupTableScalarRangeOn()
        mapper.InterpolateScalarsBeforeMappingOn()
    actor = pv.Actor(mapper)
    actor.SetPickable(layer.values is not None)
    style = actor.prop
    style.color, style.opacity, style.lighting = (
        layer.colour,
        layer.opacity,
        layer.normals is not None,
    )
    style.line_width = style.point_size = layer.width * magnification
    style.render_points_as_spheres, style.interpolation = True, "phong"
    if layer.normals is not None:
        style.ambient, style.diffuse, style.specular, style.specular_power = 0.3, 0.74, 0.12, 28
        style.specular_color = "white"
    return actor
