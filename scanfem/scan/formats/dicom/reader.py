"""DICOM: one file, or a series in a folder. Nothing is taken from them but voxels and geometry."""

import warnings
from collections import defaultdict
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.scan.decoded import DecodedImage, claim
from scanfem.scan.errors import blaming, damaged, unsupported
from scanfem.scan.formats.dicom.geometry import Frame, stack_frames
from scanfem.scan.formats.dicom.pixels import decode, padding_range


def is_multi_frame(path: Path) -> bool:
    """Whether a DICOM file holds several slices."""
    with warnings.catch_warnings(), suppress(InputError, ValueError):
        warnings.simplefilter("ignore")
        return int(_open(path).header.get("NumberOfFrames") or 1) > 1
    return False


class _File(NamedTuple):
    path: Path
    header: Any


def read_dicom_file(path: Path, request: ScanSettings) -> DecodedImage:
    """One slice, or all frames of a multi-frame file."""
    return read_dicom(path, [path], request)


def read_dicom(source: Path, paths: list[Path], request: ScanSettings) -> DecodedImage:
    """One series among `paths`, rescaled, in order along z, and placed in mm."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom remarks on every slip from the standard
        files, notes = _one_series(source, [_open(path) for path in paths], request.series)
        frames = []
        for file in files:
            with blaming(file.path):
                frames += _frames(file)
        stack, first = stack_frames(source, frames, request.voxel_size), files[0].header
        dtype = _rescaled_type(frames, int(first.get("BitsStored") or 32))
        rows, columns = first.Rows, first.Columns
        if stack.shifts is not None:
            wider, taller = np.ceil(stack.shifts.max(axis=0) - 1e-6).astype(int).tolist()
            dtype, columns, rows = np.float32, columns + wider, rows + taller
        window = claim(source, request, (len(frames), rows, columns), dtype)
        values = np.empty(window.shape, dtype)
        needed = sorted(enumerate(stack.frames[window.z]), key=lambda item: item[1].path)
        for path, group in groupby(needed, lambda item: item[1].path):
            with blaming(path):
                pixels, rescaled = decode(path)
                for z, frame in group:
                    plane = pixels[frame.number]
                    if stack.shifts is not None:
                        plane = _shifted(plane, stack.shifts[window.z][z], (rows, columns), frame)
                    plane = plane[window.y, window.x]
                    values[z] = plane if rescaled else plane * frame.slope + frame.intercept
    unit = "HU" if first.get("Modality") == "CT" and frames[0].rescale_type in ("", "HU") else None
    stated = stack.spacing and stack.spacing_source
    return DecodedImage(
        values,
        window,
        "DICOM",
        stack.spacing,
        stated,
        stack.origin,
        stack.direction,
        unit,
        warnings=notes + stack.warnings,
        used=("series",),
        padding=_padding(frames, dtype),
    )


_MOST_LABELS = 16


def _shifted(
    plane: np.ndarray, shift: np.ndarray, shape: tuple[int, int], frame: Frame
) -> np.ndarray:
    """By (x, y) pixels, into a larger plane. Padding is not blended in, and fills what is new."""
    from scipy.ndimage import affine_transform

    def moved(image: np.ndarray, order: int, **fill: Any) -> np.ndarray:
        return affine_transform(image, np.eye(2), -shift[::-1], shape, np.float64, order, **fill)

    darkest = plane.min() if frame.slope > 0 else plane.max()
    nearest = moved(
        plane, 0, mode="grid-constant", cval=frame.padding[0] if frame.padding else darkest
    )
    if len(np.unique(plane)) <= min(_MOST_LABELS, plane.size // 16):  # labels are not blended
        return nearest
    is_data = (
        np.ones(plane.shape)
        if not frame.padding
        else 1.0 * ((plane < frame.padding[0]) | (plane > frame.padding[1]))
    )
    return np.where(
        moved(is_data, 1, mode="grid-constant") > 1 - 1e-9, moved(plane, 1, mode="nearest"), nearest
    )


def _rescaled_type(frames: list[Frame], bits: int) -> Any:
    """A type that holds stored values of that many bits after each frame's rescaling."""
    if any(frame.slope % 1 != 0 or frame.intercept % 1 != 0 for frame in frames):
        return np.float32
    reach = max(abs(frame.slope) * 2**bits + abs(frame.intercept) for frame in frames)
    if reach < 2**15:
        return np.int16
    return np.int32 if reach < 2**31 else np.float64


def _padding(frames: list[Frame], dtype: Any) -> tuple[float, float] | None:
    """The padding's rescaled range, if all slices that state one agree on it."""
    ranges = set()
    for frame in frames:
        if frame.padding:
            ends = np.multiply(frame.padding, frame.slope) + frame.intercept
            # Rounded as the voxels are, so that they compare equal.
            low, high = sorted((ends.astype(dtype) if dtype is np.float32 else ends).tolist())
            ranges.add((low, high))
    return ranges.pop() if len(ranges) == 1 else None


