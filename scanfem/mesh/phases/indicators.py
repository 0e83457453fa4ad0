"""Which phase a point lies in: the one whose indicator is largest there.

An indicator is 1 at the centres of its phase's voxels and 0 at the others. The cube between eight
centres is divided into 24 tetrahedra, each spanned by an edge, the centre of a face and the cube's
centre, and on each the indicators are linear. So the phases fill the cube with no gap or overlap,
and their interfaces are polygons. The values at the centres are chosen so that an interface along
the grid or at 45 degrees to it is plane, and a layer one voxel thick stays closed.

A cube's 15 points are its corners, numbered as in `scanfem.geometry.tessellation`, then the centres
of its faces, and then its own.
"""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.modulus_image import ModulusImage, Point
from scanfem.geometry.tessellation import FACE_CORNERS
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array, kernel, routine, subroutine
from scanfem.runtime.threads import parallel_map
from scanfem.scan.split import sparse_zeros

FIRST_FACE, CENTRE = 8, 14
_CORNERS = (np.arange(8)[:, None] >> np.arange(3) & 1) - 0.5
POINTS = np.vstack([_CORNERS, _CORNERS[FACE_CORNERS].mean(axis=1), np.zeros(3)])  # from the centre
_BIAS = 1e-7
_NO_ROW = -1


class PhaseImage(NamedTuple):
    """The phases of a scan's voxels, and how ties between them are broken."""

    labels: Array  # uint8 [z, y, x]. A void voxel beside the solid has the phase next to it.
    counts: Array  # [phase]: its voxels. Where two phases cross at an edge, the rarer is joined.
    # [phase]: added to its indicator. An interface that lies on a cell's face so leaves a sliver of
    # the stiffer phase beyond it, which is far easier to tie than one of the softer.
    bias: Array
    voxel_size: Array  # mm along x, y and z
    is_periodic: bool


class Indicators(NamedTuple):
    """Work space: the indicators of up to eight phases on a cube."""

    corners: Array  # [corner]: its phase's row
    phases: Array  # [row]
    values: Array  # [row, point]


def new_indicators() -> Indicators:
    """An empty work space, for one thread."""
    return Indicators(np.zeros(8, np.int64), np.zeros(8, np.int64), np.zeros((8, len(POINTS))))


def phases_of(image: ModulusImage, grid: Grid) -> PhaseImage:
    """From an image that has phases, for the layers of the grid that this rank holds."""
    labels, counts = image.phases, np.zeros(len(image.moduli), np.int64)
    heights = (np.arange(len(labels)) + 0.5) * image.voxel_size[2]
    for z in np.flatnonzero(grid.owns_heights(heights)):
        counts += np.bincount(labels[z].ravel(), minlength=len(counts))
    counts = grid.partition.ranks.reduce(counts)
    bias = _BIAS * np.argsort(np.argsort(image.moduli, kind="stable"))
    phases = PhaseImage(labels, counts, bias, 1.0 * image.voxel_size, grid.is_periodic)
    if not counts[0]:
        return phases
    filled = sparse_zeros(labels.shape, labels.dtype)

    def fill(z: int) -> None:
        filled[z] = labels[z]
        _fill_void(z, z + 1, phases, filled)

    parallel_map(fill, grid.held_slices(len(labels), 2).tolist())
    return phases._replace(labels=filled)


@subroutine
def _voxel(index: int, count: int, is_periodic: bool) -> int:
    """The voxel that stands for one which may lie beyond the box."""
    return index % count if is_periodic else min(max(index, 0), count - 1)


@kernel
def _fill_void(start: int, stop: int, image: PhaseImage, filled: Array) -> None:
    """Give each void voxel the phase of the nearest of its 26 neighbours; the rarest at a tie."""
    (nz, ny, nx), wraps = filled.shape, image.is_periodic
    for k in range(start, stop):
        for j, i in np.ndindex(ny, nx):
            if image.labels[k, j, i]:
                continue
            nearest = (4, 0)
            for c, b, a in np.ndindex(3, 3, 3):
                z, y = _voxel(k + c - 1, nz, wraps), _voxel(j + b - 1, ny, wraps)
                phase = image.labels[z, y, _voxel(i + a - 1, nx, wraps)]
                offer = abs(a - 1) + abs(b - 1) + abs(c - 1), int(image.counts[phase])
                if phase and offer < nearest:
                    nearest, filled[k, j, i] = offer, phase


@subroutine
def _rarer(image: PhaseImage, cube: Indicators, a: int, b: int) -> int:
    """Of two rows."""
    one, other = cube.phases[a], cube.phases[b]
    return a if (image.counts[one], one) < (image.counts[other], other) else b


@subroutine
def _set_face_centre(image: PhaseImage, face: int, cube: Indicators) -> int:
    """Wholly a phase that has three corners, or two opposite ones; else the corners' mean.

    Where two phases cross, return the row of the one that is joined; else _NO_ROW.
    """
    a, b = cube.corners[FACE_CORNERS[face, 0]], cube.corners[FACE_CORNERS[face, 1]]
    c, d = cube.corners[FACE_CORNERS[face, 2]], cube.corners[FACE_CORNERS[face, 3]]
    joined = _NO_ROW
    if a == c and b == d and a != b:
        joined = _rarer(image, cube, a, b)
        cube.values[joined, FIRST_FACE + face] = 1.0
    elif a == c or b == d:
        cube.values[a if a == c else b, FIRST_FACE + face] = 1.0
    else:
        for row in (a, b, c, d):
            cube.values[row, FIRST_FACE + face] += 0.25
    return joined


