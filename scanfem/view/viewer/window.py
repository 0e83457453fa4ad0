"""The viewer in a window, or in a notebook."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from scanfem.base.errors import PictureError
from scanfem.base.view_settings import View
from scanfem.view.picture.process import has_display
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.comparison import scenes_of

if TYPE_CHECKING:
    from scanfem.view.viewer.panel import Files
    from scanfem.view.viewer.viewer import Viewer


def open_viewer(
    builders: Sequence[SceneBuilder],
    view: View,
    off_screen: bool | None = None,
    anywhere: bool = False,
    files: "Files | None" = None,
) -> "Viewer":
    """A viewer of the scene, with its panel of controls if it is in a window.

    With `anywhere` it falls back to drawing off screen if there is no display. `files` are what the
    panel offers to save, besides pictures.
    """
    with ThreadPoolExecutor(2) as pool:  # the three steps take about as long as each other
        probe, scene = pool.submit(has_display), pool.submit(scenes_of, builders, view)
        import pyvista as pv

        from scanfem.view.viewer.panel import SIZE, WIDTH, Panel
        from scanfem.view.viewer.viewer import Viewer

        scene.result()
        is_visible = probe.result()
    # VTK warns about each kind of window that it tries in vain.
    with pv.vtk_verbosity("off"):
        viewer = Viewer(
            window_size=SIZE, off_screen=off_screen or (anywhere and not is_visible) or None
        )
    plotter = viewer.plotter
    is_window = not (plotter.notebook or plotter.off_screen)
    if is_window and not is_visible:
        plotter.close()
        raise PictureError("There is no display for a window: use --web, or save a --screenshot.")
    if is_window:
        viewer.left = WIDTH
    viewer.open(builders, view)
    if is_window:
        Panel(viewer, files or {})
    return viewer


def show(viewer: "Viewer") -> None:
    """Show the viewer, until its window is closed."""
    import pyvista as pv

    name = viewer.builder.name
    with pv.vtk_verbosity("off"):
        viewer.plotter.show(title=f"{name} - scanfem" if name else "scanfem")