def _open(path: Path) -> _File:
    import pydicom

    with blaming(path):
        header = pydicom.dcmread(path, defer_size=1024, force=True)
        kind = str(header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID", ""))
        is_image = "Rows" in header or not kind or "Image Storage" in pydicom.uid.UID(kind).name
        if "FloatPixelData" in header or "DoubleFloatPixelData" in header:
            raise unsupported(path, "DICOM with floating-point pixels")
        if is_image and not (
            header.get("Rows") and header.get("Columns") and "PixelData" in header
        ):
            raise damaged(path, "its pixels are missing")
    return _File(path, header)


def _one_series(
    source: Path, files: list[_File], wanted: str | None
) -> tuple[list[_File], tuple[str, ...]]:
    """The files of the series to read, and a sentence if that was a choice."""
    images = [file for file in files if "PixelData" in file.header]
    scans = [file for file in images if "LOCALIZER" not in (file.header.get("ImageType") or ())]
    groups = defaultdict(list)
    for file in scans or images:
        groups[str(file.header.get("SeriesInstanceUID", ""))].append(file)
    if not groups:
        raise InputError(f"{str(source)!r} holds no DICOM image: give the folder with the slices.")
    series = [groups[uid] for uid in sorted(groups)]
    labels = [str(members[0].header.get("SeriesNumber") or "") for members in series]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [str(number + 1) for number in range(len(series))]
    notes: tuple[str, ...] = ()
    # Beside a scan, a clinic exports single pictures: a dose report, a protocol, a screenshot.
    stacks = [label for label, members in zip(labels, series, strict=True) if _depth(members) > 2]
    if wanted is None and len(series) > 1 and len(stacks) == 1:
        wanted = stacks[0]
        notes = (
            f"Read the DICOM series {wanted}, as no other has more than two images: --series "
            "picks another.",
        )
    if wanted not in labels and (wanted or len(series) > 1):
        listed = "; ".join(
            f"{label} ({len(members)} files, "
            f"{str(members[0].header.get('SeriesDescription', ''))!r})"
            for label, members in sorted(
                zip(labels, series, strict=True), key=lambda pair: pair[0].zfill(12)
            )
        )
        raise InputError(
            f"{str(source)!r} holds the DICOM series {listed}: pick one with --series."
        )
    chosen = series[labels.index(wanted) if wanted else 0]
    for file in chosen:
        sizes = [(f.header.Columns, f.header.Rows) for f in (file, chosen[0])]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"{str(file.path)!r} has {sizes[0][0]} x {sizes[0][1]} pixels, but "
                f"{chosen[0].path.name!r} has {sizes[1][0]} x {sizes[1][1]}: replace the odd "
                "slice, or move it out of the folder."
            )
    return chosen, notes


def _depth(files: list[_File]) -> int:
    with blaming(files[0].path):
        return sum(int(file.header.get("NumberOfFrames") or 1) for file in files)


def _frames(file: _File) -> list[Frame]:
    """Each fact may be stated for the frame, for all frames, or for the file."""
    header = file.header
    count = int(header.get("NumberOfFrames") or 1)
    syntax, size = header.file_meta.get("TransferSyntaxUID"), file.path.stat().st_size
    if not (syntax and syntax.is_compressed):
        length = count * header.Rows * header.Columns * header.BitsAllocated // 8
        if length > size and not (syntax and syntax.is_deflated):
            raise damaged(file.path, "it ends before its last pixel")
    elif count > size // 8:
        raise damaged(file.path, "it claims more frames than it can hold")
    own = header.get("PerFrameFunctionalGroupsSequence")
    shared = header.get("SharedFunctionalGroupsSequence")

    def fact(number: int, sequence: str, name: str) -> Any:
        groups = [*(own[number : number + 1] if own else ()), *(shared or ())]
        holders = [item for group in groups for item in group.get(sequence) or ()]
        return next(
            (h.get(name) for h in (*holders, header) if h.get(name) not in (None, "")), None
        )

    def vector(number: int, sequence: str, name: str, length: int) -> Any:
        value = fact(number, sequence, name)
        return None if value is None else np.array(value, np.float64).reshape(length)

    frames, padding = [], padding_range(header)
    for n in range(count):
        slope, intercept = (
            fact(n, "PixelValueTransformationSequence", f"Rescale{name}")
            for name in ("Slope", "Intercept")
        )
        position = vector(n, "PlanePositionSequence", "ImagePositionPatient", 3)
        frames.append(
            Frame(
                file.path,
                n,
                int(header.get("InstanceNumber") or 0),
                position if own or n == 0 else None,
                vector(n, "PlaneOrientationSequence", "ImageOrientationPatient", 6),
                vector(n, "PixelMeasuresSequence", "PixelSpacing", 2),
                float(fact(n, "PixelMeasuresSequence", "SpacingBetweenSlices") or 0),
                float(fact(n, "PixelMeasuresSequence", "SliceThickness") or 0),
                float(slope or 1),
                float(intercept or 0),
                str(fact(n, "PixelValueTransformationSequence", "RescaleType") or ""),
                padding,
            )
        )
    return frames
