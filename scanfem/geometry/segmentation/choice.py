"""Chooses the rule that says where a scan's solid is, and tells the user of any doubt."""

from dataclasses import replace

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.labels import format_labels
from scanfem.base.settings import SolidSettings
from scanfem.geometry.segmentation.grey_values import (
    DimVoxels,
    above_background,
    are_labels,
    few_values,
    gap_at,
    has_interior,
    is_one_class,
    looks_labelled,
    sorted_sample,
    three_classes,
)
from scanfem.geometry.segmentation.padding import (
    Padding,
    fills_corners,
    find_padding,
    is_field_of_view,
)
from scanfem.geometry.segmentation.solid import Region, ScanSolid
from scanfem.geometry.segmentation.threshold import (
    has_label,
    missing_labels,
    otsu_threshold,
    value_range,
)
from scanfem.runtime.kernels import Array
from scanfem.scan.errors import named
from scanfem.scan.scan import Scan, provenance_of


def segment_scan(scan: Scan, settings: SolidSettings, region: Region | None) -> ScanSolid:
    """The solid that `docs/reference.md` defines."""
    low, high = value_range(scan.array)
    if not np.isfinite([low, high]).all():
        raise InputError(
            f"{named(scan.source)} holds NaN or infinite values: replace them by a grey value."
        )
    if settings.labels or settings.threshold == "none":
        return labelled_solid(scan, settings.labels or (), settings, region)
    given = settings.threshold
    if provenance_of(scan).is_distance:
        given, smooth = given or 0.0, settings.smooth or 0.0
        return ScanSolid(
            scan, given, smooth, settings.invert, _warnings_of(scan, region), given, region
        )
    if given is not None and low < high and not low <= given < high:
        side = "no solid" if (given >= high) != settings.invert else "no void"
        raise InputError(
            f"{named(scan.source)} has values from {low:g} to {high:g}, so the threshold {given:g} "
            f"leaves {side}: give one between them, or otsu."
        )
    solid = ScanSolid(
        scan,
        threshold=given,
        smooth=0.0,
        invert=settings.invert,
        warnings=_warnings_of(scan, region),
        level=given or 0.0,
        region=region,
        is_empty=False,
        is_automatic=given is None,
    )
    solid = _constant(solid, low) if low == high else _with_level(_without_padding(solid, low))
    if settings.invert and region is None and low < high and fills_corners(solid.grey, low):
        solid = _with_warnings(
            solid,
            f"The value {low:g} fills the corners of all slices, and --invert makes it solid: if "
            "it lies outside the specimen, give a --mask.",
        )
    if settings.smooth is not None:
        solid = replace(solid, smooth=settings.smooth)
    return solid


def labelled_solid(
    scan: Scan, labels: tuple[float, ...], settings: SolidSettings, region: Region | None
) -> ScanSolid:
    """The voxels with these values, as a two-valued image; with no labels, all voxels."""
    if labels and (settings.invert or settings.threshold is not None):
        chosen = "--labels" if settings.labels else "phases"
        raise InputError(
            f"With {chosen} no grey value is compared: leave out --invert and --threshold."
        )
    if settings.invert:
        raise InputError("With the threshold none no grey value is compared: leave out --invert.")
    missing = missing_labels(scan.array, labels)
    if labels and len(missing) == len(labels):
        low, high = value_range(scan.array)
        raise InputError(
            f"{named(scan.source)} holds no solid, as no voxel has one of the labels: choose "
            f"among its values, which run from {low:g} to {high:g}."
        )
    warnings = _warnings_of(scan, region)
    if missing.size:
        warnings += (f"No voxel has the label {format_labels(missing)}.",)
    values = few_values(scan.array) if labels and not settings.labels else None
    if values is not None and (unnamed := values[1:][~has_label(values[1:], labels)]).size:
        warnings += (f"No phase has the label {format_labels(unnamed)}, so it is void.",)
    return ScanSolid(
        scan, None, settings.smooth or 0.0, False, warnings, 0.5, region, False, labels
    )


def _warnings_of(scan: Scan, region: Region | None) -> tuple[str, ...]:
    return scan.warnings + (region.warnings if region else ())


def _with_warnings(solid: ScanSolid, *notes: str) -> ScanSolid:
    return replace(solid, warnings=(*solid.warnings, *notes))


def _constant(solid: ScanSolid, value: float) -> ScanSolid:
    """All solid, unless it is zero or fails a given threshold."""
    level = (value - (abs(value) or -1)) if solid.threshold is None else solid.threshold
    is_empty = not (value < level if solid.invert else value > level)
    return replace(solid, level=level, is_empty=is_empty)


def _without_padding(solid: ScanSolid, lowest: float) -> ScanSolid:
    stated = provenance_of(solid.scan).padding
    padding = find_padding(solid.scan.array, lowest, stated, solid.invert)
    if padding is None or not _is_void(padding, solid):
        return solid
    values = f"value {padding.low:g}"
    if padding.high > padding.low:
        values = f"values from {padding.low:g} to {padding.high:g}"
    note = f"Voxels with the {values} were taken as padding outside the field of view, and as void."
    return _with_warnings(replace(solid, padding=padding), note)


def _is_void(padding: Padding, solid: ScanSolid) -> bool:
    """A given threshold may make all of the field of view solid."""
    if solid.threshold is None:
        return True
    return padding.void >= solid.threshold if solid.invert else padding.void <= solid.threshold


