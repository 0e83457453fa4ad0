"""Tells the kind of an image from its values: labels, gaps, and the classes of the histogram.

Apart from `few_values`, all works on a sorted random sample or on a few slices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanfem.geometry.segmentation.threshold import otsu_threshold, slices_per_slab, values_inside
from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    Image,
    own_slices,
    own_span,
    picked,
    ranks_of,
)

MOST_LABELS = 16
_SAMPLE_SIZE = 1 << 17
_WIDEST = 1024  # voxels of a slice whose neighbours are looked at
_BINS, _SMOOTHING = 64, 1.5  # of the histogram in which valleys are sought; the second in bins
_SMALLEST_CLASS = 0.005  # of the voxels
_FEW = 0.15  # of the voxels: the most that an implant or other outlier takes up
# Shares of the contrast between the two sides of a threshold:
_WIDE_GAP = 0.2  # partial-volume voxels leave no such range empty
_DISTINCT = 0.25  # a third class is at least this far from the other two
# Otsu's measure, the share of the variance that a threshold explains, is 0.64 for one normal class
# and 0.75 for a uniform one.
_SEPARABLE = 0.77


class Gap(NamedTuple):
    """The nearest values on the two sides of a threshold."""

    below: float
    above: float
    middle: float  # between the two classes' means
    is_wide: bool  # so wide that the image must have been segmented or masked already


class DimVoxels(NamedTuple):
    """The voxels between a background of one value and a threshold."""

    background: float
    lowest: float
    share: float  # of all but the background
    is_cut_off: bool  # whether they are the low end of the solid's own class


def few_values(image: Image, mask: Image | None = None) -> Array | None:
    """The distinct values inside the mask in rising order; None if more than `MOST_LABELS`."""
    values = np.zeros(0, image.dtype)
    for part in values_inside(image, mask):
        values = np.union1d(values, part.flat[:: 1 + part.size // 4096])
        if len(values) > MOST_LABELS:
            break
        is_new = np.ones(part.shape, bool)
        for value in values:
            is_new &= part != value
        values = np.union1d(values, part[is_new])
    values = np.unique(ranks_of(image).joined(values[: MOST_LABELS + 1]))
    return values if len(values) <= MOST_LABELS else None


def are_labels(values: Array | None) -> bool:
    """Whether `few_values` are those of a label image: whole, and none negative."""
    return values is not None and values[0] >= 0 and not (values % 1).any()


def sorted_sample(image: Image, mask: Image | None) -> Array:
    """The values of a seeded random choice of the voxels inside the mask; of all, if few.

    The voxels are numbered through the whole image, so the choice is the same on any ranks.
    """
    ranks, step = ranks_of(image), slices_per_slab(image)
    counts = np.full(len(image), image.shape[1] * image.shape[2])
    if mask is not None:
        counts = ranks.joined(np.array(list(map(np.count_nonzero, own_slices(mask))), np.int64))
    before, random = np.append(0, np.cumsum(counts)), np.random.default_rng(0)
    share, ends = _SAMPLE_SIZE / before[-1], np.unique(np.append(before[::step], before[-1]))
    drawn = (
        start + random.integers(size, size=round(share * size))
        for start, size in zip(ends[:-1], np.diff(ends), strict=True)
    )
    chosen = np.sort(np.concatenate(list(drawn))) if share < 1 else np.arange(before[-1])
    first, parts = before[own_span(image)[0]], [np.zeros(0)]
    for part in values_inside(image, mask):
        own = chosen[slice(*np.searchsorted(chosen, (first, first + part.size)))]
        parts.append(part.flat[own - first].astype(np.float64))
        first += part.size
    return np.sort(ranks.joined(np.concatenate(parts)))


def gap_at(sample: Array, threshold: float, invert: bool) -> Gap | None:
    """The empty range of values between Otsu's two classes, unless it is too narrow to matter."""
    dark, bright = split(sample, threshold)
    if not (dark.size and bright.size):
        return None
    # The threshold is a bin's centre, and may lie short of the gap. The means' middle is in it.
    middle = float(dark.mean() + bright.mean()) / 2
    dark, bright = split(sample, middle)
    width, contrast = bright[0] - dark[-1], bright.mean() - dark.mean()
    if width < _WIDE_GAP / 4 * contrast:
        return None
    # Coarsely rounded grey values have gaps everywhere.
    beside = np.append(np.diff(np.unique(dark)[-2:]), np.diff(np.unique(bright)[:2]))
    is_wide = width >= _WIDE_GAP * contrast and (width > 1.5 * beside).all()
    # Partial volumes give the void a tail towards the solid, and noise is symmetric.
    void = -bright[::-1] if invert else dark
    has_tail = void[-1] - median(void) > 2 * (median(void) - void[0]) + 0.02 * contrast
    return Gap(float(dark[-1]), float(bright[0]), middle, bool(is_wide and not has_tail))


