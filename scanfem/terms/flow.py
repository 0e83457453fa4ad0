"""The terms of Stokes flow besides the viscous one.

No slip on the wall is imposed by Nitsche's method, alike on each component:

    a(u, v) += -(du/dn, v) - (u, dv/dn) + eta (grad L u, grad L v) + (beta u, v)

In each element the lifting L u is the polynomial with (grad L u, grad w) = (u, dw/dn) for all
polynomials w (Lehrenfeld 2016). The form is then positive for any eta above 1 and on any cut, so
beta can be small. A beta that bounds the flux by itself locks the cells along a rough wall.

The pressure's term is (grad p, v), which needs none on the wall.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from scanfem.mesh.boundary import Triangles
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.mesh.elements import Elements
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import Mesh, MeshedDomain
from scanfem.mesh.quadrature import point_moments, triangle_rule
from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import Schedule, spans
from scanfem.space.space import Space
from scanfem.terms.kernels.assembly import Rows, element_pattern
from scanfem.terms.kernels.forms import VALUE, add_forms, monomial_form
from scanfem.terms.term import MatrixTerm

_ETA = 1.5
_BETA = 4.0  # over the cell's edge
# Over the cell's edge too. The lifting of a sliver is far stiffer, and would stall the smoother. So
# L is scaled down there, in both of its terms, which keeps the form positive.
_STIFFEST = 200.0
_SHIFT = 1e-9  # of the diagonal: covers the moments' round-off
_DEGREE = 3  # of the wall's quadrature


class PressureCoupling:
    """The mass matrix M, and G with the integrals of N_a times N_b's derivatives.

    They share a pattern, and are kept in single precision.
    """

    def __init__(self, space: Space) -> None:
        elements, count = space.elements, len(space)
        self._pattern = _pattern_of(space, np.arange(len(elements)))
        self._entries = np.zeros((len(self._pattern.columns), 1 + space.dimension), np.float32)

        def forms(part: slice) -> Array:
            form = partial(
                monomial_form, volume_moments(elements, part), elements.boxes[part, 1], VALUE
            )
            return np.stack([form(axis) for axis in range(VALUE, space.dimension)], axis=1)

        add_forms(space, np.arange(len(elements)), forms, self._pattern, self._entries)
        starts, columns = self._pattern
        ends = [end.reduceat(columns, starts[:-1]) for end in (np.minimum, np.maximum) if count]
        self._schedule = Schedule(np.column_stack(ends), 2048, are_ends=True) if count else None

    @property
    def mass(self) -> csr_array:
        """A copy."""
        return _matrix(self._pattern, self._entries[:, 0].copy()).copy()

    def add_product(self, field: Array, forces: Array) -> None:
        """Add G p to the forces of u, and G^T u to those of p, which is the last component."""
        if self._schedule:
            self._schedule.run(_couple, self._pattern, self._entries, field, forces)


@kernel
def _couple(start: int, stop: int, pattern: Rows, entries: Array, x: Array, y: Array) -> None:
    last = x.shape[1] - 1
    for row in range(start, stop):
        u, v, w = x[row, 0], x[row, 1], x[row, 2] * (last == 3)
        along_x = along_y = along_z = 0.0
        for at in range(pattern.pointers[row], pattern.pointers[row + 1]):
            entry, column = np.uint64(at), np.uint32(pattern.columns[np.uint64(at)])
            a, b, c = entries[entry, 1], entries[entry, 2], entries[entry, np.uint64(last)]
            p = x[column, np.uint64(last)]
            along_x, along_y, along_z = along_x + a * p, along_y + b * p, along_z + c * p
            y[column, np.uint64(last)] += a * u + b * v + c * w
        y[row, 0] += along_x
        y[row, 1] += along_y
        if last == 3:
            y[row, 2] += along_z


def no_slip(meshed: MeshedDomain, space: Space) -> MatrixTerm:
    """For a viscosity of 1."""
    elements, caps = meshed.elements, space.dimension if meshed.mesh.grid.is_periodic else 0
    parts = meshed.mesh.map_boundary(partial(_wall_moments, meshed), caps)
    pattern = _pattern_of(space, np.concatenate([np.zeros(0, int), *(rows for rows, _ in parts)]))
    entries = np.zeros((len(pattern.columns), 1))
    while parts:
        rows, moments = parts.pop()
        add_forms(space, rows, partial(_nitsche, elements, rows, moments), pattern, entries)
    return MatrixTerm(scalar=_matrix(pattern, entries[:, 0]))


def is_wall(mesh: Mesh, points: Array, faces: Array, normals: Array) -> Array:
    """Of points on the pores' boundary. A periodic box's face is a wall where solid is opposite."""
    found = faces == IMMERSED
    if mesh.grid.is_periodic and len(rows := np.flatnonzero(~found)):
        found[rows] = mesh.locate(points[rows] - normals[rows] * mesh.grid.size) == NOWHERE
    return found


def _wall_moments(meshed: MeshedDomain, triangles: Triangles) -> tuple[Array, Array]:
    """The elements at the wall, and their moments [element, 4, k, j, i] of dA and of n dA."""
    elements, (barycentric, shares) = meshed.elements, triangle_rule(_DEGREE)
    rows = np.unique(triangles.elements)
    moments = np.zeros((len(rows), 4, *elements.moments.shape[1:]))
    for span in spans(len(triangles.elements), 1 << 13):
        part = triangles.select(slice(*span))
        points = (barycentric @ part.corners).reshape(-1, 3)
        own, owners = np.unique(part.elements, return_inverse=True)
        areas, normals, faces, owners = (
            each.repeat(len(shares), axis=0)
            for each in (*part.areas_and_normals(), part.faces, owners)
        )
        areas *= np.tile(shares, len(part.faces)) * is_wall(meshed.mesh, points, faces, normals)
        weights = np.column_stack([areas, areas[:, None] * normals])
        moments[np.searchsorted(rows, own)] += point_moments(elements, own, owners, points, weights)
    has_wall = moments[:, 0, 0, 0, 0] > 0
    return rows[has_wall], moments[has_wall]


def _nitsche(elements: Elements, rows: Array, on_wall: Array, part: slice) -> Array:
    """[element, 1, a, b] for the monomials."""
    rows, on_wall, axes = rows[part], on_wall[part], range(elements.grid.dimension)
    inside, halves = volume_moments(elements, rows), elements.boxes[rows, 1]
    viscous = np.sum([monomial_form(inside, halves, axis, axis) for axis in axes], axis=0)
    flux = np.sum([monomial_form(on_wall[:, 1 + a], halves, a, VALUE) for a in axes], axis=0)
    mass = monomial_form(on_wall[:, 0], halves, VALUE, VALUE)
    lifting = np.linalg.solve(_positive(viscous[:, 1:, 1:]), flux[:, 1:])
    lifted = _ETA * flux[:, 1:].mT @ lifting  # the constant has no gradient
    edges = elements.grid.edges(elements.cells[rows]).min(axis=1)[:, None, None]
    strength = lifted[:, :1, :1] / (mass[:, :1, :1] + 1e-300) * edges
    share = np.sqrt(_STIFFEST / np.maximum(strength, _STIFFEST))
    return (_BETA / edges * mass + share**2 * lifted - share * (flux + flux.mT))[:, None]


def _positive(matrices: Array) -> Array:
    """With a diagonal that covers their round-off, which on a sliver may exceed an eigenvalue."""
    diagonals = abs(matrices.diagonal(axis1=1, axis2=2))
    diagonals = diagonals + _SHIFT**2 * diagonals.max(axis=1, keepdims=True) + 1e-300
    identity, roots = np.eye(matrices.shape[1]), np.sqrt(diagonals)
    scaled, shifts = matrices / roots[:, None] / roots[:, :, None], np.full(len(matrices), _SHIFT)
    try:
        np.linalg.cholesky(scaled + _SHIFT / 2 * identity)
    except np.linalg.LinAlgError:
        shifts += 2 * np.maximum(-np.linalg.eigvalsh(scaled)[:, 0], 0)
    return matrices + (shifts[:, None] * diagonals)[:, None] * identity


def volume_moments(elements: Elements, rows: Array | slice) -> Array:
    """Their moments in mm^3."""
    return elements.moments[rows] * elements.boxes[rows, 1].prod(axis=1)[:, None, None, None]


def _pattern_of(space: Space, rows: Array) -> Rows:
    if not len(rows):
        return Rows(np.zeros(len(space) + 1, np.int64), np.zeros(0, np.int32))
    dofs = np.ascontiguousarray(space.element_dofs[rows], np.int32).view(np.uint32)
    return element_pattern(dofs, len(space))


def _matrix(pattern: Rows, entries: Array) -> csr_array:
    pointers = pattern.pointers.astype(np.int32 if len(entries) < 2**31 else np.int64)
    return csr_array((entries, pattern.columns, pointers), (len(pointers) - 1,) * 2)


def weighted_space(space: Space, factors: Array) -> Space:
    """With a modulus of `factors` [element]."""
    weights = (space.elements.moments * factors[:, None, None, None].astype(np.float32))[:, None]
    return replace(space, elements=replace(space.elements, weights=weights))
