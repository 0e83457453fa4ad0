"""`scanfem export`"""

import click

import scanfem
from scanfem.cli.help import SectionedCommand


@click.command(cls=SectionedCommand)
@click.argument("folder", metavar="DIR")
@click.argument("file")
@click.option("--field", metavar="NAME", help="For the formats of voxels; by default von_mises.")
@click.option("--case", metavar="NAME", help="Of a homogenisation, such as xy; by default zz or z.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@click.option(
    "--shift-half-voxel",
    is_flag=True,
    help="Move it back by half a voxel, onto a scan with no origin as ITK places that.",
)
def export(
    folder: str,
    file: str,
    field: str | None,
    case: str | None,
    overwrite: bool,
    shift_half_voxel: bool,
) -> None:
    """Write the result in DIR for another program.

    FILE ends in .nii, .nii.gz, .nrrd, .vti or .tif for a field on the scan's voxels, .vtu for the
    solid's volume, and .vtp or .stl for its surface.
    """
    result = scanfem.load(folder)
    result = result.case(case) if case else result
    result.export(file, field, overwrite=overwrite, shift_half_voxel=shift_half_voxel)
    click.echo(f"Saved {file!r}")
