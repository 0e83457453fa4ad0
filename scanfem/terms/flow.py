"""The terms of Stokes flow besides the viscous one.

No slip on the immersed wall is imposed by Nitsche's method, alike on each component:

    a(u, v) += (beta u, v) - (du/dn, v) - (u, dv/dn)

The pressure's term is (grad p, v), which needs none on the wall.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from scanfem.mesh.boundary import Triangles
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.mesh.mesh import MeshedDomain
from scanfem.mesh.quadrature import point_moments, triangle_rule
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_for
from scanfem.space.space import Space
from scanfem.terms.kernels.forms import Form, FormAssembler
from scanfem.terms.kernels.interface import trace_constants
from scanfem.terms.term import MatrixTerm

_FACTOR = 1.2  # over the trace constant: any factor above 1 is stable
# beta is at most this many times a whole cell's trace constant. Only slivers ask for more, and
# their consistency terms are scaled down to stay positive.
_STIFFEST = 20


class PressureMatrices(NamedTuple):
    """(DOFs, DOFs) each."""

    mass: csr_array  # the integrals of N_a N_b
    gradient: list[csr_array]  # of N_a times N_b's derivative along x, y and z


def pressure_matrices(space: Space) -> PressureMatrices:
    """Exact, from the elements' moments."""
    elements, assembler = space.elements, FormAssembler(space)
    moments = elements.moments * elements.boxes[:, 1].prod(axis=1)[:, None, None, None]
    mass, *gradient = (assembler.matrix([Form(moments, axis)]) for axis in range(-1, 3))
    return PressureMatrices(mass, gradient)


def no_slip(meshed: MeshedDomain, space: Space) -> MatrixTerm:
    """For a viscosity of 1."""
    elements, (barycentric, shares) = meshed.elements, triangle_rule(3)

    def of_part(triangles: Triangles) -> tuple[Array, Array]:
        """The elements at the wall, and their moments of dA and of n dA."""
        wall = triangles.select(triangles.faces == IMMERSED)
        (areas, normals), points = wall.areas_and_normals(), barycentric @ wall.corners
        rows, owners = np.unique(wall.elements, return_inverse=True)
        weights = np.column_stack([areas, areas[:, None] * normals])[:, None] * shares[:, None]
        owners = np.repeat(owners, len(shares))
        return rows, point_moments(
            elements, rows, owners, points.reshape(-1, 3), weights.reshape(-1, 4)
        )

    empty = np.zeros(0, int), np.zeros((0, 4, *elements.moments.shape[1:]))
    rows, moments = map(np.concatenate, zip(empty, *meshed.mesh.map_boundary(of_part), strict=True))
    ratios, on_wall = np.empty(len(rows)), np.ascontiguousarray(moments[:, 0])
    parallel_for(trace_constants, len(rows), 1024, on_wall, elements.moments[rows], ratios)
    wanted = _FACTOR * ratios / elements.boxes[rows, 1].prod(axis=1)
    widths = elements.grid.widths(elements.cells[rows]).min(axis=1)
    beta = np.minimum(wanted, _STIFFEST * (space.degrees[0] + 1) ** 2 / widths)
    moments[:, 0] *= beta[:, None, None, None]
    moments[:, 1:] *= -np.sqrt(beta / wanted)[:, None, None, None, None]
    forms = [Form(moments[:, 0]), *(Form(moments[:, 1 + axis], axis, True) for axis in range(3))]
    return MatrixTerm(scalar=FormAssembler(space, rows).matrix(forms))


def weighted_space(space: Space, factors: Array) -> Space:
    """With a modulus of `factors` [element]."""
    weights = (space.elements.moments * factors[:, None, None, None])[:, None]
    return replace(space, elements=replace(space.elements, weights=weights))
