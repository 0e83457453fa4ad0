"""The controls of the viewer in the page."""

import asyncio
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from scanfem.api.pictures import FILES
from scanfem.api.result import builder_of, load
from scanfem.base.errors import ScanfemError
from scanfem.base.view_settings import View
from scanfem.results.folder import REPORT
from scanfem.results.headlines import PEAKS, headlines
from scanfem.results.summary import load_in_words
from scanfem.view.report.charts import curve_address
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.comparison import names_of
from scanfem.view.viewer.menu import COLORMAPS, family_of, field_menu
from scanfem.view.viewer.viewer import Viewer

_STATE = ("result", "shown", "setup", "form", "slices", "checked", "progress", "listing", "drag")


class ResultPage:
    """Connects the page's controls to a viewer. `send_image` updates the browser's picture."""

    def __init__(self, server: Any, viewer: Viewer, send_image: Callable[[], None]) -> None:
        self.state, self.viewer, self.send_image = server.state, viewer, send_image
        self.folders: list[str] = []
        self._wholes: Sequence[SceneBuilder] = ()  # while a zoom is shown
        self.state.update({"page": "", "error": ""} | dict.fromkeys(_STATE))
        self.state.client_only("drag")
        actions: dict[str, Callable[..., None]] = {
            "show": self._show,
            "clip": self._clip,
            "case": viewer.show_case,
            "hot_spot": viewer.step_hot_spot,
            "reset_camera": viewer.reset_camera,
            "leave_zoom": lambda: self._open(self._wholes, View()),
            "alone": self._alone,
        }
        for name, action in actions.items():
            server.trigger(name)(partial(self._do, action))
        server.trigger("picture")(viewer.picture)
        server.trigger("animation")(viewer.animation)
        server.trigger("zoom")(self._zoom)
        server.trigger("file")(self._file)
        viewer.on_click = partial(self._do, viewer.read_at)

    def open(self, folders: list[str], view: View | None = None, case: str | None = None) -> None:
        """One result, or two side by side."""
        results = [load(folder).case(case) if case else load(folder) for folder in folders]
        self._open([builder_of(result) for result in results], view or View())
        self.folders = folders
        self._publish()

    def _open(self, builders: Sequence[SceneBuilder], view: View) -> None:
        self.viewer.open(builders, view)
        self._wholes, first, names = (), builders[0], names_of(builders)
        reports = [builder.solution.report for builder in builders]
        rows = [{line.name: line._asdict() for line in headlines(report)} for report in reports]
        self.menu = field_menu(*(builder.field for builder in builders))
        self.state.trame__title, self.state.page = f"{first.name} - scanfem", "result"
        self.state.result = {
            "name": " and ".join(dict.fromkeys(each.name or "A solid" for each in builders)),
            "columns": names,
            "loads": [load_in_words(report) for report in reports],
            "headlines": [
                (name, [row.get(name) for row in rows])
                for name in dict.fromkeys(name for row in rows for name in row)
            ],
            "warnings": [
                f"{name}: " * (len(names) > 1) + text
                for name, report, row in zip(names, reports, rows, strict=True)
                for text in report.warnings
                if not any(text in line["doubt"] for line in row.values())
            ],
            "peaks": PEAKS if reports[0].peaks else "",
            "curves": [curve_address(report) for report in reports],
            "menu": self.menu,
            "colormaps": list(dict.fromkeys(filter(None, [*COLORMAPS, view.colormap]))),
            "cases": [n for n in first.solution.cases if n in builders[-1].solution.cases],
            "files": {name: ending for name, (ending, _) in FILES.items()},
            "largest_deformation": first.largest_deformation,
            "hot_spots": len(first.hot_spots),
        }

    def _alone(self) -> None:
        self._open(self.viewer.builders[:1], self.viewer.view)
        self.folders = self.folders[:1]

    def _show(self, changes: dict[str, Any]) -> None:
        self.viewer.change(**dict.fromkeys(changes) | View.checked(changes).given())

    def _clip(self, axis: int | None, share: float | None = None) -> None:
        if axis is None:
            self.viewer.change(clip=None, show_grid=False, hot_spot=None)
        elif share is None:
            self.viewer.change(clip=(axis, None))
        else:
            self.viewer.clip_at(axis, share)

    async def _zoom(self) -> None:
        if self.viewer.spot is None:
            return
        (number, point), wholes = self.viewer.spot, self.viewer.builders
        if zoomed := await self._in_thread(wholes[number].zoomed, point):
            with self.state:
                self._open([zoomed], View(hot_spot=1))
                self._wholes = wholes
                self._publish()

    async def _file(self, name: str, number: int) -> bytes | None:
        """The content of one of `FILES`, for a result that is shown."""
        stored = Path(self.folders[number]) / REPORT
        if name == "report" and not self._wholes and os.access(stored, os.R_OK):
            return stored.read_bytes()
        builder, field = self.viewer.builders[number], self.viewer.view.field
        content: bytes | None = await self._in_thread(FILES[name][1], builder, field)
        return content

    async def _in_thread(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """None if it fails, and the page then says why."""
        try:
            return await asyncio.to_thread(work, *arguments)
        except ScanfemError as error:
            with self.state:
                self.state.error = str(error)
            return None

    def _do(self, action: Callable[..., None], *arguments: Any) -> None:
        with self.state:
            try:
                action(*arguments)
                self.state.error = ""
            except ScanfemError as error:
                self.state.error = str(error)
            self._publish()

    def _publish(self) -> None:
        viewer, view = self.viewer, self.viewer.view
        family, plane = family_of(view.field, self.menu), viewer.builder.plane(view)
        self.state.shown = view.model_dump(exclude={"clip"}) | {
            "family": family,
            "field": view.field or next(iter(self.menu[family].values())),
            "ends": f"{viewer.scene.scale.low:g},{viewer.scene.scale.high:g}",
            "unit": viewer.builder.quantity(view).unit,
            "axis": plane and plane.axis,
            "share": viewer.clip_share,
            "case": viewer.builder.case,
            "reading": viewer.reading,
            "can_zoom": bool(viewer.spot) and "von_mises" in viewer.builder.field.quantities,
            "is_zoom": bool(self._wholes),
            "folders": self.folders,
        }
        self.send_image()
