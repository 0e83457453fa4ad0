"""A slice with the solid tinted, quickly enough to follow a slider."""

import io

import numpy as np
from PIL import Image
from scipy.ndimage import binary_erosion

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.segmentation.solid import ScanSolid
from scanfem.geometry.segmentation.threshold import has_label

_OUTLINE, _TINT = np.array([255, 90, 54]), 0.45


def slice_picture(
    solid: ScanSolid, axis: int, number: int, greys: tuple[float, float], longest: int = 560
) -> bytes:
    """Slice `number` along `axis` as a PNG file of at most `longest` pixels a side.

    `greys` are the values shown as black and white. Loose pieces are tinted too.
    """
    image, edges = solid.grey, np.array(solid.voxel_size)
    across, up = (a for a in range(3) if a != axis)
    size = edges * solid.scan.shape
    pixels = np.maximum(np.round(longest * size / max(size[across], size[up])), 2).astype(int)
    at = [(np.arange(n) + 0.5) / n * length for n, length in zip(pixels, size, strict=True)]
    at[axis] = np.array([(number + 0.5) * edges[axis]])
    voxels = np.ix_(*((at[a] / edges[a]).astype(int) for a in (up, across)))
    values = np.moveaxis(image, 2 - axis, 0)[number][voxels]
    if solid.labels is None:
        level_set = ImageLevelSet(image, solid.voxel_size, solid.level, solid.smooth)
        is_solid = (level_set.sample(*at).take(0, 2 - axis) > 0) != solid.invert
    else:
        is_solid = has_label(values, solid.labels) | (not solid.labels)
    if solid.region:
        is_solid &= np.moveaxis(solid.region.voxels, 2 - axis, 0)[number][voxels]
    grey = np.clip((values - greys[0]) / (greys[1] - greys[0] or 1), 0, 1)
    shares = np.where(
        is_solid & ~binary_erosion(is_solid, iterations=2, border_value=1), 1, _TINT * is_solid
    )
    colors = (255 * grey * (1 - shares))[..., None] + shares[..., None] * _OUTLINE
    file = io.BytesIO()
    Image.fromarray(colors[::-1].astype(np.uint8)).save(file, "png", compress_level=1)
    return file.getvalue()
