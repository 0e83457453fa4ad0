"""Multi-page TIFF files. Values are returned as stored, also where white is zero."""

import json
import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.scan.decoded import DecodedImage, claim, require_room
from scanfem.scan.errors import blaming, damaged
from scanfem.scan.formats.common.palette import Palettes, Plane
from scanfem.scan.formats.tiff.metadata import header_warnings, stated_voxel_size
from scanfem.scan.grey import to_grey
from scanfem.scan.window import Window

DISTANCES = "signed_distances"  # a key of the ImageJ header, in the files that scanfem generates
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _PALETTE = 0, 3  # values of the PhotometricInterpretation tag


def read_tiff(path: Path, request: ScanSettings) -> DecodedImage:
    """One stack, which may have been appended slice by slice or in slabs."""
    with _open(path) as tiff:
        stacks = [series for series in tiff.series if not series.keyframe.is_reduced]
        for series in stacks:
            _check_type(path, series.keyframe)
        planar = _planar_slabs(stacks)
        shapes = [s.shape if id(s) in planar else _stack_shape(path, s) for s in stacks]
        depths = [shape[0] for shape in shapes]
        _check_complete(path, tiff, stacks, sum(depths), planar)
        kinds = {(shape[1:], series.dtype) for shape, series in zip(shapes, stacks, strict=True)}
        if len(kinds) != 1 or (tiff.is_ome and len(stacks) > 1):
            raise _not_one_stack(path)
        window = claim(path, request, (sum(depths), *shapes[0][1:]), stacks[0].dtype)

        slabs, palettes = [], Palettes()
        for series, shape, top in zip(stacks, shapes, accumulate(depths), strict=True):
            bottom = top - shape[0]
            low, high = max(window.z.start, bottom), min(window.z.stop, top)
            if low >= high:
                continue
            part = window._replace(z=slice(low - bottom, high - bottom))
            if id(series) in planar:
                slabs.append(series.asarray(maxworkers=1)[part.zyx])
            elif "S" in series.keyframe.axes or _has_palette(tiff, series.keyframe):
                slabs.append(_read_pages(path, tiff, series, part, palettes, low - window.z.start))
            else:
                slabs.append(_read_stack(path, series, shape, part))
        array = slabs[0] if len(slabs) == 1 else np.concatenate(slabs)

        warnings = palettes.apply(path, array, for_display=False)
        warnings += header_warnings(tiff, size_is_used=not request.voxel_size)
        if stacks[0].keyframe.photometric == _WHITE_IS_ZERO:
            warnings += (
                "The file shows 0 as white. The values are as stored, so what a viewer shows dark "
                "is high: give --invert if the solid is what it shows bright.",
            )
        if len(stacks) > 1 and max(depths) > 1:
            warnings += (
                f"The file holds {len(stacks)} stacks, which are joined along z: crop it if they "
                f"are separate images, to z=0:{depths[0]} for the first.",
            )
        size = stated_voxel_size(tiff)
        stated = size and f"the {'OME' if tiff.is_ome else 'ImageJ'} header"
        is_distance = (
            tiff.is_imagej and DISTANCES in tiff.imagej_metadata and array.dtype.kind == "f"
        )
        return DecodedImage(
            array, window, "TIFF", size, stated, warnings=warnings, is_distance=is_distance
        )


def is_tiff_stack(path: Path) -> bool:
    """Whether a file is a sound TIFF of several slices."""
    try:
        with _open(path) as tiff:
            return _has_several_slices(tiff)
    except InputError:
        return False


def _has_several_slices(tiff: Any) -> bool:
    return bool(
        tiff.pages.first.imagedepth > 1
        or any(not tiff.pages[n].aspage().is_reduced for n in range(1, len(tiff.pages)))
        or (tiff.is_imagej and tiff.imagej_metadata.get("images", 1) > 1)
    )


