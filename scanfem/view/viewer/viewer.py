"""A scene that can be turned and changed. The window and the web page add their controls to it."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista as pv
from PIL import Image
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkCellPicker, vtkTextActor

from scanfem.base.view_settings import View
from scanfem.view.picture.actors import add_layers, aim, lookup_table, new_plotter, read_pixels
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.camera import Camera
from scanfem.view.scene.scene import Scene

INK = (0.13, 0.13, 0.13)
_FRAMES = 24


def literal(text: str) -> str:
    """`text` escaped, so that VTK shows it as it is."""
    # VTK reads $...$ as mathtext and | as a table's column, and has an escape only for $.
    return text.replace("$", r"\$").replace("|", "¦")


def text_actor(renderer: Any, x: float, y: float, size: int, text: str = "") -> vtkTextActor:
    """Add a text with its upper left corner at (x, y), as shares of the viewport."""
    actor = vtkTextActor()
    actor.SetInput(literal(text))
    actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
    actor.SetPosition(x, y)
    _style(actor.GetTextProperty(), size).SetVerticalJustificationToTop()
    renderer.AddViewProp(actor)
    return actor


def _style(style: Any, size: int) -> Any:
    style.SetColor(INK)
    style.SetFontSize(size)
    style.BoldOff()
    style.ItalicOff()
    style.ShadowOff()
    return style


class Viewer:
    """A plotter that shows a `view` of a result. `reading` is the value last clicked on."""

    builder: SceneBuilder
    scene: Scene

    def __init__(self, **options: Any) -> None:
        self.plotter = new_plotter(**options)
        self.view, self.reading = View(), ""
        self.on_click: Callable[[int, int], None] = self.read_at
        self._actors: list[Any] = []
        self._pressed: tuple[int, int] | None = None
        self._caption = text_actor(self.plotter.renderer, 0.015, 0.985, 16)
        self._caption.GetTextProperty().SetLineSpacing(1.25)
        self._bar = self._color_bar()
        self._bar_title = text_actor(self.plotter.renderer, 0.5, 0.098, 16)
        self._bar_title.GetTextProperty().SetJustificationToCentered()
        for text in (self._caption, self._bar_title):
            text.GetTextProperty().SetBackgroundColor(1, 1, 1)
            text.GetTextProperty().SetBackgroundOpacity(0.9)
        self.plotter.add_axes(xlabel="x", ylabel="y", zlabel="z", viewport=(0.85, 0, 1, 0.2))
        if interactor := self.plotter.iren:
            interactor.interactor.AddObserver("LeftButtonPressEvent", self._press, 1.0)
            interactor.interactor.GetInteractorStyle().AddObserver(
                "EndInteractionEvent", self._release
            )

    def open(self, builder: SceneBuilder, view: View) -> None:
        self.builder = builder
        self._show(view)
        self.reset_camera()

    def change(self, **changes: Any) -> None:
        self._show(self.view.model_copy(update=changes))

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
        width, height = self.plotter.renderer.GetSize()
        aim(self.plotter, Camera.fit(self.scene.extent, (width, height), self.scene.is_plane))
        self.plotter.camera.parallel_scale *= 1.27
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
        picker, self.reading = vtkCellPicker(), ""
        picker.SetTolerance(1e-6)
        if picker.Pick(x, y, 0, self.plotter.renderer):
            layer = self.scene.layers[self._actors.index(picker.GetActor())]
            assert layer.values is not None
            wanted, value = self.builder.quantity(self.view), layer.values[picker.GetPointId()]
            self.reading = f"{wanted.title}: {value:.4g} {wanted.unit}"
            if not self.view.deformation:
                world = self.builder.field.placement.direction @ layer.points[picker.GetPointId()]
                self.reading += f" at ({', '.join(f'{part:.5g}' for part in world)}) mm"
        self._write_caption()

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
        window, renderer = self.plotter.render_window, self.plotter.renderer
        window.Render()
        return Image.fromarray(read_pixels(window, renderer.GetOrigin(), renderer.GetSize()))

    def _show(self, view: View) -> None:
        self.scene = scene = self.builder.scene(view)
        self.view, self.reading, renderer = view, "", self.plotter.renderer
        for actor in self._actors:
            renderer.RemoveViewProp(actor)
        self._actors = add_layers(self.plotter, scene)
        for row, (name, color) in enumerate(scene.legend):
            entry = text_actor(renderer, 0.015, 0.06 + 0.035 * (len(scene.legend) - row), 16, name)
            entry.GetTextProperty().SetColor(pv.Color(color).float_rgb)
            entry.GetTextProperty().BoldOn()
            self._actors.append(entry)
        scale = scene.scale
        title = scene.label
        if scale.clips_low or scale.clips_high:
            title += f"; values run from {scale.minimum:.4g} to {scale.maximum:.4g}"
        self._bar_title.SetInput(literal(title))
        self._bar.SetLookupTable(lookup_table(scale))
        self._bar.SetCustomLabels(pv.convert_array(scale.ticks, deep=True))
        self._bar.VisibilityOn()
        self._write_caption()
        renderer.ResetCameraClippingRange()

    def _write_caption(self) -> None:
        size = " x ".join(f"{edge:.3g}" for edge in self.builder.size) + " mm"
        lines = [", ".join(filter(None, [self.scene.title, size])), *self.scene.notes, self.reading]
        self._caption.SetInput(literal("\n".join(filter(None, lines))))

    def _color_bar(self) -> vtkScalarBarActor:
        bar = vtkScalarBarActor()
        bar.SetOrientationToHorizontal()
        bar.SetPosition(0.22, 0.015)
        bar.SetPosition2(0.56, 0.05)
        bar.SetLabelFormat("{:g}" if "{" in bar.GetLabelFormat() else "%g")  # VTK 9.6 changed
        bar.SetTextPositionToPrecedeScalarBar()
        bar.SetTextPad(3)
        bar.SetBarRatio(0.4)
        bar.DrawBackgroundOn()
        bar.GetBackgroundProperty().SetColor(1, 1, 1)
        bar.UnconstrainedFontSizeOn()
        bar.UseCustomLabelsOn()
        bar.VisibilityOff()
        bar.SetMaximumNumberOfColors(256)
        _style(bar.GetLabelTextProperty(), 14)
        self.plotter.renderer.AddViewProp(bar)
        return bar

    def _press(self, interactor: Any, _: str) -> None:
        self._pressed = interactor.GetEventPosition()

    def _release(self, *_: Any) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed and np.allclose(pressed, self.plotter.iren.interactor.GetEventPosition(), 0, 3):
            self.on_click(*pressed)


def _encoded(frames: list[Image.Image], kind: str, **options: Any) -> bytes:
    file = io.BytesIO()
    frames[0].save(file, kind, **options)
    return file.getvalue()
