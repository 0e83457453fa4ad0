"""The ghost penalty on the faces of cut elements, or on the pairs of elements that share them.

Both measure the difference between the two elements' polynomials. Along the face the integral uses
the lumped mass matrix. That keeps the penalty zero for polynomials, and leaves one term for each
line of DOFs across the face.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array, vstack

from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import parallel_map
from scanfem.space.space import Space, local_offsets

# Takes powers j; gives R such that |R d|^2 / h is the penalty on the difference sum d_j (x / h)^j.
JumpNorm = Callable[[Array], Array]


def on_faces(powers: Array) -> Array:
    """The sum over j of h^(2j - 1) times the squared jump of the j-th normal derivative over j!."""
    return np.eye(len(powers))


def on_pairs(powers: Array) -> Array:
    """h^-2 times the squared difference, integrated from -h to h."""
    sums = powers + powers[:, None]
    return np.linalg.cholesky(2 * (sums % 2 == 0) / (sums + 1)).T


def jump_penalty(
    space: Space, norm: JumpNorm, h_ratio: float, factor: float, only_cut: bool = True
) -> csr_array:
    """(DOFs, DOFs). h is `h_ratio` times the cells' width: multigrid keeps the finest grid's."""
    elements = space.elements
    is_cut = elements.is_cut | (not only_cut)
    faces, seams = (
        own[is_cut[own[:, :2]].any(axis=1)]
        for own in (elements.interior_faces, elements.periodic_faces)
    )
    fits_single = 1e-15 < factor * space.cell_size < 1e15  # with room for the small entries
    dtype = elements.moments.dtype if fits_single else np.float64

    def along(axis: int) -> csr_array:
        jumps = _jumps(space, faces[faces[:, 2] == axis], axis, norm, h_ratio)
        if len(own := seams[seams[:, 2] == axis]):
            jumps = vstack([jumps, _periodic_jumps(space, own, axis, norm, h_ratio)], "csr")
        jumps.data *= factor**0.5
        return (jumps.T.tocsr() @ jumps).astype(dtype, copy=False)

    return reduce(add, parallel_map(along, range(space.dimension)))


def _lines_across(space: Space, faces: Array, axis: int) -> tuple[Array, Array]:
    """Local DOFs [line, place along the axis], and each [face, line]'s area times modulus."""
    offsets, cells = local_offsets(space.degrees), space.elements.cells[faces[:, 0]]
    places = range(space.bases[axis].degree + 1)
    slots = np.stack([np.flatnonzero(offsets[:, axis] == a) for a in places], axis=1)
    moduli = space.elements.moduli[faces[:, :2]].min(axis=1, keepdims=True)
    areas = np.repeat(moduli, len(slots), axis=1)
    for across in {0, 1, 2} - {axis}:
        areas *= space.bases[across].integrals[:, offsets[slots[:, 0], across]][cells[:, across]]
    return slots, areas


def _periodic_jumps(
    space: Space, faces: Array, axis: int, norm: JumpNorm, h_ratio: float
) -> csr_array:
    """As `_jumps`, across a periodic box, where only the value is continuous."""
    basis, (slots, areas) = space.bases[axis], _lines_across(space, faces, axis)
    before, after = space.elements.cells[faces[:, :2], axis].T
    widths, powers = np.diff(basis.knots), np.arange(1, basis.degree + 1)
    h = (widths[before] + widths[after]) / 2
    sides = -basis.on_interval(before, widths[before], h), basis.on_interval(after, 0 * h, h)
    measure = norm(powers) * h_ratio ** (powers - 0.5)
    differences = measure @ np.concatenate(sides, axis=2)[:, powers] / np.sqrt(h)[:, None, None]
    values = differences[:, None] * np.sqrt(areas)[:, :, None, None]
    lines = np.concatenate([space.element_dofs[own][:, slots] for own in faces[:, :2].T], axis=2)
    columns = np.broadcast_to(lines[:, :, None], values.shape)
    pointers = np.arange(0, values.size + 1, lines.shape[2], dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), pointers), (len(pointers) - 1, len(space)))


def _jumps(
    space: Space, interior_faces: Array, axis: int, norm: JumpNorm, h_ratio: float
) -> csr_array:
    """Rows whose squares add up to the penalty on the faces normal to one axis."""
    basis, cells = space.bases[axis], space.elements.cells[interior_faces[:, 0]]
    degree, stride = basis.degree, basis.stride
    slots, areas = _lines_across(space, interior_faces, axis)
    lines, areas, faces = _merge_lines(
        space.element_dofs, interior_faces, slots, stride, areas, np.full(len(space), -1)
    )

    widths = np.diff(basis.knots)
    between, h = np.arange(len(widths) - 1), (widths[:-1] + widths[1:]) / 2
    differences = np.zeros((len(between), degree + 1, degree + 1 + stride))
    differences[:, :, : degree + 1] -= basis.on_interval(between, widths[:-1], h)
    differences[:, :, stride:] += basis.on_interval(between + 1, 0 * h, h)
    powers = np.arange(degree + 1 - stride, degree + 1)  # lower derivatives are continuous
    measure = norm(powers) * h_ratio ** (powers - 0.5)
    differences = measure @ differences[:, powers] / np.sqrt(h)[:, None, None]

    values = differences[cells[faces, axis]] * np.sqrt(areas)[:, None, None]
    columns = np.broadcast_to(lines[:, None], values.shape)
    pointers = np.arange(0, values.size + 1, lines.shape[1], dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), pointers), (len(pointers) - 1, len(space)))


@kernel
def _merge_lines(
    dofs: Array, interior_faces: Array, slots: Array, stride: int, areas: Array, latest: Array
) -> tuple[Array, Array, Array]:
    """The lines of DOFs across the faces, each with its summed area and one of its faces."""
    inside = slots.shape[1]
    lines = np.empty((areas.size, inside + stride), np.int32)
    sums, faces = np.empty(areas.size), np.empty(areas.size, np.int64)
    count = 0
    for face in range(len(interior_faces)):
        for line in range(len(slots)):
            for a in range(inside):
                lines[count, a] = dofs[interior_faces[face, 0], slots[line, a]]
                lines[count, a + stride] = dofs[interior_faces[face, 1], slots[line, a]]
            known = latest[lines[count, 0]]
            same = known >= 0
            for a in range(inside + stride):
                same = same and lines[known, a] == lines[count, a]
            if same:
                sums[known] += areas[face, line]
            else:
                latest[lines[count, 0]] = count
                sums[count], faces[count] = areas[face, line], face
                count += 1
    return lines[:count], sums[:count], faces[:count]
