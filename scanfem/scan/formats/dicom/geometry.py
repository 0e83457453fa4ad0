"""Puts DICOM frames in order, and finds their spacing, from their positions."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.units import Vector

_ROUNDING = 0.05  # of a voxel: positions are stored with few digits


class Frame(NamedTuple):
    """One slice of a DICOM file, with its geometry in mm and its rescaling."""

    path: Path
    number: int  # within its file
    instance: int
    position: Any  # each of these three may be None
    orientation: Any
    pixel_spacing: Any  # between rows, then between columns
    spacing_between: float  # 0 if it is not stated
    thickness: float
    slope: float
    intercept: float
    rescale_type: str
    padding: tuple[int, int] | None  # the range of stored values


class Stack(NamedTuple):
    """Frames in order along z, with their spacing, origin (3,) in mm and direction (3, 3)."""

    frames: list[Frame]
    spacing: Vector | None
    spacing_source: str
    origin: Any
    direction: Any
    warnings: tuple[str, ...]
    shifts: Any = None  # from a tilted gantry: (frames, 2), in pixels along x and y from the origin


def stack_frames(source: Path, frames: list[Frame], voxel_size: Vector | None) -> Stack:
    """The frames in order along z. `voxel_size` is what the user gave, if anything."""
    first = frames[0]
    for frame in frames:
        for name in ("orientation", "pixel_spacing"):
            ours, theirs = getattr(first, name), getattr(frame, name)
            if np.shape(ours) != np.shape(theirs) or not (
                ours is None or np.allclose(ours, theirs, 1e-4, 1e-4 * abs(ours).max())
            ):
                raise InputError(
                    f"{str(frame.path)!r} and {first.path.name!r} differ in "
                    f"{name.replace('_', ' ')}: keep the slices of one stack in the folder."
                )
    along_x, along_y = (
        np.eye(3)[:2] if first.orientation is None else first.orientation.reshape(2, 3)
    )
    direction = np.column_stack([along_x, along_y, np.cross(along_x, along_y)])
    are_placed = all(frame.position is not None for frame in frames)
    warnings: tuple[str, ...] = ()
    offsets = None
    if len(frames) == 1:
        step, told = first.spacing_between or first.thickness, "slice thickness"
    elif are_placed and all((frame.position == first.position).all() for frame in frames):
        if voxel_size is None:
            raise InputError(
                f"All slices of {str(source)!r} have one position: give --voxel-size to stack "
                "them by instance number, unless they are a time series."
            )
        frames = _by_instance(source, frames)
        step, told = first.spacing_between or voxel_size[2], "spacing between slices"
        warnings = ("All slices have one position, so they are stacked by instance number.",)
    elif are_placed:
        frames = sorted(frames, key=lambda frame: frame.position @ direction[:, 2])
        step, told = _even_step(source, frames, direction), "slice positions"
        offsets = _sideways(source, frames, direction, step)
        if first.spacing_between and not 0.9 < step / first.spacing_between < 1.1:
            warnings = (
                f"The slices' positions are {step:g} mm apart, which is used, but their header "
                f"says {first.spacing_between:g} mm: give --voxel-size if that is right.",
            )
    else:
        frames = _by_instance(source, frames)
        step, told = first.spacing_between, "spacing between slices"
    spacing = None
    if first.pixel_spacing is not None and step > 0:
        spacing = (
            float(first.pixel_spacing[1]),
            float(first.pixel_spacing[0]),
            float(f"{step:.10g}"),
        )
    origin, shifts = frames[0].position, None
    if offsets is not None:
        origin = origin + direction[:, :2] @ offsets.min(axis=0)
        shifts = (offsets - offsets.min(axis=0)) / first.pixel_spacing[::-1]
        tilt = np.degrees(np.arctan(np.hypot(*offsets[1]) / step))
        warnings += (
            f"The gantry was tilted by {tilt:.1f} degrees, so each slice was shifted in its plane, "
            "by linear interpolation.",
        )
    told = f"the DICOM pixel spacing and {told}"
    return Stack(frames, spacing, told, origin, direction, warnings, shifts)


def _sideways(source: Path, frames: list[Frame], direction: np.ndarray, step: float) -> Any:
    """(frames, 2): how far in mm each lies from the first in its own plane; None if none does."""
    offsets = np.array([frame.position - frames[0].position for frame in frames]) @ direction[:, :2]
    pixel = step if frames[0].pixel_spacing is None else frames[0].pixel_spacing.min()
    rounding = (_rounding(frames, step) @ abs(direction))[:2]
    allowed = 2 * _ROUNDING * pixel + 1e-4 * step * (len(frames) - 1) + rounding
    if (np.ptp(offsets, axis=0) <= allowed).all():
        return None
    numbers = np.arange(len(frames))
    slopes = np.polyfit(numbers, offsets, 1)[0] * (np.ptp(offsets, axis=0) > allowed)
    is_even = (np.ptp(offsets - np.outer(numbers, slopes), axis=0) <= allowed).all()
    if not is_even or np.hypot(*slopes) > step or frames[0].pixel_spacing is None:
        raise InputError(
            f"The slices of {str(source)!r} shift sideways, and not as a tilted gantry's do: "
            "resample the scan on a rectangular grid."
        )
    return np.outer(numbers, slopes)


def _even_step(source: Path, frames: list[Frame], direction: np.ndarray) -> float:
    positions = np.array([frame.position for frame in frames]) @ direction
    heights, gaps = positions[:, 2], np.diff(positions[:, 2])
    step = (heights[-1] - heights[0]) / len(gaps)
    if gaps.min() <= _ROUNDING * np.median(gaps):
        at = int(gaps.argmin())
        raise InputError(
            f"{str(source)!r} has two slices at {heights[at]:g} mm ({frames[at].path.name!r} and "
            f"{frames[at + 1].path.name!r}): remove the duplicate, or keep one volume of a time "
            "series."
        )
    rounding = _rounding(frames, step) @ abs(direction)  # along the stack's own axes
    deviation = abs(heights - heights[0] - step * np.arange(len(heights))).max()
    if deviation > max(_ROUNDING * step, 1.001 * rounding[2]):
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        at = int(abs(gaps - usual).argmax())
        raise InputError(
            f"{str(source)!r} has uneven slices, with a gap between {heights[at]:g} and "
            f"{heights[at + 1]:g} mm where others are {usual:g} mm apart: restore the missing "
            "slices, or keep one even run of them in the folder."
        )
    pixel = step if frames[0].pixel_spacing is None else frames[0].pixel_spacing.min()
    if deviation <= 1e-3 * step:
        return float(step)
    # The positions are rounded. A stated step that explains them is more exact than they are.
    numbers = np.arange(len(heights))
    for stated in (frames[0].spacing_between, frames[0].thickness, pixel):
        if np.ptp(heights - stated * numbers) <= 1.001 * rounding[2]:
            return float(stated)
    return float(np.polyfit(numbers, heights, 1)[0])


def _rounding(frames: list[Frame], step: float) -> np.ndarray:
    """The unit of the last decimal of the positions, along each of the world's axes.

    It is 0 where it is so coarse that rounding could not be told from a missing slice.
    """
    positions = np.array([frame.position for frame in frames])
    varies = np.ptp(positions, axis=0) > 0
    for decimals in range(9):
        scaled = positions[:, varies] * 10**decimals
        if np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-4):
            unit = 10.0**-decimals
            return np.where(varies & (unit <= step / 3), unit, 0)
    return np.zeros(3)


def _by_instance(source: Path, frames: list[Frame]) -> list[Frame]:
    frames = sorted(frames, key=lambda frame: (frame.instance, frame.number))
    for before, after in pairwise(frames):
        if before.path != after.path and after.instance != before.instance + 1:
            raise InputError(
                f"{str(source)!r} has no usable slice positions, and its instance numbers go from "
                f"{before.instance} to {after.instance}: export the whole series again."
            )
    return frames
