"""One result's part of a viewer: its actors, its caption and its colour bar."""

from typing import Any

import pyvista as pv
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkCellPicker, vtkTextActor

from scanfem.runtime.kernels import Array
from scanfem.view.picture.actors import add_layers, lookup_table
from scanfem.view.scene.scene import Scene

INK = (0.13, 0.13, 0.13)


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


class Pane:
    """A renderer that shows a scene."""

    scene: Scene

    def __init__(self, renderer: Any) -> None:
        self.renderer, self._actors = renderer, list[Any]()
        self._caption = text_actor(renderer, 0.015, 0.985, 16)
        self._caption.GetTextProperty().SetLineSpacing(1.25)
        self._bar = _color_bar()
        renderer.AddViewProp(self._bar)
        self._bar_title = text_actor(renderer, 0.5, 0.068, 16)
        self._bar_title.GetTextProperty().SetJustificationToCentered()
        self._bar_title.GetTextProperty().SetVerticalJustificationToBottom()
        for text in (self._caption, self._bar_title):
            text.GetTextProperty().SetBackgroundColor(1, 1, 1)
            text.GetTextProperty().SetBackgroundOpacity(0.9)
        # Panes share a camera, and each needs the depth of its own specimen.
        renderer.AddObserver("StartEvent", lambda own, _: own.ResetCameraClippingRange())

    def show(self, scene: Scene, shift: Array) -> None:
        """With the specimen moved by `shift`, in mm."""
        self.scene, renderer, scale = scene, self.renderer, scene.scale
        for actor in self._actors:
            renderer.RemoveViewProp(actor)
        self._actors = add_layers(renderer, scene)
        for actor in self._actors:
            actor.SetPosition(shift)
        for row, (name, color) in enumerate(scene.legend):
            entry = text_actor(renderer, 0.015, 0.14 + 0.035 * (len(scene.legend) - row), 16, name)
            entry.GetTextProperty().SetColor(pv.Color(color).float_rgb)
            entry.GetTextProperty().BoldOn()
            self._actors.append(entry)
        title = scene.label
        if scale.clips_low or scale.clips_high:
            title += (
                f"\nClipped: what is drawn runs from {scale.minimum:.4g} to {scale.maximum:.4g}"
            )
        self._bar_title.SetInput(literal(title))
        self._bar.SetLookupTable(lookup_table(scale))
        self._bar.SetCustomLabels(pv.convert_array(scale.ticks, deep=True))
        self._bar.VisibilityOn()

    def write(self, lines: list[str]) -> None:
        """The caption."""
        self._caption.SetInput(literal("\n".join(filter(None, lines))))

    def pick(self, x: int, y: int) -> tuple[float, Array] | None:
        """The value and the point of the scene under a pixel."""
        picker = vtkCellPicker()
        picker.SetTolerance(1e-6)
        if not (self.renderer.IsInViewport(x, y) and picker.Pick(x, y, 0, self.renderer)):
            return None
        layer = self.scene.layers[self._actors.index(picker.GetActor())]
        assert layer.values is not None
        return layer.values[picker.GetPointId()], layer.points[picker.GetPointId()]


def _color_bar() -> vtkScalarBarActor:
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
    return bar
