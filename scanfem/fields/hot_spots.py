"""Where the von Mises stress peaks, or the plastic strain."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scanfem.fields.field import Field
from scanfem.fields.records import HotSpot
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array

_CANDIDATES = 5000
_MOST, _MOST_AT_SUPPORTS = 10, 3


class Peaks(NamedTuple):
    """Candidates for hot spots."""

    points: Array  # (n, 3) in mm from the box's corner
    elements: Array  # as the rank that owns each numbers them
    ranks: Array
    severity: Array

    @classmethod
    def of(cls, samples: Samples, severity: Array, rank: int) -> "Peaks":
        """The worst sample of each element."""
        own = samples.elements - samples.elements.min(initial=np.iinfo(np.int64).max)
        worst = np.zeros(own.max(initial=0) + 1)
        np.maximum.at(worst, own, severity)
        ranks = np.broadcast_to(rank, len(own))
        return cls(samples.points, samples.elements, ranks, severity).select(severity == worst[own])

    @classmethod
    def strongest(cls, parts: Iterable["Peaks"]) -> "Peaks":
        peaks = cls(*map(np.concatenate, zip(*parts, strict=True)))
        if len(peaks.points) <= _CANDIDATES:
            return peaks
        return peaks.select(np.argpartition(-peaks.severity, _CANDIDATES)[:_CANDIDATES])

    def select(self, rows: Array) -> "Peaks":
        return Peaks(*(column[rows] for column in self))


def hot_spots(
    field: Field, peaks: Peaks, support_faces: Sequence[int], support_points: Array | None = None
) -> list[HotSpot]:
    """From the worst down. Each is the largest for some cells around.

    Where a support ends, the true stress is infinite. So a spot is marked if it lies within a cell
    of one of the box's `support_faces` (2 * axis + side), or of any rank's `support_points` (n, 3).
    """
    grid, ranks = field.mesh.grid, field.mesh.grid.partition.ranks
    cell = float((grid.size / grid.shape).max())
    peaks = peaks.select(np.argsort(-peaks.severity, kind="stable"))
    reach = max(2 * cell, 0.04 * grid.size.max())
    is_beaten = np.zeros(len(peaks.points), bool)
    is_beaten[KDTree(peaks.points).query_pairs(reach, output_type="ndarray")[:, 1]] = True
    peaks = peaks.select(~is_beaten)

    at_support = np.zeros(len(peaks.points), bool)
    for axis, side in (divmod(face, 2) for face in support_faces):
        at_support |= abs(peaks.points[:, axis] - side * grid.size[axis]) < cell
    if support_points is not None and len(support_points):
        at_support |= KDTree(support_points).query(peaks.points)[0] < cell
    at_support = ranks.reduce(at_support.astype(int)) > 0
    listed = np.flatnonzero(~at_support | (np.cumsum(at_support) <= _MOST_AT_SUPPORTS))[:_MOST]
    peaks, at_support = peaks.select(listed), at_support[listed]

    is_own, found = peaks.ranks == ranks.rank, {}
    arrays = field.in_elements(peaks.points[is_own], peaks.elements[is_own])
    for name in sorted(arrays.keys() & {"von_mises", "plastic_strain", "stress_error"}):
        values = np.zeros(len(is_own))
        values[is_own] = arrays[name]
        found[name] = ranks.reduce(values).tolist()
    errors, strains = found.get("stress_error"), found.get("plastic_strain")
    return [
        HotSpot(
            position=field.placement.to_world(peaks.points[n]).tolist(),
            von_mises=stress,
            plastic_strain=strains[n] if strains else None,
            at_support=bool(at_support[n]),
            error=None if errors is None or at_support[n] else errors[n] / (stress or 1),
        )
        for n, stress in enumerate(found["von_mises"])
    ]
