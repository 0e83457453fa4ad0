"""The process that touches OpenGL, so that a crash in VTK or a driver ends only this one.

Run as a module, it prints the kind of window that VTK can open. With `draw` it then gets ready,
reads a folder's name as JSON from standard input, and turns the scenes there into pictures.
"""

import gc
import json
import sys
from pathlib import Path
from typing import Any

TRYING_OPENGL, OPENGL_WORKS = "Trying OpenGL", "OpenGL works:"
DRAW = "draw"
SCENES, ARRAYS, ARRAY = "scenes.json", "arrays.npz", "array"


def _probe() -> None:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401  (it provides the windows)
    from vtkmodules.vtkRenderingCore import vtkRenderWindow

    print(TRYING_OPENGL, flush=True)
    window = vtkRenderWindow()
    window.OffScreenRenderingOn()
    window.SetSize(16, 16)
    window.Render()
    if not window.SupportsOpenGL():
        raise SystemExit("OpenGL is missing or too old")
    print(OPENGL_WORKS, window.GetClassName(), flush=True)
    window.Finalize()


def _draw() -> None:
    import matplotlib
    import numpy as np
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from scanfem.view.picture.actors import new_plotter
    from scanfem.view.picture.figure import DPI, lay_out
    from scanfem.view.picture.render import render
    from scanfem.view.scene.camera import ROOM, Camera
    from scanfem.view.scene.color_scale import ColorScale
    from scanfem.view.scene.scene import Layer, Scene

    matplotlib.rcdefaults()  # a matplotlibrc could change the layout, or ask for LaTeX
    new_plotter(off_screen=True).close()  # pyvista imports most of VTK only now
    gc.freeze()
    gc.enable()
    if not (request := sys.stdin.read()):  # the run has ended
        return
    folder = Path(json.loads(request))
    with np.load(folder / ARRAYS, allow_pickle=False) as arrays:
        scenes = json.loads(
            (folder / SCENES).read_text(),
            object_hook=lambda table: (
                arrays[table[ARRAY]] if ARRAY in table else ColorScale(**table)
            ),
        )

    def pixels(layers: list[list[Any]], *rest: Any) -> np.ndarray:
        scene = Scene([Layer(*layer) for layer in layers], *rest)
        camera = Camera.fit(scene.extent, np.multiply(scene.room, ROOM), scene.is_plane)
        canvas = FigureCanvasAgg(lay_out(render(scene, camera), camera, scene))
        canvas.draw()
        return np.array(canvas.buffer_rgba())

    for number, row in enumerate(scenes):
        picture = Image.fromarray(np.hstack([pixels(*scene) for scene in row]))
        picture.save(folder / f"{number}.png", dpi=(DPI, DPI), compress_level=3)


if __name__ == "__main__":
    gc.disable()  # it would only slow the imports
    _probe()
    if DRAW in sys.argv[1:]:
        _draw()
