"""The controls on the left of the viewer's window."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from vtkmodules.vtkInteractionWidgets import vtkSliderRepresentation2D, vtkSliderWidget
from vtkmodules.vtkRenderingCore import vtkRenderer

from scanfem.base.atomic import replacing
from scanfem.base.errors import ScanfemError
from scanfem.base.view_settings import View
from scanfem.results.headlines import headlines
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.viewer.menu import COLORMAPS, family_of, field_menu
from scanfem.view.viewer.pane import INK, text_actor
from scanfem.view.viewer.viewer import Viewer

SIZE = [1280, 780]
WIDTH = 0.235  # of the window's width
_ROW = 1 / 28  # of its height
_ACCENT = (0.0, 0.36, 0.66)
_WRAP = 44  # characters of a message

# By name: a file's ending, and what gives its content for a result and the name of a field.
Files = Mapping[str, tuple[str, Callable[[SceneBuilder, str | None], bytes]]]
Button = tuple[str, bool, Callable[[], None]]  # its text, whether it is on, and its action


class Panel:
    """Rows of words to click on. It is drawn anew after each change."""

    def __init__(self, viewer: Viewer, files: Files) -> None:
        self.viewer, self.files, self.message = viewer, files, ""
        self.renderer = vtkRenderer()
        self.renderer.SetViewport(0, 0, WIDTH, 1)
        self.renderer.SetBackground(0.94, 0.95, 0.96)
        viewer.plotter.render_window.AddRenderer(self.renderer)
        self.buttons: dict[str, tuple[Any, Callable[[], None] | None]] = {}
        self.clip = self._slider(15, self._move_clip)
        self.deformation = self._slider(17.1, self._deform)
        viewer.on_click = self._click
        self._draw()

    @property
    def builder(self) -> SceneBuilder:
        return self.viewer.builder

    def _draw(self) -> None:
        for actor, _ in self.buttons.values():
            self.renderer.RemoveViewProp(actor)
        self.buttons.clear()
        viewer, view, plane = self.viewer, self.viewer.view, self.builder.plane(self.viewer.view)

        def choice(name: str, is_on: bool, **changes: Any) -> Button:
            return name, is_on, partial(viewer.change, **changes)

        menu = field_menu(*(builder.field for builder in viewer.builders))
        family = family_of(view.field, menu)
        self._heading(0, "Field")
        self._row(1, *(choice(n, n == family, field=next(iter(menu[n].values()))) for n in menu))
        chosen = view.field or next(iter(menu[family].values()))
        self._row(8.2, *(choice(n, f == chosen, field=f) for n, f in menu[family].items() if n))
        self._heading(9.6, "Colours")
        scale, names = viewer.scene.scale, {"auto": None} | {name: name for name in COLORMAPS[:3]}
        self._row(10.6, *(choice(n, c == view.colormap, colormap=c) for n, c in names.items()))
        factors = {"keep": 1, "narrower": 0.5, "wider": 2}
        ranges = {name: (f * scale.low, f * scale.high) for name, f in factors.items()}
        automatic = choice("auto", not view.range, range=None)
        self._row(11.6, automatic, *(choice(n, False, range=r) for n, r in ranges.items()))
        self._heading(13, "Cut open")
        axes = (
            choice(n, bool(plane and plane.axis == a), clip=(a, None)) for a, n in enumerate("xyz")
        )
        whole = choice("no", not plane, clip=None, show_grid=False, hot_spot=None)
        self._row(14, whole, *axes, choice("flip", view.flip, flip=not view.flip))
        self._heading(16, f"Deformation: {view.deformation:.3g} times")
        self._heading(18, "Show")
        switches = {name: getattr(view, f"show_{name}") for name in ("scan", "grid", "loads")}
        self._row(19, *(choice(n, on, **{f"show_{n}": not on}) for n, on in switches.items()))
        if cases := self.builder.solution.cases:
            self._heading(20.3, "Load case")
            shown = self.builder.case
            self._row(21.3, *((n, n == shown, partial(viewer.show_case, n)) for n in cases))
        elif self.builder.hot_spots:
            self._heading(20.3, "Hot spots")
            steps = {"previous": -1, "next": 1}
            buttons = [(n, False, partial(viewer.step_hot_spot, s)) for n, s in steps.items()]
            self._row(21.3, *buttons, *[("zoom here", False, self._zoom)] * bool(viewer.spot))
        self._heading(22.6, "Save")
        files = {"picture": (".png", viewer.picture), "animation": (".gif", viewer.animation)}
        for name, (ending, make) in self.files.items():
            files[name] = ending, partial(make, self.builder, view.field)
        self._row(23.6, *((name, False, partial(self._save, *how)) for name, how in files.items()))
        message = textwrap.fill(self.message or "Drag to turn. Click to read a value.", _WRAP)
        self._put(0.06, 25.4, message, 12, None)
        self.clip.GetRepresentation().SetValue(viewer.clip_share)
        self.deformation.GetRepresentation().SetValue(
            view.deformation / (self.builder.largest_deformation or 1)
        )

    def _put(
        self, x: float, row: float, text: str, size: int, action: Callable[[], None] | None
    ) -> Any:
        actor = text_actor(self.renderer, x, 0.985 - row * _ROW, size, text)
        self.buttons[f"{row} {text}"] = actor, action
        return actor

    def _heading(self, row: float, text: str) -> None:
        self._put(0.06, row, text, 16, None).GetTextProperty().BoldOn()

    def _row(self, row: float, *choices: Button) -> None:
        """What does not fit goes on in the next row."""
        x = 0.07
        for name, is_on, action in choices:
            actor, extent = self._put(x, row, f" {name} ", 14, action), [0.0, 0.0]
            style = actor.GetTextProperty()
            style.SetColor((1, 1, 1) if is_on else _ACCENT)
            style.SetBackgroundColor(_ACCENT if is_on else (1, 1, 1))
            style.SetBackgroundOpacity(1)
            actor.GetSize(self.renderer, extent)
            width = (extent[0] + 6) / self.renderer.GetSize()[0]
            if x + width > 1:
                x, row = 0.07, row + 1
                actor.SetPosition(x, 0.985 - row * _ROW)
            x += width

    def _slider(self, row: float, moved: Callable[[float], None]) -> vtkSliderWidget:
        style = vtkSliderRepresentation2D()
        for end, x in ((style.GetPoint1Coordinate(), 0.07), (style.GetPoint2Coordinate(), 0.93)):
            end.SetCoordinateSystemToNormalizedDisplay()
            end.SetValue(x * WIDTH, 0.975 - row * _ROW)
        style.SetTubeWidth(0.007)
        style.SetSliderWidth(0.025)
        style.SetSliderLength(0.04)
        style.SetEndCapLength(0)
        style.ShowSliderLabelOff()
        style.GetTubeProperty().SetColor(0.7, 0.72, 0.75)
        style.GetSliderProperty().SetColor(_ACCENT)
        style.GetSelectedProperty().SetColor(INK)
        slider = vtkSliderWidget()
        slider.SetInteractor(self.viewer.plotter.iren.interactor)
        slider.SetDefaultRenderer(self.renderer)
        slider.SetRepresentation(style)
        slider.SetAnimationModeToJump()
        slider.AddObserver(
            "EndInteractionEvent", lambda *_: self._do(partial(moved, style.GetValue()))
        )
        slider.EnabledOn()
        return slider

    def _move_clip(self, share: float) -> None:
        axis = self.viewer.view.clip[0] if self.viewer.view.clip else 1
        self.viewer.clip_at(axis, share)

    def _deform(self, share: float) -> None:
        self.viewer.change(deformation=float(f"{share * self.builder.largest_deformation:.2g}"))

    def _zoom(self) -> None:
        assert self.viewer.spot is not None
        number, point = self.viewer.spot
        builder = self.viewer.builders[number].zoomed(point)
        self.viewer.open([builder], View(hot_spot=1))
        name, value, unit, doubt = headlines(builder.solution.report)[0]
        self.message = f"{name}: {value} {unit}. {doubt}"

    def _save(self, ending: str, make: Callable[[], bytes]) -> None:
        names = (Path(f"scanfem_{number}{ending}") for number in count(1))
        path = next(name for name in names if not name.exists())
        try:
            with replacing(path) as draft:
                draft.write_bytes(make())
            self.message = f"Saved {path} in the working folder."
        except OSError as error:
            self.message = f"Cannot save here: {error.strerror}."

    def _click(self, x: int, y: int) -> None:
        if x > self.renderer.GetSize()[0]:
            self._do(partial(self.viewer.read_at, x, y))
            return
        for actor, action in self.buttons.values():
            left, top = actor.GetPositionCoordinate().GetComputedDisplayValue(self.renderer)
            extent = [0.0, 0.0]
            actor.GetSize(self.renderer, extent)
            if (
                action
                and left - 3 <= x <= left + extent[0] + 3
                and top - extent[1] - 4 <= y <= top + 4
            ):
                self._do(action)
                return

    def _do(self, action: Callable[[], None]) -> None:
        self.message = ""
        try:
            action()
        except ScanfemError as error:
            self.message = str(error)
        self._draw()
        self.viewer.plotter.render_window.Render()
