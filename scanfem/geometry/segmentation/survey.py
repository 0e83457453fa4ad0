"""How much is solid: for a first look, for trimming empty ends, and as a check on the blur."""

from dataclasses import replace

import numpy as np

from scanfem.geometry.segmentation.solid import ScanSolid, map_solid_voxels, passing_voxels
from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    count_nonzero,
    ranks_of,
)

# A blur moves a curved surface, but a flat one only if the threshold is off the edge's middle.
_SHIFT, _SHIFT_PER_BLUR = 0.15, 0.25  # voxels; real scans reach 0.3 with a blur of 1
_NEGLIGIBLE, _TOO_MUCH = 0.02, 0.1  # of the volume


def solid_per_slice(solid: ScanSolid, axis: int) -> Array:
    """The number of solid voxels in each slice along an axis."""
    across, ranks = tuple({0, 1, 2} - {2 - axis}), ranks_of(solid.scan.array)
    counts = map_solid_voxels(solid, lambda slices: slices.sum(axis=across))
    return ranks.joined(np.concatenate(counts)) if axis == 2 else ranks.reduce(np.sum(counts, 0))


def trimmed(solid: ScanSolid, axis: int) -> ScanSolid:
    """Without the slices at the two ends of an axis that hold no solid."""
    filled, count = np.flatnonzero(solid_per_slice(solid, axis)), solid.scan.shape[axis]
    if len(filled) < 2 or (filled[0], filled[-1]) == (0, count - 1):
        return solid
    first, last = int(filled[0]), int(filled[-1])
    scan = solid.scan.cropped(f"{'xyz'[axis]}={first}:{last + 1}")
    kept = (slice(None),) * (2 - axis) + (slice(first, last + 1),)
    region = solid.region and solid.region._replace(voxels=solid.region.voxels[kept])
    note = f"Trimmed {first} and {count - 1 - last} empty slices from the ends along {'xyz'[axis]}."
    return replace(solid, scan=scan, region=region, warnings=(*solid.warnings, note))


def volume_warnings(solid: ScanSolid, smooth_voxels: float) -> list[str]:
    """Compare the smooth solid's volume, in voxels and with loose pieces, with the unblurred one's.

    A segmented image keeps its volume by construction.
    """
    if solid.threshold is None:
        return []
    passing = passing_voxels(solid)
    count = max(count_nonzero(passing), 1)
    change = smooth_voxels / count - 1
    if abs(change) <= _NEGLIGIBLE:
        return []
    # A staircase has on average 1.5 times the area of the smooth surface.
    before = [(slice(None),) * axis for axis in range(3)]
    area = sum(count_nonzero(passing[*b, 1:] != passing[*b, :-1]) for b in before) / 1.5
    explained = area * (_SHIFT + _SHIFT_PER_BLUR * solid.smooth) / count
    if abs(change) <= min(explained, _TOO_MUCH):
        return []
    hint = "move the --threshold to half way between the values of void and solid"
    if solid.smooth:
        hint += ", or lower --smooth"
    return [
        f"The smooth solid has {100 * abs(change):.0f} % {'more' if change > 0 else 'less'} volume "
        f"than the voxels that pass the threshold, and no error bar covers that: {hint}."
    ]
