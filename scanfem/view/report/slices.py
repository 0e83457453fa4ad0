"""A slice with the solid's outline, quickly enough to follow a slider."""

import io

import numpy as np
from PIL import Image, ImageDraw

from scanfem.geometry.level_set import ImageLevelSet
from scanfem.view.report.html import as_address

_PIXELS = 560
_OUTLINE, _CROP = (255, 90, 54), (46, 196, 255)


def slice_address(
    level_set: ImageLevelSet,
    axis: int,
    number: int,
    greys: tuple[float, float],
    crop: list[list[int]],
) -> str:
    """Slice `number` along `axis` as a PNG data URL, with the outlines of solid and crop.

    `greys` are the values shown as black and white. `crop` is [start, stop] in voxels for x, y, z.
    """
    counts, edges = np.array(level_set.image.shape[::-1]), np.array(level_set.voxel_size)
    across, up = (a for a in range(3) if a != axis)
    size = counts * edges
    pixels = np.maximum(np.round(_PIXELS * size / max(size[across], size[up])), 2).astype(int)
    at = [(np.arange(n) + 0.5) / n * length for n, length in zip(pixels, size, strict=True)]
    at[axis] = np.array([(number + 0.5) * edges[axis]])
    solid = level_set.sample(*at).take(0, 2 - axis) > 0
    voxels = np.ix_(*((at[a] / edges[a]).astype(int) for a in (up, across)))
    grey = (level_set.image.take(number, 2 - axis)[voxels] - greys[0]) / (greys[1] - greys[0] or 1)
    colors = np.repeat(255 * np.clip(grey, 0, 1)[..., None], 3, axis=2).astype(np.uint8)
    for image_axis in (0, 1):
        for pad in (
            {"append": solid.take([-1], image_axis)},
            {"prepend": solid.take([0], image_axis)},
        ):
            colors[np.diff(solid, axis=image_axis, **pad)] = _OUTLINE
    image = Image.fromarray(colors)
    (left, right), (low, high) = (
        np.sort(crop[a]) * (pixels[a] - 1) / counts[a] for a in (across, up)
    )
    if any(crop[a] != [0, counts[a]] for a in (across, up)):
        ImageDraw.Draw(image).rectangle((left, low, right, high), outline=_CROP, width=3)
    file = io.BytesIO()
    image.transpose(Image.Transpose.FLIP_TOP_BOTTOM).save(file, "png", compress_level=1)
    return as_address(file.getvalue())
