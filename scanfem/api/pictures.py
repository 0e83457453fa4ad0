"""The files of a result folder that are for looking at."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanfem.analyses.report import Report
from scanfem.analyses.solution import Solution
from scanfem.base.atomic import sync_file
from scanfem.base.errors import PictureError
from scanfem.base.progress import stage
from scanfem.base.view_settings import Colors, View
from scanfem.fields.tensors import ElasticProperties
from scanfem.results.folder import DIRECTIONS, FLUX_PICTURE, PICTURE, REPORT, SETUP, SURFACE
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import using_threads
from scanfem.view.picture.drawing import draw
from scanfem.view.picture.process import drawing_soon
from scanfem.view.scene.builder import SceneBuilder

if TYPE_CHECKING:
    import pyvista

    from scanfem.view.viewer.panel import Files

_LABELS = {
    "conductivity_tensor": "Conductivity (the unit given)",
    "diffusivity_tensor": "Relative diffusivity",
    "permeability_tensor": "Permeability (m²)",
}


def save_pictures(
    solution: Solution, folder: Path, seconds: dict[str, float], threads: int | None, colors: Colors
) -> list[str]:
    """Return warnings: without OpenGL, all else is still written."""
    field, warnings = solution.field, []
    whole = folder / (PICTURE if "von_mises" in field.quantities else FLUX_PICTURE)
    opened = folder / "cut.png"
    cut = View.checked(
        {
            "clip": "y" if field.mesh.grid.dimension == 3 else None,
            "show_loads": True,
            **dict(colors),
        }
    )
    with drawing_soon(), ThreadPoolExecutor(2) as pool:
        with stage("surface", seconds):
            builder = SceneBuilder(solution, threads)
            scenes = {
                whole: builder.scene(View.checked(dict(colors))),
                opened: builder.scene(cut)._replace(oversampling=1),
            }
            drawing = pool.submit(draw, scenes)  # its process runs beside all that follows

            from scanfem.results.export.surface import build_surface

            with using_threads(threads):
                surface = build_surface(field.mesh, field.placement, field)
            writing = pool.submit(_write_surface, surface, folder / SURFACE)
            del surface
        with stage("report", seconds):
            from scanfem.view.report.page import ReportPage

            page = ReportPage(builder, scenes[whole])
            if page.setup:
                (folder / SETUP).write_bytes(page.setup)
            directions = _draw_directions(solution.report, folder / DIRECTIONS)
        with stage("picture", seconds):
            writing.result()
            try:
                drawing.result()
            except PictureError as error:
                whole.unlink(missing_ok=True)
                warnings.append(f"The result was saved without {whole.name}. {error}")
    page.write(folder / REPORT, [] if warnings else list(scenes), directions, warnings)
    opened.unlink(missing_ok=True)
    return warnings


def _write_surface(surface: "pyvista.PolyData", path: Path) -> None:
    from scanfem.results.export.vtk_files import write_mesh

    write_mesh(surface, path)
    sync_file(path)  # the folder would wait for it later, with nothing else to do


def _report_file(builder: SceneBuilder, _: str | None) -> bytes:
    with tempfile.TemporaryDirectory(prefix="scanfem-") as folder:
        save_pictures(builder.solution, Path(folder), {}, builder.threads, Colors())
        return (Path(folder) / REPORT).read_bytes()


def _exported(ending: str, builder: SceneBuilder, field: str | None) -> bytes:
    from scanfem.results.export.formats import exporter_for
    from scanfem.results.export.voxel_files import exported_quantity

    with tempfile.TemporaryDirectory(prefix="scanfem-") as folder, using_threads(builder.threads):
        path = Path(folder) / f"export{ending}"
        exporter_for(path)(builder.field, exported_quantity(field, builder.field), path)
        return path.read_bytes()


# What a viewer offers to save.
FILES: "Files" = {"report": (".html", _report_file)} | {
    ending: (ending, partial(_exported, ending)) for ending in (".vtu", ".vtp", ".nii.gz", ".stl")
}


def _draw_directions(report: Report, path: Path) -> Path | None:
    """Return the path, if the report has a property that depends on the direction."""
    along: Callable[[Array], Array]
    if isinstance(report, ElasticProperties) and report.engineering_constants:
        along, label = report.youngs_modulus_along, "Young's modulus (MPa)"
    elif len(getattr(report, "principal_axes", None) or ()) == 3:
        tensor, label = np.array(getattr(report, report.marker)), _LABELS[report.marker]
        if not tensor.any():
            return None

        def along(directions: Array) -> Array:
            return np.einsum("...i,ij,...j", directions, tensor, directions)

    else:
        return None
    from scanfem.view.report.directions import draw_directions

    draw_directions(along, label, path)
    return path
