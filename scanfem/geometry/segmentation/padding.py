"""Finds the value with which a scanner fills what lies outside its field of view."""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.segmentation.grey_values import (
    are_labels,
    classes_of,
    few_values,
    is_separable,
    median,
    sorted_sample,
    split,
    with_neighbours,
)
from scanfem.geometry.segmentation.threshold import by_slab, otsu_threshold
from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    Image,
    own_slices,
    picked,
    ranks_of,
)

_BELOW_AIR = -1100  # Hounsfield units; scanners pad with -1500, -2000, -2048, -3024 or -32768
_AIR_LIKE = -500
_MOST_OUTSIDE = 0.4  # of a slice; the corners round an inscribed circle are 0.21


class Padding(NamedTuple):
    """The values from `low` to `high` are no measurement, and count as the void's value."""

    low: float
    high: float
    void: float

    def filled(self, image: Image) -> Image:
        """A copy of the image with the padding replaced."""
        void = np.array(self.void).astype(image.dtype)
        return by_slab(lambda s: np.where((s >= self.low) & (s <= self.high), void, s), image)


def find_padding(
    image: Image, lowest: float, stated: tuple[float, float] | None, invert: bool
) -> Padding | None:
    """The padding that the file states, that fills a corner, or that lies below air's value."""
    corners = _corners(image)
    values = np.unique(corners[0][(corners == corners[0]).all(axis=0)]).tolist()
    if lowest <= _BELOW_AIR:
        values.append(lowest)
    if not (stated or values) or (not stated and are_labels(few_values(image))):
        return None
    sample = sorted_sample(image, None)
    if stated and (padding := _set_apart(sample, *stated, invert)):
        return padding
    if padding := _blended_with_air(sample, invert):
        return padding
    for value in map(float, values):
        padding = _set_apart(sample, value, value, invert)
        if padding and _is_sentinel(sample, value):
            return padding
        if padding := _round_a_field_of_view(image, sample, value, invert):
            return padding
    return None


def fills_corners(image: Image, value: float) -> bool:
    """Whether all four corners of every slice have that value."""
    return bool((_corners(image) == value).all())


def is_field_of_view(image: Image, value: float) -> bool:
    """Whether a value fills the slices' four corners, and not much more."""
    return (
        fills_corners(image, value)
        and (picked(image, [len(image) // 2]) == value).mean() < _MOST_OUTSIDE
    )


def _corners(image: Image) -> Array:
    own = own_slices(image)[:, :: max(image.shape[1] - 1, 1), :: max(image.shape[2] - 1, 1)]
    return ranks_of(image).joined(own)


def _set_apart(sample: Array, low: float, high: float, invert: bool) -> Padding | None:
    """None if the values join the measured ones, or are the only void that the image has."""
    is_padding = (sample >= low) & (sample <= high)
    rest = sample[~is_padding]
    if is_padding.mean() < 1e-3 or (threshold := _otsu(rest)) is None:
        return None
    first, last = np.quantile(rest, [0.01, 0.99])
    is_below = high < first
    dark, bright = split(rest, threshold)
    distance = first - high if is_below else low - max(last, median(bright))
    if distance <= 0.02 * (last - first):
        return None
    has_void = median(dark) < _AIR_LIKE or len(classes_of(rest)) > 1 or is_separable(dark, bright)
    if is_below != invert and not has_void:
        return None
    return Padding(float(low), float(high), median(bright if invert else dark))


def _is_sentinel(sample: Array, value: float) -> bool:
    """Whether it is below air, or far above two other classes, as -2000 is when read unsigned."""
    rest = sample[sample != value]
    is_far_above = value - rest[-1] > rest[-1] - rest[0] and len(classes_of(rest)) > 1
    return value <= _BELOW_AIR or is_far_above


def _blended_with_air(sample: Array, invert: bool) -> Padding | None:
    """Resampling leaves a rim of values between the padding's and that of air."""
    padding, rest = split(sample, _BELOW_AIR)
    rim = padding[(padding > sample[0]) & (padding < _BELOW_AIR - 300)]
    if not 0 < rim.size < padding.size - rim.size or (padding == sample[0]).mean() < 0.5:
        return None
    if (threshold := _otsu(rest)) is None:
        return None
    dark, bright = split(rest, threshold)
    if median(dark) > _AIR_LIKE:
        return None
    return Padding(float(sample[0]), _BELOW_AIR, median(bright if invert else dark))


def _round_a_field_of_view(
    image: Image, sample: Array, value: float, invert: bool
) -> Padding | None:
    """Any value round a field of view whose rim is void, if Otsu's method parts it from that."""
    rest = sample[sample != value]
    with_padding, without = _otsu(sample), _otsu(rest)
    if with_padding is None or without is None or not is_field_of_view(image, value):
        return None
    dark, bright = split(rest, without)
    void = median(bright if invert else dark)
    if len(classes_of(rest)) < 2 or (value > with_padding) == (void > with_padding):
        return None
    voxel, neighbours = with_neighbours(image)
    rim = neighbours[(voxel == value) & (neighbours != value)]
    is_void = (rim > without) == (void > without)
    return Padding(value, value, void) if is_void.sum() > 0.8 * rim.size else None


def _otsu(values: Array) -> float | None:
    return otsu_threshold(values.reshape(1, 1, -1), None) if values.size else None
