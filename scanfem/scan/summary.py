"""The facts about a scan that `scanfem info` shows."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scanfem.base.notebook import html_table
from scanfem.scan.scan import Scan
from scanfem.scan.spacing import format_edges
from scanfem.scan.split import own_slices

_SLAB_VOXELS = 1 << 22
_PIXELS = 320  # of a picture in a notebook


def describe(scan: Scan) -> dict[str, Any]:
    """Shape, size and value statistics, fit for JSON. Lists are in x, y, z order, lengths in mm.

    NaN and infinite voxels are counted in `non_finite` and left out of the statistics.
    """
    # An axis of stride zero repeats one layer, which is enough to look at.
    distinct = scan.array[tuple(slice(None if step else 1) for step in scan.array.strides)]
    repeats = scan.array.size // distinct.size
    number = float if distinct.dtype.kind == "f" else int
    lows, highs, total, count = [], [], number(0), 0
    for slab in _finite_slabs(distinct):
        lows.append(number(slab.min()))
        highs.append(number(slab.max()))
        total += _sum(slab) * repeats
        count += slab.size * repeats
    summed = math.isfinite(total)
    return {
        "shape": list(scan.shape),
        "voxel_size": list(scan.voxel_size) if scan.voxel_size else None,
        "size": list(scan.size) if scan.size else None,
        "dtype": scan.array.dtype.name,
        "min": min(lows, default=None),
        "max": max(highs, default=None),
        "mean": total / count if count and summed else None,
        "sum": total if summed else None,
        "non_finite": scan.array.size - count,
    }


def _finite_slabs(array: np.ndarray) -> Iterator[np.ndarray]:
    step = max(1, _SLAB_VOXELS // array[0].size)
    for z in range(0, len(array), step):
        slab = array[z : z + step]
        if slab.dtype.kind == "f":
            slab = slab[np.isfinite(slab)]
        if slab.size:
            yield slab


def _sum(slab: np.ndarray) -> int | float:
    if slab.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            return float(slab.sum(dtype=np.float64))
    if slab.dtype.itemsize < 8:
        return int(slab.sum(dtype=np.int64))
    # 64-bit sums would wrap round; the sums of the two halves don't.
    return (int((slab >> 32).sum()) << 32) + int((slab & 0xFFFFFFFF).sum())


def as_html(scan: Scan) -> str:
    """For a notebook: its size, and its middle slice along z with y upwards."""
    from PIL import Image

    edges, unknown = scan.voxel_size, "unknown: give voxel_size"
    rows = [
        *(("Warning", text) for text in scan.warnings),
        ("Scan", ", ".join(filter(None, [scan.source or "an array", scan.crop]))),
        ("Voxels", " x ".join(map(str, scan.shape)) + f" (x, y, z), {scan.array.dtype}"),
        ("Voxel size", f"{format_edges(edges)} mm" if edges else unknown),
    ]
    if not len(own := own_slices(scan.array)):
        return html_table(rows)
    grey, file = np.nan_to_num(own[len(own) // 2, ::-1].astype(np.float32), posinf=0), io.BytesIO()
    size = np.multiply(scan.shape, edges or 1)[:2]
    width, height = np.ceil(_PIXELS * size / size.max()).astype(int)
    picture = Image.fromarray(np.uint8(255 * (grey - grey.min()) / (np.ptp(grey) or 1)))
    picture.resize((width, height), Image.Resampling.NEAREST).save(file, "png")
    rows.append(("Middle slice", f"values from {grey.min():g} to {grey.max():g}"))
    return html_table(rows, file.getvalue())
