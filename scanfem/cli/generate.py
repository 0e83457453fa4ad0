"""`scanfem generate`"""

from pathlib import Path
from typing import Any, get_args

import click

from scanfem.base.structure_settings import Kind, StructureSettings
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import settings_options


@click.command(cls=SectionedCommand)
@click.argument("kind", type=click.Choice(get_args(Kind), case_sensitive=False))
@click.option("-o", "--output", required=True, metavar="FILE", help="A TIFF file.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@settings_options(StructureSettings, but=("kind",))
def generate(output: str, overwrite: bool, **options: Any) -> None:
    """Make a periodic structure, for a study with no scan."""
    from scanfem.api.generation import write_structure

    write_structure(StructureSettings.checked(options), Path(output), overwrite)
    click.echo(f"Saved {output!r}")
