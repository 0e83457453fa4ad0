"""`scanfem info`"""

import json
from pathlib import Path
from typing import Any

import click

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings, SolidSettings
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import mask_option, read_scan, settings_options


@click.command(cls=SectionedCommand)
@click.argument("scan")
@settings_options(ScanSettings, SolidSettings)
@mask_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--preview", metavar="FILE", help="Draw three slices with the solid's outline.")
def info(scan: str, mask: str | None, as_json: bool, preview: str | None, **options: Any) -> None:
    """Show the shape, voxel size, histogram, threshold and solid fraction of SCAN."""
    settings = SolidSettings.picked(options)
    voxels = read_scan(scan, options)

    from scanfem.api.inspection import as_text, inspect
    from scanfem.api.masks import region_of

    facts, solid = inspect(voxels, settings, region_of(mask, voxels, settings.mask_labels))
    if preview:
        from scanfem.view.report.preview import draw_preview

        if solid is None:
            raise InputError(
                f"{scan!r} holds NaN or infinite values: replace them by a grey value."
            )
        rule = "segmented" if solid.threshold is None else f"threshold {solid.threshold:g}"
        draw_preview(solid, Path(preview), f"{Path(scan).name}: {rule}, blur {solid.smooth:g}")
    for warning in (solid or voxels).warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(json.dumps(facts, indent=2) if as_json else as_text(facts))
