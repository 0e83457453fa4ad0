"""The user's mask or label image, from a file, a scan or an array, fitted to the scan."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.labels import format_labels
from scanfem.geometry.segmentation.grey_values import few_values
from scanfem.geometry.segmentation.solid import Region
from scanfem.geometry.segmentation.threshold import by_slab, has_label, missing_labels, value_range
from scanfem.runtime.ranks import ALONE
from scanfem.scan.placement import HeaderGrid
from scanfem.scan.read import read
from scanfem.scan.regridding import IndexMap, index_map
from scanfem.scan.scan import Scan, provenance_of
from scanfem.scan.split import (
    Image,
    SplitImage,
    count_nonzero,
    ranks_of,
)
from scanfem.scan.window import Window


class Aligned(NamedTuple):
    """An image on the voxels of a scan."""

    voxels: Image  # [z, y, x], shaped like the scan
    source: str | None
    warnings: tuple[str, ...]


def region_of(mask: Any, scan: Scan, labels: tuple[float, ...] | None = None) -> Region | None:
    """The mask's voxels that have one of `labels`; with no labels, those that are not zero."""
    if mask is None:
        if labels:
            raise InputError("The setting mask_labels belongs to a mask: give --mask too.")
        return None
    voxels, source, warnings = on_grid_of(scan, mask, "mask")
    name = _name("mask", source)
    if labels:
        inside = by_slab(partial(has_label, labels=labels), voxels)
        if not count_nonzero(inside):
            low, high = value_range(voxels)
            raise InputError(
                f"{name} has no voxel of the labels {format_labels(labels)} on the scan: choose "
                f"among its values, which run from {low:g} to {high:g}."
            )
        if missing := missing_labels(voxels, labels).tolist():
            warnings += (f"{name} has no voxel of the label {format_labels(missing)}.",)
        return Region(inside, source, labels, warnings, voxels)
    inside = (voxels > 0) | (voxels < 0)
    if not count_nonzero(inside):
        raise InputError(
            f"{name} is zero everywhere on the scan: give one that is not zero inside the region."
        )
    values = few_values(voxels, inside)
    if values is None or len(values) > 1:
        held = "many values" if values is None else f"the labels {format_labels(values)}"
        warnings += (f"{name} has {held}, and all but zero count: choose with --mask-labels.",)
        return Region(inside, source, None, warnings, voxels)
    elif values[0] < 0:
        warnings += (
            f"{name} counts where it is {values[0]:g}: for the rest, give --mask-labels 0.",
        )
    return Region(inside, source, None, warnings)


def on_grid_of(scan: Scan, given: Any, kind: str) -> Aligned:
    """Place an image by its world coordinates if it and the scan have some, and else as stored."""
    ranks = ranks_of(scan.array)
    image = given if isinstance(given, Scan) else read(given, comm=ranks)
    if ranks_of(image.array) not in (ranks, ALONE):
        raise InputError(f"The {kind} was read on other ranks than the scan: give both one comm.")
    aligned = _placed(image, scan, kind)
    if isinstance(scan.array, SplitImage):
        return aligned._replace(voxels=scan.array.alike(aligned.voxels))
    return aligned


def _placed(image: Scan, scan: Scan, kind: str) -> Aligned:
    name, whole = _name(kind, image.source), provenance_of(scan).source_shape
    ours, theirs = provenance_of(scan).header, _header_of_array(image)
    if ours is None or theirs is None:
        voxels, notes = _as_stored(image, scan, name), []
        header = ours or theirs
        if image.source and header and not np.allclose(header.direction, np.eye(3), atol=1e-3):
            notes = [_no_common_place(name)]
        return Aligned(voxels, image.source, (*image.warnings, *notes))

    mapping = index_map(theirs, image.shape, ours, whole)
    fills_scan = mapping is not None and mapping.fills(whole)
    if not fills_scan and _has_lost_place(image, theirs, scan, ours, mapping):
        voxels, notes = _as_stored(image, scan, name), [_no_common_place(name)]
    elif mapping is not None:
        voxels, notes = _by_position(image, scan, mapping, name)
    elif _is_nearly_on(scan, image, theirs):
        voxels = _as_stored(image, scan, name)
        notes = [
            f"{name} is not quite on the scan's grid. Their "
            "voxels were matched as stored: check the overlay with scanfem info --preview."
        ]
    else:
        raise InputError(
            f"{name} lies elsewhere than the scan's voxels, is turned, or has another voxel size: "
            "resample it on the scan's grid."
        )
    return Aligned(voxels, image.source, (*image.warnings, *notes))


