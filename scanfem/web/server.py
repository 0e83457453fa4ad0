"""Starts the page's server, on this machine alone."""

import os
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import pyvista as pv
from trame.app import get_server
from trame.ui.html import DivLayout
from trame.widgets import client, html
from trame.widgets.vtk import VtkRemoteView

from scanfem.base.errors import InputError
from scanfem.view.picture.process import has_display
from scanfem.view.viewer.viewer import Viewer
from scanfem.web.chooser import ChooserPage
from scanfem.web.guard import guard
from scanfem.web.results import ResultPage
from scanfem.web.setup import SetupPage

_HOST = "127.0.0.1"
_BUSY = '<div id="busy" role="status" v-if="trame__busy">Working…</div>'


@contextmanager
def _without_trame_options() -> Iterator[None]:
    """Hide the command line and trame's variables, from which it could take another host."""
    arguments, hidden = sys.argv, _pop_trame_variables()
    sys.argv = arguments[:1]
    os.environ["WSLINK_READY_MSG"] = ""
    try:
        yield
    finally:
        sys.argv = arguments
        _pop_trame_variables()  # trame sets some itself
        os.environ.update(hidden)


def _pop_trame_variables() -> dict[str, str]:
    names = [name for name in os.environ if name.startswith(("TRAME_", "WSLINK_"))]
    return {name: os.environ.pop(name) for name in names}


class Pages(NamedTuple):
    """Each has a method `open`, which brings it to the front."""

    chooser: ChooserPage
    setup: SetupPage
    results: ResultPage


def serve(
    start: Callable[[Pages], object], output: str | None, port: int, announce: Callable[[str], None]
) -> None:
    """Call `start` to open a page, `announce(address)`, and serve until Ctrl-C.

    `output` is the folder for a run's result.
    """
    has_display()  # raises if the machine cannot draw at all
    with _without_trame_options(), pv.vtk_verbosity("off"):
        server, token = get_server("scanfem", client_type="vue3"), secrets.token_hex(20)
        viewer = Viewer(off_screen=True, window_size=[1000, 760])
        canvas = VtkRemoteView(
            viewer.plotter.render_window,
            trame_server=server,
            interactive_ratio=0.7,
            still_quality=95,
        )
        results = ResultPage(server, viewer, canvas.update)
        setup = SetupPage(server, results, output)
        start(Pages(ChooserPage(server, setup, results), setup, results))
        parts = files("scanfem.web")
        with DivLayout(server):
            client.Style((parts / "page.css").read_text("utf-8"))
            pages = "".join((parts / f"{name}.html").read_text("utf-8") for name in Pages._fields)
            html.Div(_BUSY + pages.replace("<canvas/>", canvas.html))

        check = guard(token, lambda: Path(server.server_options.content) / "index.html")
        server.controller.on_server_bind.add(lambda bound: bound.app.middlewares.insert(0, check))
        server.controller.on_server_ready.add(
            lambda **_: announce(f"http://{_HOST}:{server.port}/?token={token}")
        )
        try:
            server.start(
                port,
                open_browser=False,
                show_connection_info=False,
                timeout=0,
                host=_HOST,
                backend="aiohttp",
            )
        except OSError as error:
            raise InputError(
                f"Cannot listen on the port {port} ({error.strerror}): give another --port."
            ) from error