def three_classes(
    sample: Array, threshold: float, highest: float
) -> Iterator[tuple[list[float], float]]:
    """Each way in which a threshold may lump two classes: typical values, and the other choice."""
    dark, bright = split(sample, threshold)
    if not dark.size:
        return
    if not bright.size:  # a few hot voxels, which the sample missed
        bright = np.array([highest])
    least = _DISTINCT * (median(bright) - median(dark))
    # Metal or padding can be so bright that void and solid are close by that measure.
    is_outlier = bright.size < _FEW * sample.size or dark[-1] - dark[0] < least
    if is_outlier and (inner := two_classes(dark)) is not None:
        yield [median(part) for part in (*split(dark, inner), bright)], inner
    classes = [median(part) for part in classes_of(_unsaturated(sample))]
    lower, upper = [c for c in classes if c <= threshold], [c for c in classes if c > threshold]
    if len(upper) > 1 and upper[-1] - upper[0] >= least:
        typical = [median(dark), upper[0], upper[-1]]
        yield typical, (upper[0] + upper[-1]) / 2
    # Bone in a clinical scan has no peak: it is a long tail beyond the soft tissue.
    middle = median(bright)
    deviation = 1.48 * np.median(abs(bright - middle))  # a normal class's standard deviation
    tail = bright[bright > middle + max(5 * deviation, least)]
    if tail.size >= 0.01 * bright.size:
        yield [median(dark), middle, median(tail)], (middle + median(tail)) / 2
    if len(lower) > 1 and lower[-1] - lower[0] >= least:
        yield [lower[0], lower[-1], middle], (lower[0] + lower[-1]) / 2


def two_classes(sample: Array) -> float | None:
    """Otsu's threshold if there are two classes, neither of them a background of one value."""
    classes, threshold = classes_of(sample), otsu_threshold(sample.reshape(1, 1, -1), None)
    if threshold is None or sample[0] == median(classes[0]):
        return None
    return threshold if len(classes) > 1 or is_separable(*split(sample, threshold)) else None


def is_one_class(sample: Array, threshold: float) -> bool:
    """Whether a threshold cuts through a single peak, as in a crop that is all solid."""
    dark, bright = split(sample, threshold)
    if min(dark.size, bright.size) < 0.25 * sample.size or is_separable(dark, bright):
        return False
    typical = [median(part) for part in classes_of(sample) if part.size > 0.25 * sample.size]
    return len(typical) < 2