def _name(kind: str, source: str | None) -> str:
    return f"The {kind}" if source is None else f"The {kind} {source!r}"


def _no_common_place(name: str) -> str:
    return (
        f"{name} and the scan do not both state a position, so their voxels were matched as "
        "stored: check the overlay with scanfem info --preview."
    )


def _header_of_array(image: Scan) -> HeaderGrid | None:
    """The header's grid, from the first voxel of the crop."""
    header, start = provenance_of(image).header, provenance_of(image).start
    if header is None or start is None:
        return header
    return header._replace(origin=header.origin + header.direction @ (header.spacing * start))


def _has_lost_place(
    image: Scan, theirs: HeaderGrid, scan: Scan, ours: HeaderGrid, mapping: IndexMap | None
) -> bool:
    """Whether one header holds only a writer's defaults, as after a way through a bare array."""
    whole = provenance_of(scan).source_shape
    if theirs.is_default:
        return image.shape == whole or not theirs.has_unit or mapping is None
    if ours.is_default and image.shape == whole:
        return not mapping.overlaps(whole) if mapping else not ours.has_unit
    return False


def _is_nearly_on(scan: Scan, image: Scan, theirs: HeaderGrid) -> bool:
    """Programs differ by up to a voxel on where the origin is."""
    is_whole = image.shape == provenance_of(scan).source_shape
    ours = provenance_of(scan).header if is_whole else _header_of_array(scan)
    assert ours is not None
    sizes = ours.spacing, scan.voxel_size or ours.spacing
    is_sized_alike = any(np.allclose(theirs.spacing, size, rtol=0.01, atol=0) for size in sizes)
    return (
        (is_whole or image.shape == scan.shape)
        and (is_sized_alike or not (ours.has_unit and theirs.has_unit))
        and np.allclose(theirs.direction, ours.direction, atol=1e-3)
        and abs(theirs.origin - ours.origin).max() <= ours.spacing.min()
    )


def _window(scan: Scan) -> Window:
    return Window.at(provenance_of(scan).start or (0, 0, 0), scan.array.shape)


def _as_stored(image: Scan, scan: Scan, name: str) -> Image:
    whole = provenance_of(scan).source_shape
    if image.shape == whole:
        return image.array[_window(scan).zyx]
    if image.shape == scan.shape:
        return image.array
    theirs, ours = (" x ".join(map(str, shape)) for shape in (image.shape, whole))
    raise InputError(
        f"{name} has {theirs} voxels, but the scan has {ours}: give one on the scan's grid."
    )


def _by_position(image: Scan, scan: Scan, mapping: IndexMap, name: str) -> tuple[Image, list[str]]:
    whole, window = provenance_of(scan).source_shape, _window(scan)
    if not mapping.overlaps(whole):
        raise InputError(
            f"{name} lies elsewhere than the scan, or is turned: resample it on the scan's grid."
        )
    voxels = mapping.resampled(image.array, window._replace(whole=whole))
    is_on_crop = mapping.start == window.start and mapping.shape == scan.shape
    if not mapping.reorders and (mapping.fills(whole) or is_on_crop):
        return voxels, []
    how = "stores its axes otherwise than" if mapping.reorders else "has another extent than"
    return voxels, [f"{name} {how} the scan, and was placed by its world coordinates."]
