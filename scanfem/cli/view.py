"""`scanfem view`"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import scanfem
from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.base.view_settings import View
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import settings_options
from scanfem.results.folder import RESULT_JSON

if TYPE_CHECKING:
    from scanfem.web.server import Pages


@click.command(cls=SectionedCommand)
@click.argument("paths", nargs=-1, metavar="[DIR [DIR] | SCAN]")
@click.option("--web", is_flag=True, help="Serve the viewer to a browser on this machine.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="For --web; by default a free one."
)
@click.option("--screenshot", metavar="FILE", help="Write a PNG file, with no display.")
@click.option("--animation", metavar="FILE", help="Write a GIF file, with no display.")
@click.option("--case", metavar="NAME", help="Of a homogenisation, such as xy; by default zz or z.")
@settings_options(View)
@click.option("-o", "--output", metavar="DIR", help="For a SCAN: the folder for its result.")
@settings_options(ScanSettings)
def view(
    paths: tuple[str, ...],
    web: bool,
    port: int,
    screenshot: str | None,
    animation: str | None,
    case: str | None,
    output: str | None,
    **options: Any,
) -> None:
    """Look at a result, or at two side by side.

    With --web, also take a SCAN to a result in the browser; or name nothing, and choose there.
    """
    typed = {name: value for name, value in options.items() if value}
    of_scan = {name: typed.pop(name) for name in ScanSettings.model_fields if name in typed}
    shown = View.checked(typed)
    if web and (screenshot or animation):
        raise InputError("A page saves its own pictures: give --web or a file, not both.")
    if len(paths) > 2:
        raise InputError("At most two results are shown side by side: leave out the others.")
    scans = [path for path in paths if not (Path(path) / RESULT_JSON).is_file()]
    if scans and not (web and len(paths) == 1):
        raise InputError(
            f"{scans[0]!r} holds no {RESULT_JSON}: give a result's folder, or add --web for a scan."
        )
    serve = partial(_serve, output, port)
    if scans:
        serve(lambda pages: pages.setup.open(scans[0], of_scan))
        return
    if not paths:
        if not web or of_scan or typed:
            raise InputError("Nothing is named: give a result's folder, or --web alone to choose.")
        serve(lambda pages: pages.chooser.open())
        return
    if of_scan or output:
        name = next(iter(of_scan), "output").replace("_", "-")
        raise InputError(f"{paths[0]!r} is a result, and --{name} is for a scan: leave it out.")
    if web:
        serve(lambda pages: pages.results.open(list(paths), shown, case))
        return
    results = [scanfem.load(path).case(case) if case else scanfem.load(path) for path in paths]
    beside = results[1] if len(results) > 1 else None
    results[0].plot(screenshot=screenshot, animation=animation, beside=beside, **typed)
    for file in filter(None, (screenshot, animation)):
        click.echo(f"Saved {file!r}")


def _serve(output: str | None, port: int, start: Callable[["Pages"], object]) -> None:
    from scanfem.web.server import serve

    def announce(address: str) -> None:
        click.echo(f"Open {address} in a browser. Ctrl-C stops the server.")

    serve(start, output, port, announce)