@subroutine
def _set_centre(count: int, cube: Indicators) -> None:
    """The mean of two opposite faces, along the axes on which one phase leads most clearly."""
    values, clearest, axes = cube.values, 0.0, 0
    for axis in range(3):
        low, lead = FIRST_FACE + 2 * axis, 0.0
        for row in range(count):
            lead = max(lead, values[row, low] + values[row, low + 1])
        if lead >= clearest:
            axes = axes + 1 if lead == clearest else 1
            clearest = lead
            for row in range(count):
                mean = (values[row, low] + values[row, low + 1]) / 2
                values[row, CENTRE] += (mean - values[row, CENTRE]) / axes


@routine
def load_cube(image: PhaseImage, point: Point, cube: Indicators) -> tuple[int, Point]:
    """Fill `cube` for the voxel centres round a point; return its phases' number and its centre."""
    (nz, ny, nx), edges, wraps = image.labels.shape, image.voxel_size, image.is_periodic
    i, j = int(np.floor(point[0] / edges[0] - 0.5)), int(np.floor(point[1] / edges[1] - 0.5))
    k, count = int(np.floor(point[2] / edges[2] - 0.5)), 0
    for corner in range(8):
        z, y = _voxel(k + (corner >> 2), nz, wraps), _voxel(j + (corner >> 1 & 1), ny, wraps)
        phase, row = image.labels[z, y, _voxel(i + (corner & 1), nx, wraps)], 0
        while row < count and cube.phases[row] != phase:
            row += 1
        if row == count:
            cube.phases[row], count = phase, count + 1
            for at in range(len(POINTS)):
                cube.values[row, at] = 0.0
        cube.corners[corner], cube.values[row, corner] = row, 1.0
    joined = _NO_ROW
    for face in range(6):
        row = _set_face_centre(image, face, cube)
        if row != _NO_ROW:
            joined = row if joined == _NO_ROW else _rarer(image, cube, row, joined)
    if joined == _NO_ROW:
        _set_centre(count, cube)
    else:  # a layer across the cube's diagonal would have a hole otherwise
        cube.values[joined, CENTRE] = 1.0
    return count, ((i + 1) * edges[0], (j + 1) * edges[1], (k + 1) * edges[2])


@subroutine
def tetrahedron_at(point: Point) -> tuple[int, int]:
    """The two faces that are nearest to a point, which is given from the unit cube's centre.

    The tetrahedron stands on the first, and has the edge that the two have in common.
    """
    first = 0
    for axis in range(1, 3):
        if abs(point[axis]) > abs(point[first]):
            first = axis
    u, v = (first + 1) % 3, (first + 2) % 3
    second = u if abs(point[u]) >= abs(point[v]) else v
    return 2 * first + (point[first] > 0), 2 * second + (point[second] > 0)


@subroutine
def edge_corners(face: int, beside: int) -> tuple[int, int]:
    """The low and the high end of the edge that two faces have in common."""
    low = (face & 1) << (face >> 1) | (beside & 1) << (beside >> 1)
    return low, low | 1 << 3 - (face >> 1) - (beside >> 1)


@subroutine
def linear_function(values: Array, face: int, beside: int) -> tuple[float, float, float, float]:
    """(a, b, c, d), where a x + b y + c z + d has the `values` [point] on a tetrahedron."""
    low, high = edge_corners(face, beside)
    to_face = (4 * (face & 1) - 2) * (values[FIRST_FACE + face] - values[CENTRE])
    to_edge = (2 * (beside & 1) - 1) * (values[low] + values[high] - 2 * values[FIRST_FACE + face])
    along = values[high] - values[low]

    def slope(axis: int) -> float:
        return to_face if axis == face >> 1 else to_edge if axis == beside >> 1 else along

    return slope(0), slope(1), slope(2), values[CENTRE]


@subroutine
def interpolated(values: Array, point: Point) -> float:
    """`values` [point] at a point, which is given from the unit cube's centre."""
    face, beside = tetrahedron_at(point)
    a, b, c, d = linear_function(values, face, beside)
    return a * point[0] + b * point[1] + c * point[2] + d


@subroutine
def in_unit_cube(point: Point, centre: Point, edges: Point) -> Point:
    """A point's place from the centre of a box, in units of its edges."""
    x, y = (point[0] - centre[0]) / edges[0], (point[1] - centre[1]) / edges[1]
    return x, y, (point[2] - centre[2]) / edges[2]


@routine
def phase_at(image: PhaseImage, point: Point, cube: Indicators) -> int:
    """At a point in mm from the box's corner."""
    count, centre = load_cube(image, point, cube)
    edges = image.voxel_size
    place = in_unit_cube(point, centre, (edges[0], edges[1], edges[2]))
    winner, most = 0, -1.0
    for row in range(count):
        value = interpolated(cube.values[row], place) + image.bias[cube.phases[row]]
        if value > most:
            winner, most = cube.phases[row], value
    return winner
