"""What the grey values say about where the solid is. Scans are looked at slab by slab."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    Image,
    SplitImage,
    own_slices,
    ranks_of,
    with_own,
)

_SLAB_VOXELS = 1 << 22


def slices_per_slab(image: Image) -> int:
    """So few that temporary arrays stay small."""
    return max(1, _SLAB_VOXELS // (image.shape[1] * image.shape[2]))


def slabs(image: Image) -> Iterator[Array]:
    """Views of this rank's slices of an image [z, y, x], a few in each. There is at least one."""
    own, step = own_slices(image), slices_per_slab(image)
    return (own[z : z + step] for z in range(0, max(len(own), 1), step))


def by_slab(function: Callable[[Array], Array], image: Image) -> Image:
    """A function of each voxel's value."""
    return with_own(image, np.concatenate([function(slab) for slab in slabs(image)]))


def value_range(image: Image, mask: Image | None = None) -> tuple[float, float]:
    """The lowest and highest value inside the mask. An axis that is only broadcast is read once."""
    own = own_slices(image)
    distinct = own[tuple(slice(None if stride else 1) for stride in own.strides)]
    parts = [distinct] if mask is None else values_inside(image, mask)
    ends = [(float(part.min()), float(part.max())) for part in parts if part.size]
    lows, highs = ranks_of(image).joined(np.reshape(ends, (-1, 2))).T
    return float(lows.min(initial=np.inf)), float(highs.max(initial=-np.inf))


def has_label(image: Array, labels: Iterable[float]) -> Array:
    """Booleans: which voxels have one of the labels. 0.1 matches float32's nearest number."""
    return np.isin(image, np.array(labels, image.dtype if image.dtype.kind == "f" else float))


def missing_labels(image: Image, labels: Iterable[float]) -> Array:
    """Those of the labels that no voxel has."""
    missing = np.array(labels, float)
    for slab in slabs(image):
        if missing.size:
            as_stored = missing.astype(image.dtype) if image.dtype.kind == "f" else missing
            missing = missing[~np.isin(as_stored, np.unique(slab[has_label(slab, missing)]))]
    for elsewhere in ranks_of(image).gather(missing):
        missing = missing[np.isin(missing, elsewhere)]
    return missing


def values_inside(image: Image, mask: Image | None) -> Iterator[Array]:
    """The slabs, or with a mask the values of each that lie inside it."""
    if mask is None:
        return slabs(image)
    mask = image.alike(mask) if isinstance(image, SplitImage) else mask
    return (slab[kept] for slab, kept in zip(slabs(image), slabs(mask), strict=True) if kept.any())


def histogram(image: Image, mask: Image | None, bins: int | None = None) -> tuple[Array, Array]:
    """Counts and bin edges. Integers get bins of a whole width; by default of 1, up to 16 bits."""
    (low, high), ranks = np.array(value_range(image, mask)), ranks_of(image)
    if low == high or (image.dtype.kind != "f" and high - low < 1 << 16):
        width = int(np.ceil((high - low + 1) / (bins or 1 << 16)))
        count = int((high - low) // width) + 1
        counts = np.zeros(count, np.int64)
        for part in values_inside(image, mask):
            numbers = (part - low).astype(np.intp).ravel()
            counts += np.bincount(numbers // width if width > 1 else numbers, None, count)
        return ranks.reduce(counts), low + width * np.arange(count + 1)
    edges = np.linspace(low, high, (bins or 256) + 1)
    parts = (
        np.histogram(part.astype(float), len(edges) - 1, (low, high))[0]
        for part in values_inside(image, mask)
    )
    return ranks.reduce(sum(parts, np.zeros(len(edges) - 1, np.int64))), edges


def otsu_threshold(image: Image, mask: Image | None) -> float | None:
    """Otsu's threshold of the voxels inside the mask; None if they have only one value."""
    from skimage.filters import threshold_otsu

    counts, edges = histogram(image, mask)
    if len(counts) == 1:
        return None
    by_value = image.dtype.kind != "f" and edges[1] - edges[0] == 1
    return float(
        threshold_otsu(hist=(counts, edges[:-1] if by_value else (edges[:-1] + edges[1:]) / 2))
    )