def _planar_slabs(stacks: list[Any]) -> dict[int, int]:
    """The appended slabs of 3 or 4 slices, which tifffile stores as the colours of one page.

    Gives the depth of each, by the id of its series.
    """
    planar = [series for series in stacks if series.kind == "shaped" and series.axes == "SYX"]
    if len(stacks) == 1:
        return {}
    if len(planar) == len(stacks):  # perhaps grey slices that are stored as RGB
        pages = (series.asarray(maxworkers=1) for series in planar)
        if all((page[:3] == page[0]).all() for page in pages):
            return {}
    return {id(series): series.shape[0] for series in planar}


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open a file whose list of pages is whole, with tifffile silent and its errors made ours."""
    import tifffile

    thread = threading.get_ident()

    def from_another_thread(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(from_another_thread)
    try:
        with blaming(path), tifffile.TiffFile(path) as tiff:
            _check_page_chain(path, tiff)
            yield tiff
    finally:
        logger.removeFilter(from_another_thread)


def read_tiff_slice(path: Path, request: ScanSettings) -> Plane:
    """The one slice of a file in a folder of slices."""
    with _open(path) as tiff:
        page = tiff.pages.first
        _check_type(path, page)
        if _has_several_slices(tiff):
            raise InputError(
                f"{str(path)!r} holds several slices: give the path of this file, not of its "
                "folder, or move it out of the folder."
            )
        _check_data_present(path, page)
        require_room(path, request, page.size, page.dtype)
        return _plane(path, tiff, page)


def _check_type(path: Path, page: Any) -> None:
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise InputError(f"{str(path)!r} has an unusual value type: save it as integers or floats.")


def _has_palette(tiff: Any, page: Any) -> bool:
    """In ImageJ a palette only sets the display. Elsewhere the stored values are mere indices."""
    return page.photometric == _PALETTE and not tiff.is_imagej


def _plane(path: Path, tiff: Any, page: Any) -> Plane:
    values = page.asarray(maxworkers=1)
    if "S" in page.axes:
        return Plane(to_grey(path, np.moveaxis(values, page.axes.index("S"), -1)))
    if not _has_palette(tiff, page):
        return Plane(values)
    palette = page.colormap.T  # of 16 bits, though some writers fill only the lower 8
    if values.itemsize == 1 and palette.max() > 255:
        palette = palette >> 8
    return Plane(values.view(np.uint8) if values.dtype == bool else values, palette)


def _check_data_present(path: Path, page: Any) -> None:
    """Refuse a page that tifffile would pad with zeros."""
    if page is None:
        raise damaged(path, "a slice that its header lists is missing")
    size = page.parent.filehandle.size
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(pieces) < math.prod(page.keyframe.chunked) or not all(
        offset > 0 and 0 < count <= size - offset for offset, count in pieces
    ):
        raise damaged(path, "a slice's values are missing")


def _not_one_stack(path: Path) -> InputError:
    return InputError(
        f"{str(path)!r} holds separate images, or slices that differ in size or type: "
        "save one stack of equal slices."
    )


def _check_page_chain(path: Path, tiff: Any) -> None:
    # At a broken link tifffile just stops counting pages. A whole file's last link is zero.
    if len(tiff.pages) == 0:
        raise damaged(path, "it has no slices")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
        raise damaged(path, "its list of slices breaks off")


def _stack_shape(path: Path, series: Any) -> tuple[int, int, int]:
    """The series' z, y and x lengths, if those are its axes."""
    lengths = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1 or a in "YX"]
    lengths = [(axis, n) for axis, n in lengths if axis != "S"]  # S: grey stored as RGB
    axes = "".join(axis for axis, _ in lengths)
    if axes in ("YX", "ZYX", "IYX", "QYX"):  # I and Q are pages with no stated meaning
        nz, ny, nx = [1, *(n for _, n in lengths)][-3:]
        return nz, ny, nx
    what = "not one stack of slices"
    if "T" in axes:
        what = "a time series"
    elif "C" in axes:
        what = "an image with colour channels"
    raise InputError(
        f"{str(path)!r} is {what} (axes {series.axes}, shape {series.shape}): save one volume "
        "with the axes ZYX; in Fiji, Image > Properties relabels frames or channels as slices."
    )


def _check_complete(
    path: Path, tiff: Any, stacks: list[Any], slices: int, planar: dict[int, int]
) -> None:
    # Where header and pages disagree, tifffile falls back on one of them.
    listed = slices
    if tiff.is_imagej and not tiff.is_ome:
        listed = tiff.imagej_metadata.get("images", slices)
    elif len(stacks) == 1 and (text := stacks[0].keyframe.shaped_description or "").startswith("{"):
        _, ny, nx = _stack_shape(path, stacks[0])
        listed = math.prod(json.loads(text)["shape"]) // (
            ny * nx * stacks[0].keyframe.samplesperpixel
        )
    if listed != slices:
        raise damaged(path, f"its header lists {listed} slices, but {slices} were found")
    # It also samples only a few pages before it takes them all to be alike.
    pages = [page for page in (frame.aspage() for frame in tiff.pages) if not page.is_reduced]
    if len({(page.imagelength, page.imagewidth, page.dtype) for page in pages}) > 1 or (
        not planar and len({page.shape for page in pages}) > 1
    ):
        raise _not_one_stack(path)
    # One page may stand for all: so ImageJ stores stacks above 4 GB.
    expected = slices - sum(depth - 1 for depth in planar.values())
    if len(pages) not in (len(stacks), expected) and not stacks[0].is_multifile:
        raise damaged(path, f"its header lists {slices} slices, but it has {len(pages)} pages")
    for series in stacks:
        if series.dataoffset is None:
            for page in series.pages:
                _check_data_present(path, page)
        elif series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise damaged(path, "it ends before its last slice")


def _read_pages(
    path: Path, tiff: Any, series: Any, window: Window, palettes: Palettes, start: int
) -> np.ndarray:
    """Pages in RGB or with a palette, which become the volume's slices from `start` on."""
    frames = series.pages[window.z]
    if len(frames) != window.shape[0]:
        raise _not_one_stack(path)
    planes = []
    for z, frame in enumerate(frames, start):
        plane = _plane(path, tiff, frame.aspage())
        palettes.add(z, plane)
        planes.append(plane.values[window.y, window.x].copy())
    return np.stack(planes)


def _read_stack(path: Path, series: Any, shape: tuple[int, ...], window: Window) -> np.ndarray:
    if series.dataoffset is not None and not series.is_multifile:
        stored = series.dtype.newbyteorder(series.parent.byteorder)
        mapped = np.memmap(path, stored, "r", series.dataoffset, shape)
        return np.array(mapped[window.zyx], dtype=stored.newbyteorder("="))
    # One worker keeps tifffile's log records in this thread, where they are filtered.
    if len(series.pages) == shape[0]:
        array = np.empty(window.shape, series.dtype)
        for z in range(len(array)):
            plane = series.asarray(key=window.z.start + z, maxworkers=1).reshape(shape[1:])
            array[z] = plane[window.y, window.x]
        return array
    return np.ascontiguousarray(series.asarray(maxworkers=1).reshape(shape)[window.zyx])
