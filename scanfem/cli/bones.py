"""`scanfem morphometry`, `scanfem calibrate` and `scanfem share`"""

import json
from pathlib import Path
from typing import Any

import click

import scanfem
from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings, SolidSettings
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import mask_option, read_scan, settings_options

_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def _warn(warnings: Any) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


@click.command(cls=SectionedCommand)
@click.argument("scan")
@settings_options(ScanSettings, SolidSettings)
@mask_option
@click.option(
    "--axis", type=click.Choice(list("xyz")), default="z", help="Of a shaft, for its sections."
)
@_json_option
def morphometry(scan: str, mask: str | None, axis: str, as_json: bool, **options: Any) -> None:
    """Measure BV/TV, Tb.Th, Tb.Sp, Tb.N, Conn.D, the anisotropy and the sections of SCAN."""
    from scanfem.api.solid import domain_of
    from scanfem.results.wording import morphometry_rows, table

    given = SolidSettings.picked(options).given()
    solid = scanfem.segment(read_scan(scan, options), **given, mask=mask)
    measures = solid.morphometry(axis)
    _warn(domain_of(solid).scan_solid("").warnings)
    is_lattice = (measures.get("euler_number") or 0) < -20
    if (tilt := measures.get("section_tilt") or 0) > 10 and not is_lattice:
        doubt = f"The sections are {tilt:.0f} degrees askew, so a shaft measures too large"
        _warn([f"{doubt}: run it with --align auto --morphometry."])
    click.echo(json.dumps(measures, indent=2) if as_json else table(morphometry_rows(measures)))


@click.command(cls=SectionedCommand)
@click.argument("scan")
@click.option(
    "--phantom", required=True, metavar="IMAGE", help="A label for each rod, on the scan's grid."
)
@click.option(
    "--densities",
    required=True,
    metavar="VALUES",
    help="Those of the rods in mg/ccm, by rising label.",
)
@settings_options(ScanSettings)
@_json_option
def calibrate(scan: str, phantom: str, densities: str, as_json: bool, **options: Any) -> None:
    """Find the --calibration of SCAN from the rods of a phantom."""
    line = scanfem.calibrate(read_scan(scan, options), phantom, densities)
    _warn(line.warnings)
    if as_json:
        click.echo(json.dumps(line._asdict(), indent=2))
        return
    click.echo(f"--calibration {line.slope:.7g},{line.intercept:.7g}\nR^2 = {line.r_squared:.6f}")
    click.echo("".join(f"{name.capitalize():>13}" for name in line.rods[0]))
    for rod in line.rods:
        click.echo("".join(f"{value:z13.6g}" for value in rod.values()))


@click.command(cls=SectionedCommand)
@click.argument("folder", metavar="RESULT")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the copy.")
@click.option(
    "--no-pictures", is_flag=True, help="Leave out the surface, the pictures and the report."
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier result in DIR.")
def share(folder: str, output: str, no_pictures: bool, overwrite: bool) -> None:
    """Copy RESULT without the scan's image, its path or any name from its header."""
    if Path(output).resolve() == Path(folder).resolve():  # a result of format 1 has no checksum
        raise InputError("The copy would replace the result itself: give another folder with -o.")
    _warn(scanfem.load(folder).share(output, overwrite=overwrite, pictures=not no_pictures))
    click.echo(f"Saved in {output!r}")
