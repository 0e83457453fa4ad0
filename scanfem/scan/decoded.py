"""The image that every reader returns, and the checks that it fits in memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from scanfem.base.settings import ScanSettings
from scanfem.base.units import Vector
from scanfem.runtime.memory import machine_memory, require_memory
from scanfem.scan.errors import damaged, named
from scanfem.scan.window import Window

_SMALL_BYTES = 1 << 24  # any machine has room for this


class DecodedImage(NamedTuple):
    """A reader's voxels, with what the source says about their size and place."""

    array: np.ndarray  # [z, y, x], cropped to the window
    window: Window
    format: str
    spacing: Vector | None = None  # x, y, z
    spacing_source: str | None = None  # None if the spacing has no unit; otherwise it is in mm
    origin: Any = None  # (3,): the uncropped image's first voxel centre, in the spacing's unit
    direction: Any = None  # (3, 3): the array's x, y and z axes as columns
    unit: str | None = None  # of the values, if they are not as stored
    warnings: tuple[str, ...] = ()
    used: tuple[str, ...] = ()  # the format's own settings that it took notice of
    padding: tuple[float, float] | None = None  # the range of values that the file calls padding
    # Whether the values are signed distances to the surface, which is then at 0 and needs no blur.
    is_distance: bool = False
    fits_voxels: bool = False  # whether `spacing` is the given voxel size, fitted to the box


def claim(source: object, request: ScanSettings, shape: tuple[int, ...], dtype: Any) -> Window:
    """The requested window of a volume [z, y, x], if its voxels fit in memory."""
    if len(shape) != 3 or min(shape) < 1:
        raise damaged(source, f"it claims the shape {shape[::-1]}")
    window = Window.resolve(request.crop, shape)
    each = np.dtype(dtype).itemsize
    side = int(((request.max_memory or machine_memory()) / each) ** (1 / 3))
    hint = f"a crop of up to {side} voxels a side could be read"
    require_memory(math.prod(window.shape) * each, request.max_memory, hint, named(source))
    return window


def require_room(source: object, request: ScanSettings, voxels: int, dtype: Any) -> None:
    """Refuse what must be read whole, if it does not fit in memory."""
    size = voxels * np.dtype(dtype).itemsize
    # Asking the system for its memory takes longer than reading a small slice.
    if size <= min(_SMALL_BYTES, request.max_memory or math.inf):
        return
    hint = "save a part of it, or save it as a TIFF stack and crop that"
    require_memory(size, request.max_memory, hint, named(source))


def warned(image: DecodedImage, *sentences: str) -> DecodedImage:
    """With more warnings."""
    return image._replace(warnings=(*image.warnings, *sentences))