def _with_level(solid: ScanSolid) -> ScanSolid:
    values = few_values(solid.grey)
    if values is not None and len(values) == 2:
        return _two_valued(solid, *map(float, values))
    if solid.threshold is not None:
        return replace(solid, smooth=1.0)
    if values is not None and are_labels(values):
        return _label_image(solid, values)
    return _by_histogram(solid)


def _two_valued(solid: ScanSolid, low: float, high: float) -> ScanSolid:
    if solid.threshold is not None:
        solid = _with_warnings(
            solid, "The image has two values, so the threshold was not needed or used."
        )
    elif (low > 0 or high <= 0) and not solid.invert:  # two phases, or 255 read as -1
        solid = _with_warnings(
            solid,
            f"The image has the values {low:g} and {high:g}, and {low:g} was taken as void: choose "
            "otherwise with --labels.",
        )
    return replace(solid, threshold=None, level=(low + high) / 2)


def _label_image(solid: ScanSolid, labels: Array) -> ScanSolid:
    void, kept = labels[:1], labels[1:]
    if solid.invert:
        void, kept = kept, void
    note = (
        f"The image was taken as labels, with {format_labels(kept)} solid and "
        f"{format_labels(void)} void: choose otherwise with --labels, or give a --threshold if "
        "they are grey values."
    )
    level = (float(labels[0]) + float(labels[1])) / 2
    return _with_warnings(replace(solid, level=level, is_binarized=True), note)


def _by_histogram(solid: ScanSolid) -> ScanSolid:
    grey, mask = solid.grey, solid.region and solid.region.voxels
    threshold = otsu_threshold(grey, mask)
    if threshold is None:
        raise InputError(
            f"{named(solid.scan.source)} has one value inside the mask: give a --threshold, or "
            "--threshold none for all of the mask."
        )
    sample = sorted_sample(grey, mask)
    # Otsu's criterion is constant across a gap. At the gap's edge, a blur would swell the solid.
    if gap := gap_at(sample, threshold, solid.invert):
        threshold = gap.middle
    dim = None if solid.invert else above_background(sample, threshold)
    if dim and dim.is_cut_off and not _is_many_labels(grey, sample, threshold):
        return _segmented_at(solid, dim.background, dim.lowest, dim.background)
    if dim and is_field_of_view(grey, dim.background):  # its zeros would pull the threshold down
        solid = _with_warnings(
            solid,
            f"The value {dim.background:g} round the field of view was left out of the histogram. "
            "If the solid reaches it, give a --mask, or the blur wears its wall away.",
        )
        mask = (grey != dim.background) & (True if mask is None else mask)
        threshold, sample = otsu_threshold(grey, mask) or threshold, sorted_sample(grey, mask)
        gap, dim = gap_at(sample, threshold, solid.invert), None
        threshold = gap.middle if gap else threshold
    solid = _with_warnings(solid, *_threshold_warnings(grey, sample, threshold, dim))
    if gap and gap.is_wide:
        return _segmented_at(solid, gap.below, gap.above, threshold)
    return replace(solid, threshold=threshold, level=threshold, smooth=1.0)


def _segmented_at(solid: ScanSolid, below: float, above: float, level: float) -> ScanSolid:
    note = (
        f"The histogram is empty between {below:g} and {above:g}, so the image was taken as "
        "already segmented there: give a --threshold if it is not."
    )
    return _with_warnings(replace(solid, level=level, is_binarized=True), note)


def _is_many_labels(grey: Array, sample: Array, threshold: float) -> bool:
    return not (sample % 1).any() and looks_labelled(grey, sample[0], threshold)


def _threshold_warnings(
    grey: Array, sample: Array, threshold: float, dim: DimVoxels | None
) -> list[str]:
    """Warnings where the histogram lacks the two classes that Otsu's method assumes."""
    if _is_many_labels(grey, sample, threshold):
        return [
            f"The image looks like many labels, and the automatic threshold of {threshold:g} drops "
            f"some: if it is, give --labels {sample[0] + 1:.0f}-{value_range(grey)[1]:.0f}."
        ]
    for (dark, middle, bright), other in three_classes(sample, threshold, value_range(grey)[1]):
        if not has_interior(grey, *sorted((threshold, other))):
            continue
        now, then = "the brightest", "the darkest"
        if other > threshold:
            now, then = then, now
        return [
            f"The histogram has three classes, near {dark:.5g}, {middle:.5g} and {bright:.5g}. The "
            f"automatic threshold of {threshold:.5g} parts {now} from the rest: to part {then} "
            f"from it, give --threshold {other:.5g}."
        ]
    if dim and has_interior(grey, (dim.background + dim.lowest) / 2, threshold):
        return [
            f"The background has the one value {dim.background:g}, and the automatic threshold of "
            f"{threshold:.5g} drops {100 * dim.share:.0f} % of the other voxels: to keep them, "
            f"give --threshold {(dim.background + dim.lowest) / 2:.5g} --smooth 0."
        ]
    if is_one_class(sample, threshold):
        return [
            f"The histogram has one class, and the automatic threshold of {threshold:.5g} cuts "
            "through it: give a --threshold, or --threshold none if all is solid."
        ]
    return []
