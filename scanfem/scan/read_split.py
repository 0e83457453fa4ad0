"""Reads a scan onto several ranks, so that each has some of its slices."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from scanfem.base.errors import MemoryShortage
from scanfem.base.settings import ScanSettings
from scanfem.runtime.memory import format_bytes
from scanfem.runtime.ranks import Ranks
from scanfem.scan.decoded import DecodedImage
from scanfem.scan.split import SplitImage, even_bounds, scattered
from scanfem.scan.window import Window

# How the names of the formats end whose readers fetch only the slices that are asked for.
_READ_IN_PART = ("slices", "SkyScan reconstruction", "TIFF", "raw", "NumPy array", "HDF5", "Zarr")


def read_split(
    read: Callable[[ScanSettings], DecodedImage], request: ScanSettings, ranks: Ranks
) -> DecodedImage:
    """Each rank reads its own slices if the format allows. Else rank 0 reads all, and scatters."""
    x, y, z = request.crop or ((None, None),) * 3

    def slices(start: int, stop: int) -> DecodedImage:
        limit = request.max_memory or ranks.memory
        crop = x, y, (start, stop)
        return read(request.model_copy(update={"crop": crop, "max_memory": limit}))

    first = z[0] or 0
    probe = ranks.gather(None if ranks.rank else _header(slices(first, first + 1)))[0]
    assert probe is not None
    if probe.format.endswith(_READ_IN_PART):
        window = Window.resolve(request.crop, probe.window.whole[::-1])
        _require_room(np.prod(window.shape, dtype=float) * probe.array.itemsize, request, ranks)
        bounds = even_bounds(window.shape[0], ranks)
        start, stop = bounds[ranks.rank : ranks.rank + 2].tolist()
        at = first + min(start, window.shape[0] - 1)
        image = slices(at, at + max(stop - start, 1))
        # A palette is judged by the values that use it, and so may be judged otherwise in a part.
        on_palette = [text for text in image.warnings if "palette" in text]
        if len(set(ranks.gather((image.array.dtype, *on_palette)))) == 1:
            own, warnings = _native(image.array)[: stop - start], ranks.gather(image.warnings)
            image = image._replace(warnings=tuple(dict.fromkeys(chain(*warnings))))
            return image._replace(array=SplitImage(own, bounds, ranks), window=window)  # type: ignore
    whole = None if ranks.rank else read(request)
    header = ranks.gather(whole and _header(whole))[0]
    assert header is not None
    return header._replace(array=scattered(whole and _native(whole.array), ranks))  # type: ignore


def _header(image: DecodedImage) -> DecodedImage:
    return image._replace(array=np.zeros(0, image.array.dtype))


def _native(array: np.ndarray) -> np.ndarray:
    return np.asarray(array, array.dtype.newbyteorder("="))


def _require_room(size: float, request: ScanSettings, ranks: Ranks) -> None:
    limit = request.max_memory or ranks.memory
    if size > limit * ranks.count:
        nodes = int(np.ceil(size / limit / ranks.on_node))
        raise MemoryShortage(
            f"The scan alone takes {format_bytes(size / ranks.count)} on each of {ranks.count} "
            f"ranks, but the limit is {format_bytes(limit)}: crop it, or use well over {nodes} "
            "such nodes.",
            size / ranks.count,
        )
