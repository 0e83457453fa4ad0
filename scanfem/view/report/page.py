"""report.html: one file that opens offline, and prints."""

import base64
import io
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from scanfem.analyses.report import SpecimenReport
from scanfem.base.notebook import as_address
from scanfem.results.headlines import PEAKS, headlines
from scanfem.results.methods_text import methods_text
from scanfem.results.summary import summary_rows
from scanfem.view.report.charts import charts, curve_address
from scanfem.view.report.html import figure_address, filled
from scanfem.view.report.preview import slices_figure
from scanfem.view.report.setup import setup_figure
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.scene import Scene


class ReportPage:
    """What needs no rendered picture is made at once, so that rendering can go on meanwhile."""

    def __init__(self, builder: SceneBuilder, scene: Scene) -> None:
        self.report = report = builder.solution.report
        methods, sources = methods_text(report)
        self.setup = _setup(builder)
        self.parts = {
            "setup": self.setup and as_address(self.setup),
            "name": builder.name or "A solid",
            "report": report,
            "headlines": headlines(report),
            "peaks": PEAKS if report.peaks else "",
            "rows": summary_rows(report),
            "slices": _slices(builder),
            "charts": figure_address(charts(report), 130),
            "curve": curve_address(report),
            "model": _model(scene),
            "methods": methods,
            "sources": sources,
            "settings": [(n, _as_text(v)) for n, v in report.settings.items() if v is not None],
        }

    def write(
        self, path: Path, pictures: list[Path], directions: Path | None, warnings: list[str]
    ) -> None:
        page = filled(
            "report.html",
            pictures=[_photograph(picture) for picture in pictures],
            directions=directions and as_address(directions.read_bytes()),
            warnings=dict.fromkeys([*self.report.warnings, *warnings]),
            **self.parts,
        )
        path.write_text(page, "utf-8")


def _setup(builder: SceneBuilder) -> bytes | None:
    """As a PNG file."""
    report, field, file = builder.solution.report, builder.field, io.BytesIO()
    if not isinstance(report, SpecimenReport) or not report.setup:
        return None
    has_caps = "caps" in report.settings
    figure = setup_figure(
        field.mesh.level_set, field.materials, has_caps, field.placement, report.setup
    )
    figure.savefig(file, dpi=110, format="png")
    return file.getvalue()


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _photograph(path: Path) -> str:
    file = io.BytesIO()
    with Image.open(path) as image:
        image.convert("RGB").save(file, "jpeg", quality=88, subsampling=0)
    return as_address(file.getvalue(), "image/jpeg")


def _slices(builder: SceneBuilder) -> str | None:
    image, level_set = builder.image, builder.field.mesh.scan_level_set
    if image is None or level_set is None:
        return None
    return figure_address(slices_figure(image, level_set, None, "mm"), 100)


def _model(scene: Scene) -> dict[str, Any]:
    """The solid's layer in few bytes, as templates/model.js reads it."""
    layer, scale = scene.layers[0], scene.scale
    assert layer.normals is not None and layer.values is not None
    radius = np.linalg.norm(np.ptp(scene.bounds, axis=0)) / 2
    shares = np.nan_to_num(np.clip((layer.values - scale.low) / (scale.high - scale.low), 0, 1))
    arrays = [
        np.diff(layer.cells.ravel(), prepend=0).astype("<i4"),  # small steps compress well
        np.round(32767 * (layer.points - scene.bounds.mean(axis=0)) / radius).astype("<i2"),
        np.round(127 * layer.normals).astype("i1"),
        np.round(255 * shares).astype("u1"),
        scale.colours,
    ]
    return {
        "bytes": base64.b64encode(zlib.compress(b"".join(a.tobytes() for a in arrays), 1)).decode(),
        "corners": layer.cells.size,
        "points": len(layer.points),
        "label": scene.label,
        "stops": ", ".join("#" + bytes(colour[:3]).hex() for colour in scale.colours[::15]),
        "ticks": [
            (100 * (t - scale.low) / (scale.high - scale.low), f"{t:zg}") for t in scale.ticks
        ],
    }
