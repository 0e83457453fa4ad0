"""`scanfem zoom`"""

from pathlib import Path

import click

import scanfem
from scanfem.base.errors import InputError
from scanfem.cli.help import SectionedCommand
from scanfem.cli.run import output_options, solve_and_save
from scanfem.results.folder import check_destination


@click.command(cls=SectionedCommand)
@click.argument("folder", metavar="RESULT")
@click.option("--hot-spot", type=int, metavar="N", help="By default the worst not at a support.")
@click.option("--at", metavar="X,Y,Z", help="A position in mm, in place of a hot spot.")
@click.option("--case", metavar="NAME", help="Of a homogenisation, such as xy; by default zz.")
@output_options
def zoom(
    folder: str,
    hot_spot: int | None,
    at: str | None,
    case: str | None,
    output: str,
    no_pictures: bool,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Solve a small box of RESULT again on a much finer grid, for its peak stress."""
    if Path(output).resolve() == Path(folder).resolve():
        raise InputError("A zoom would replace the result that it is made from: give another -o.")
    check_destination(Path(output), overwrite)
    whole = scanfem.load(folder)
    whole = whole.case(case) if case else whole
    solve_and_save(lambda: whole.zoom(hot_spot, at=at), output, no_pictures, overwrite, quiet)
