"""A solid with its mirror images in the box's three far faces, which together are periodic."""

from dataclasses import replace

import numpy as np

from scanfem.geometry.formula import FormulaLevelSet
from scanfem.geometry.segmentation.solid import ScanSolid
from scanfem.geometry.shapes import Shape
from scanfem.runtime.memory import require_memory
from scanfem.scan.scan import Scan, with_array
from scanfem.scan.split import (
    Image,
    SplitImage,
    even_bounds,
    ranks_of,
)


def mirrored_image(image: Image) -> Image:
    """An image [z, y, x] with its mirror images: twice as long on each axis but a flat one."""
    widths = [(0, count if count > 1 else 0) for count in image.shape]
    if not isinstance(image, SplitImage):
        return np.pad(image, widths, "symmetric")
    bounds = even_bounds(2 * len(image), image.ranks)
    z = np.arange(*bounds[image.ranks.rank : image.ranks.rank + 2])
    own = image.fetched(np.minimum(z, 2 * len(image) - 1 - z))
    return SplitImage(np.pad(own, [(0, 0), *widths[1:]], "symmetric"), bounds, image.ranks)


def mirrored_formula(formula: FormulaLevelSet) -> FormulaLevelSet:
    """The formula in a box that is twice as long on each axis."""
    shape = Shape(lambda points: formula.shape(formula.high - abs(formula.high - points)))
    return FormulaLevelSet(shape, formula.low, 2 * formula.high - formula.low)


def mirrored_solid(solid: ScanSolid, memory_limit: float | None) -> ScanSolid:
    """The solid in a scan that is twice as long on each axis. The limit is in bytes."""
    scan = solid.scan
    ranks, size = ranks_of(scan.array), 8 * scan.array.size * scan.array.itemsize
    require_memory(
        size / ranks.count, memory_limit or ranks.memory, "crop the scan, or leave out --mirror"
    )
    region = solid.region and solid.region._replace(voxels=mirrored_image(solid.region.voxels))
    image = mirrored_image(scan.array)
    empty = np.broadcast_to(False, image.shape)
    box = Scan(empty, scan.voxel_size, scan.origin, scan.direction, plane=scan.plane)
    return replace(solid, scan=with_array(box, image), region=region)