def above_background(sample: Array, threshold: float) -> DimVoxels | None:
    """What a threshold drops besides a background of one value, if a gap sets the two apart."""
    dark, bright = split(sample, threshold)
    background, dropped = split(dark, sample[0])
    if not bright.size or dropped.size < 0.01 * bright.size or background.size < 0.1 * dark.size:
        return None
    first = dropped[len(dropped) // 50]
    if first - sample[0] < _WIDE_GAP / 4 * (bright.mean() - sample[0]):
        return None
    # An earlier threshold leaves one class that starts abruptly; pores are a peak or a thin tail.
    start = split(dropped, dropped[0] + (threshold - dropped[0]) / 4)[0]
    is_cut_off = 0.15 * dropped.size <= start.size and dropped.size < 0.5 * bright.size
    is_cut_off = is_cut_off and len(classes_of(_unsaturated(sample[background.size :]))) == 1
    share = dropped.size / (dropped.size + bright.size)
    return DimVoxels(float(sample[0]), float(dropped[0]), share, is_cut_off)


def looks_labelled(image: Image, low: float, threshold: float) -> bool:
    """Whether the voxels that a threshold drops, above `low`, form regions of one value each."""
    voxel, neighbours = with_neighbours(image)
    is_dropped = (voxel > low) & (voxel <= threshold)
    if len(np.unique(voxel[is_dropped])) <= 3:
        return False
    is_flat = (neighbours[:, is_dropped] == voxel[is_dropped]).mean() > 0.4
    # Grey values rise gradually from the darkest; any label may border on the lowest.
    beside_lowest = neighbours[(voxel == low) & (neighbours > low)]
    return bool(is_flat and (beside_lowest > threshold).sum() > 0.15 * beside_lowest.size)


def has_interior(image: Image, low: float, high: float) -> bool:
    """Whether the values above `low` and up to `high` are more than a skin of partial volumes."""
    voxel, neighbours = with_neighbours(image)
    is_inside = (voxel > low) & (voxel <= high)
    is_interior = is_inside & ((neighbours > low) & (neighbours <= high)).all(axis=0)
    return bool(is_interior.sum() > 0.02 * is_inside.sum())


def with_neighbours(image: Image) -> tuple[Array, Array]:
    """A few slices [z, y, x], and their six face neighbours: the three ahead, then those behind."""
    last = len(image) - 1
    z = np.unique(np.linspace(0, last, 8).astype(int))
    rows, columns = (
        slice(max(n // 2 - _WIDEST // 2, 0), n // 2 + _WIDEST // 2) for n in image.shape[1:]
    )
    here, above, below = (
        picked(image, np.clip(z + step, 0, last), rows, columns) for step in (0, 1, -1)
    )
    padded = np.pad(here, ((0, 0), (1, 1), (1, 1)), "edge")
    ahead = [padded[:, 1:-1, 2:], padded[:, 2:, 1:-1], above]
    behind = [padded[:, 1:-1, :-2], padded[:, :-2, 1:-1], below]
    return here, np.stack(ahead + behind)


def split(sample: Array, threshold: float) -> tuple[Array, Array]:
    """The sorted values up to a threshold, and those above it."""
    count = np.searchsorted(sample, threshold, "right")
    return sample[:count], sample[count:]


def median(values: Array) -> float:
    """The median of sorted values; of an even number, the upper middle one."""
    return float(values[len(values) // 2])


def is_separable(dark: Array, bright: Array) -> bool:
    """Whether two sides of a threshold are further apart than the halves of one class."""
    within = dark.var() * dark.size + bright.var() * bright.size
    total = np.append(dark, bright).var() * (dark.size + bright.size)
    return bool(within <= (1 - _SEPARABLE) * total)


def _unsaturated(sample: Array) -> Array:
    """Without the top value if it joins the others: clipping makes a peak there."""
    rest = sample[sample < sample[-1]]
    is_clipped = rest.size and sample[-1] - rest[-1] < 0.02 * (sample[-1] - sample[0])
    return rest if is_clipped else sample


def classes_of(sample: Array) -> list[Array]:
    """The sample, split at each valley of its histogram that is under half of both peaks."""
    outliers = len(sample) // 2000
    low, high = sample[outliers], sample[-1 - outliers]
    if low == high:
        return [sample]
    edges = np.linspace(low, high, _BINS + 1)
    starts = np.append(np.searchsorted(sample, edges[:-1]), len(sample))
    bell = np.exp(-0.5 * (np.arange(-6, 7) / _SMOOTHING) ** 2)
    density = np.convolve(np.diff(starts), bell, "same")
    smallest = max(_SMALLEST_CLASS * len(sample), 20)

    def valleys(first: int, stop: int) -> list[int]:
        part, before = density[first:stop], starts[first:stop] - starts[first]
        peak = np.minimum(np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1])
        # Three standard deviations of the counts keep noise from making a valley.
        depth = (part + 3 * np.sqrt(part)) / np.maximum(peak, 1)
        is_valley = (depth < 0.5) & (peak > 2 * part) & (before >= smallest)
        is_valley &= starts[stop] - starts[first] - before >= smallest
        if not is_valley.any():
            return []
        deepest = first + int(np.where(is_valley, depth, np.inf).argmin())
        return [*valleys(first, deepest), deepest, *valleys(deepest, stop)]

    return np.split(sample, starts[valleys(0, _BINS)])
