"""A solid before it is solved, coloured by height."""

import numpy as np

from scanfem.base.errors import PictureError
from scanfem.mesh.mesh import MeshedDomain
from scanfem.results.export.welding import joined
from scanfem.view.picture.process import has_display
from scanfem.view.scene.builder import TRIANGLES
from scanfem.view.scene.camera import Camera
from scanfem.view.scene.color_scale import ColorScale
from scanfem.view.scene.display_mesh import coarse_surface, sections
from scanfem.view.scene.scene import Layer, Scene


def bare_scene(solid: MeshedDomain) -> Scene:
    """The solid's surface, with caps on the box's faces."""
    size, areas = solid.elements.grid.size, solid.elements.areas
    assert areas is not None
    walls = [(axis, side * size[axis], 2 * side - 1) for axis, side in np.ndindex(3, 2)]
    mesh = joined([coarse_surface(solid.mesh, areas.sum(), TRIANGLES), sections(solid.mesh, walls)])
    heights, points = (
        mesh.points[:, 2],
        mesh.points + solid.placement.corner @ solid.placement.direction,
    )
    layer, bounds = (
        Layer(points, mesh.triangles, mesh.normals, heights),
        np.array([points.min(0), points.max(0)]),
    )
    scale, is_plane = ColorScale.fit(heights), solid.elements.grid.dimension == 2
    return Scene([layer], scale, "Height in the box (mm)", bounds, is_plane=is_plane)


def show_scene(scene: Scene) -> None:
    """In a window or a notebook."""
    import pyvista as pv

    from scanfem.view.picture.actors import add_layers, aim, new_plotter

    is_visible = has_display()
    with pv.vtk_verbosity("off"):
        plotter = new_plotter(window_size=[1100, 800])
        if not (is_visible or plotter.notebook or plotter.off_screen):
            plotter.close()
            raise PictureError("There is no display for a window: save a screenshot.")
        add_layers(plotter.renderer, scene)
        aim(plotter, Camera.fit(scene.bounds, (1100, 800), scene.is_plane))
        plotter.add_axes(xlabel="x", ylabel="y", zlabel="z")
        plotter.show(title="scanfem")
