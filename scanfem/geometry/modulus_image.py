"""How stiff the solid is from place to place: by labelled phases, or by grey value."""

from typing import NamedTuple

import numpy as np

from scanfem.runtime.kernels import Array, kernel, subroutine
from scanfem.runtime.threads import parallel_for
from scanfem.scan.split import (
    Image,
    held,
    own_slices,
    with_own,
)

Point = tuple[float, float, float]
_Pair = tuple[int, int, float]  # two voxels, and the second one's weight


class ModulusImage(NamedTuple):
    """The material at each voxel, relative to the stiffest. One of the two images is empty.

    Kernels take it once it is `held`.
    """

    phases: Array  # uint8 [z, y, x]: each voxel's phase from 1 up, and 0 for void
    grey: Array  # float32 [z, y, x]: each voxel's fractional index into `moduli`
    moduli: Array  # of each phase, or a table that is interpolated
    groups: Array  # of each phase: those of one group have one Poisson ratio
    voxel_size: Array  # mm along x, y and z

    def at(self, points: Array) -> tuple[Array, Array]:
        """The phase and the modulus at points, in mm from the box's corner."""
        phases, moduli = np.empty(len(points), np.int64), np.empty(len(points))
        at = np.ascontiguousarray(np.nan_to_num(points), np.float64)
        parallel_for(_sample, len(points), 1 << 16, self, at, phases, moduli)
        return phases, moduli

    def cropped(self, low: Array, high: Array) -> "ModulusImage":
        """To the voxels from `low` to `high`, along x, y and z."""
        window = tuple(map(slice, low[::-1], high[::-1]))
        phases, grey = (a[window].copy() if a.size > 1 else a for a in (self.phases, self.grey))
        return self._replace(phases=phases, grey=grey)

    def held(self, z: Array) -> "ModulusImage":
        """With the slices `z` on this rank, if it was shared out."""
        return self._replace(phases=held(self.phases, z), grey=held(self.grey, z))

    def in_elements(
        self, points: Array, elements: Array, phases: Array | None
    ) -> tuple[Array, Array]:
        """As `at`, for points whose elements are known, which may have `phases` of their own."""
        if phases is None:
            return self.at(points)
        return phases[elements].astype(np.int64), self.moduli[phases[elements]]


def phase_image(phases: Image, moduli: Array, groups: Array, voxel_size: Point) -> ModulusImage:
    """From labels [z, y, x], with a relative modulus and a group for each label from 1 up."""
    empty = np.zeros((0, 0, 0), np.float32)
    return ModulusImage(
        phases=with_own(phases, np.ascontiguousarray(own_slices(phases), np.uint8)),
        grey=empty,
        moduli=np.append(moduli[0], moduli),
        groups=np.append(groups[0], groups).astype(np.int64),
        voxel_size=np.array(voxel_size),
    )


def graded_image(rows: Image, moduli: Array, voxel_size: Point) -> ModulusImage:
    """From `rows` [z, y, x], each voxel's fractional index into the table `moduli`."""
    empty, grey = (
        np.zeros((0, 0, 0), np.uint8),
        with_own(rows, np.ascontiguousarray(own_slices(rows), np.float32)),
    )
    return ModulusImage(empty, grey, moduli, np.zeros(1, np.int64), np.array(voxel_size))


@subroutine
def _between(position: float, edge: float, count: int) -> _Pair:
    """The two voxels whose centres enclose a position, and the second one's weight."""
    place = min(max(position / edge - 0.5, 0.0), count - 1.0)
    below = int(place + 1e-9)
    return below, min(below + 1, count - 1), max(place - below, 0.0)


@subroutine
def _trilinear_corner(corner: int, x: _Pair, y: _Pair, z: _Pair) -> tuple[tuple[int, ...], float]:
    """One of the eight voxels round a point, and its weight, from `_between` along each axis."""
    i, s = (x[1], x[2]) if corner & 1 else (x[0], 1 - x[2])
    j, t = (y[1], y[2]) if corner & 2 else (y[0], 1 - y[2])
    k, u = (z[1], z[2]) if corner & 4 else (z[0], 1 - z[2])
    return (k, j, i), s * t * u


@subroutine
def row_at(modulus_image: ModulusImage, x: float, y: float, z: float) -> float:
    """A graded image's trilinear grey value, as a fractional index into its table."""
    (nz, ny, nx), edges, row = modulus_image.grey.shape, modulus_image.voxel_size, 0.0
    along = _between(x, edges[0], nx), _between(y, edges[1], ny), _between(z, edges[2], nz)
    for corner in range(8):
        voxel, weight = _trilinear_corner(corner, *along)
        row += weight * modulus_image.grey[voxel]
    return row


@subroutine
def tabulated(table: Array, row: float) -> float:
    """Linear between the table's entries."""
    below, above, share = _between(row + 0.5, 1.0, len(table))
    return (1 - share) * table[below] + share * table[above]


@subroutine
def material_at(modulus_image: ModulusImage, x: float, y: float, z: float) -> tuple[int, float]:
    """The phase and the relative modulus at a point, in mm from the box's corner.

    The phase is the one whose trilinear indicator is largest. A graded image has phase 0, and its
    table is read at the trilinear grey value.
    """
    if modulus_image.grey.size:
        return 0, tabulated(modulus_image.moduli, row_at(modulus_image, x, y, z))
    (nz, ny, nx), edges = modulus_image.phases.shape, modulus_image.voxel_size
    along = _between(x, edges[0], nx), _between(y, edges[1], ny), _between(z, edges[2], nz)
    winner, most = 0, -1.0
    for corner in range(8):
        phase = modulus_image.phases[_trilinear_corner(corner, *along)[0]]
        if phase and phase != winner:
            total = 0.0
            for other in range(corner, 8):
                voxel, weight = _trilinear_corner(other, *along)
                total += weight * (modulus_image.phases[voxel] == phase)
            if total > most:
                winner, most = phase, total
    return winner, modulus_image.moduli[winner]


@kernel
def _sample(
    start: int, stop: int, modulus_image: ModulusImage, points: Array, phases: Array, moduli: Array
) -> None:
    """`material_at` for the points `start` to `stop`."""
    for at in range(start, stop):
        phases[at], moduli[at] = material_at(
            modulus_image, points[at, 0], points[at, 1], points[at, 2]
        )
