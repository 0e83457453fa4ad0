"""Scenes that can be turned and changed. The window and the web page add their controls."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image
from vtkmodules.vtkRenderingCore import vtkRenderer

from scanfem.base.view_settings import View
from scanfem.runtime.kernels import Array
from scanfem.view.picture.actors import aim, lights, new_plotter, read_pixels
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.camera import Camera
from scanfem.view.scene.comparison import scenes_of
from scanfem.view.scene.scene import Scene
from scanfem.view.viewer.pane import Pane

_FRAMES = 24
_FILLED = (0.92, 0.787)  # of a pane's width and height, by the specimen


class Viewer:
    """A plotter that shows a `view` of one result, or of two with one camera.

    Attributes:
        left: The share of the window's width that is kept free, for controls.
        reading: The value last clicked on, in words.
        spot: That result's number and the world position, if the shape is not deformed.
    """

    builders: Sequence[SceneBuilder]

    def __init__(self, **options: Any) -> None:
        self.plotter, self.left = new_plotter(**options), 0.0
        self.view, self.reading = View(), ""
        self.spot: tuple[int, Array] | None = None
        self.on_click: Callable[[int, int], None] = self.read_at
        self._panes = [Pane(self.plotter.renderer)]
        self._pressed: tuple[int, int] | None = None
        self.plotter.add_axes(xlabel="x", ylabel="y", zlabel="z", viewport=(0.8, 0.1, 1, 0.3))
        if interactor := self.plotter.iren:
            interactor.interactor.AddObserver("LeftButtonPressEvent", self._press, 1.0)
            interactor.interactor.GetInteractorStyle().AddObserver(
                "EndInteractionEvent", self._release
            )

    @property
    def builder(self) -> SceneBuilder:
        return self.builders[0]

    @property
    def scene(self) -> Scene:
        return self._panes[0].scene

    def open(self, builders: Sequence[SceneBuilder], view: View) -> None:
        self._show(builders, view)
        self.reset_camera()

    def change(self, **changes: Any) -> None:
        """A range belongs to its field, so another field gets its own."""
        if changes.get("field", self.view.field) != self.view.field:
            changes = {"range": None} | changes
        self._show(self.builders, self.view.model_copy(update=changes))

    def show_case(self, name: str) -> None:
        self._show([builder.in_case(name) for builder in self.builders], self.view)

    def clip_at(self, axis: int, share: float) -> None:
        """Put the clip plane at that share of the box's length along an axis."""
        position = self.builder.offset[axis] + share * self.builder.size[axis]
        self.change(clip=(axis, position), hot_spot=None)

    @property
    def clip_share(self) -> float:
        """Where a slider shows the clip plane, from 0 to 1."""
        plane = self.builder.plane(self.view)
        return float(plane.position / self.builder.size[plane.axis]) if plane else 0.5

    def reset_camera(self) -> None:
        extents = [pane.scene.extent + s for pane, s in zip(self._panes, self._shifts, strict=True)]
        size = np.array(self.plotter.renderer.GetSize())
        camera = Camera.fit(np.vstack(extents), _FILLED * size, self.scene.is_plane)
        aim(self.plotter, camera)
        self.plotter.camera.parallel_scale *= size[1] / camera.size[1]
        self.plotter.camera.SetWindowCenter(0, -0.06)  # room for the colour bar
        self.plotter.renderer.ResetCameraClippingRange()

    def step_hot_spot(self, step: int) -> None:
        """To the next or the previous one, and after the last back to the whole."""
        number = ((self.view.hot_spot or 0) + step) % (len(self.builder.hot_spots) + 1)
        axis = self.view.clip[0] if self.view.clip else 1
        self.change(hot_spot=number or None, clip=(axis, None) if number else None, deformation=0.0)
        self.reset_camera()
        if number:
            camera, spot = self.plotter.camera, self.builder.hot_spot(number) + self.builder.offset
            shift = spot - camera.focal_point
            camera.position, camera.focal_point = camera.position + shift, spot
            camera.parallel_scale *= 0.4
            self.plotter.renderer.ResetCameraClippingRange()

    def read_at(self, x: int, y: int) -> None:
        """Note the value under a pixel."""
        self.reading, self.spot = "", None
        for number, (pane, builder) in enumerate(zip(self._panes, self.builders, strict=True)):
            reading = ""
            if picked := pane.pick(x, y):
                wanted = builder.quantity(self.view)
                reading = f"{wanted.title}: {picked[0]:.4g} {wanted.unit}"
                if not self.view.deformation:
                    self.spot = number, builder.field.placement.direction @ picked[1]
                    reading += f" at ({', '.join(f'{part:.5g}' for part in self.spot[1])}) mm"
                self.reading = reading
            _write_caption(pane, builder, reading)

    def picture(self) -> bytes:
        """A PNG file of the scene as it is turned."""
        return _encoded([self._frame()], "png")

    def animation(self) -> bytes:
        """A GIF file: the deformation swings if it is shown, and otherwise the solid turns."""
        frames, factor = [], self.view.deformation
        if factor:
            for step in range(_FRAMES // 2 + 1):
                self.change(deformation=factor * np.sin(np.pi * step / _FRAMES) ** 2)
                frames.append(self._frame())
            frames += frames[-2:0:-1]  # and back again
        else:
            for _ in range(2 * _FRAMES):
                self.plotter.camera.Azimuth(180 / _FRAMES)
                self.plotter.renderer.ResetCameraClippingRange()
                frames.append(self._frame())
        return _encoded(frames, "gif", save_all=True, append_images=frames[1:], duration=80, loop=0)

    def _frame(self) -> Image.Image:
        window, (left, _) = self.plotter.render_window, self.plotter.renderer.GetOrigin()
        window.Render()
        width, height = window.GetSize()
        return Image.fromarray(read_pixels(window, (left, 0), (width - left, height)))

    def _show(self, builders: Sequence[SceneBuilder], view: View) -> None:
        scenes = scenes_of(builders, view)  # first, as it may refuse the view
        self.builders, self.view, self.reading, self.spot = builders, view, "", None
        self._divide(len(builders))
        anchors = [_anchor(builder, view) for builder in builders]
        self._shifts = anchors[0] - np.array(anchors)
        for number, pane in enumerate(self._panes):
            pane.show(scenes[number], self._shifts[number])
            _write_caption(pane, builders[number], "")

    def _divide(self, count: int) -> None:
        """The window into so many panes."""
        window, first = self.plotter.render_window, self.plotter.renderer
        while len(self._panes) > count:
            window.RemoveRenderer(self._panes.pop().renderer)
        while len(self._panes) < count:
            renderer = vtkRenderer()
            renderer.SetBackground(first.GetBackground())
            renderer.SetActiveCamera(first.GetActiveCamera())
            for light in lights():
                renderer.AddLight(light)
            window.AddRenderer(renderer)
            self._panes.append(Pane(renderer))
        edges = np.linspace(self.left, 1, count + 1)
        for number, pane in enumerate(self._panes):
            pane.renderer.SetViewport(edges[number], 0, edges[number + 1], 1)

    def _press(self, interactor: Any, _: str) -> None:
        self._pressed = interactor.GetEventPosition()

    def _release(self, *_: Any) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed and np.allclose(pressed, self.plotter.iren.interactor.GetEventPosition(), 0, 3):
            self.on_click(*pressed)


def _anchor(builder: SceneBuilder, view: View) -> Array:
    """The point of a result that lies at the same place in each pane."""
    if view.hot_spot and view.hot_spot <= len(builder.hot_spots):
        return builder.offset + builder.hot_spot(view.hot_spot)
    return builder.offset + builder.size / 2


def _write_caption(pane: Pane, builder: SceneBuilder, reading: str) -> None:
    size = " x ".join(f"{edge:.3g}" for edge in builder.size) + " mm"
    pane.write([pane.scene.title, size, *pane.scene.notes, reading])


def _encoded(frames: list[Image.Image], kind: str, **options: Any) -> bytes:
    file = io.BytesIO()
    frames[0].save(file, kind, **options)
    return file.getvalue()
