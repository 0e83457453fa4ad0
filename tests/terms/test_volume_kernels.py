"""The volume term's kernels against element matrices by quadrature.

An element here is a few random points with weights, which is all that its moments tell a kernel.
"""

from functools import reduce

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyder, polyval
from textbook import PAIRS, hooke

from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.elasticity import ELASTICITY, IsotropicElastic
from scanfem.materials.material import Material
from scanfem.runtime.simd import WIDTH
from scanfem.terms.kernels.element_matrices import matrix_kernel
from scanfem.terms.kernels.product import ElementTables, product_kernel
from scanfem.terms.kernels.voxel_product import voxel_product_kernel

pytestmark = pytest.mark.kernels
DOFS, ELEMENTS, POINTS = 90, 2 * WIDTH + 3, 5  # the last SIMD batch is not full
UPPER = list(zip(*np.triu_indices(6), strict=True))


def symmetric(upper):
    matrix = np.zeros((6, 6))
    for (i, j), value in zip(UPPER, upper, strict=True):
        matrix[i, j] = matrix[j, i] = value
    return matrix


class Triclinic(Material):
    """Its 21 constants are the upper triangle of the tangent."""

    physics = ELASTICITY
    tangent_basis = np.array([symmetric(unit) for unit in np.eye(21)])

    @property
    def modulus(self):
        return self.constants[0]


def random_law(material, rng):
    """The constants, and the tangent that they stand for."""
    if material is IsotropicConductor:
        conductivity = rng.uniform(1, 2)
        return [conductivity], conductivity * np.eye(3)
    if material is IsotropicElastic:
        modulus, ratio = rng.uniform(1, 2), rng.uniform(0, 0.45)
        return material.from_modulus(modulus, ratio).constants, hooke(modulus, ratio)
    upper = rng.standard_normal(21)
    return upper, symmetric(upper)


def tensor_product(factors):
    """With x running fastest."""
    return reduce(np.kron, factors[::-1])


def random_shape(n, dimension, rng):
    """Its moments and monomial maps, and its weights and gradients [point, axis, function]."""
    points, weights = rng.uniform(-1, 1, (POINTS, dimension)), rng.random(POINTS)
    polynomials, factors = rng.standard_normal((dimension, n, n)), rng.uniform(1, 2, dimension)
    moments = weights @ [tensor_product(np.vander(s, 2 * n - 1, increasing=True)) for s in points]
    gradients = np.empty((POINTS, dimension, n**dimension))
    for point, d in np.ndindex(POINTS, dimension):
        along = [
            polyval(points[point, axis], polyder(polynomials[axis], int(axis == d)))
            for axis in range(dimension)
        ]
        gradients[point, d] = factors[d] * tensor_product(along)
    maps = np.column_stack([polynomials.reshape(dimension, -1), factors]).ravel()
    return moments, maps, weights, gradients


def strain_matrices(gradients):
    """B [point, Voigt row, unknown]. In a plane, the strains with z are zero."""
    points, dimension, functions = gradients.shape
    matrices = np.zeros((points, 6, functions, dimension))
    for row, (i, j) in enumerate(PAIRS):
        if max(i, j) < dimension:
            matrices[:, row, :, i], matrices[:, row, :, j] = gradients[:, j], gradients[:, i]
    return matrices.reshape(points, 6, -1)


def random_elements(n, dimension, material, shared):
    """The kernels' tables, and each element's sum of weight B^T D B."""
    rng = np.random.default_rng(0)
    shapes = [random_shape(n, dimension, rng) for _ in range(1 if shared == "shape" else ELEMENTS)]
    laws = [random_law(material, rng) for _ in range(1 if shared == "law" else ELEMENTS)]
    moments, maps, weights, gradients = map(np.array, zip(*shapes, strict=True))
    constants, tangents = map(np.array, zip(*laws, strict=True))
    if material is IsotropicConductor:
        b, tangents = gradients, tangents[:, :dimension, :dimension]
    else:
        b = np.array([strain_matrices(each) for each in gradients])
    matrices = (weights[..., None, None] * (b.swapaxes(2, 3) @ tangents[:, None] @ b)).sum(axis=1)
    dofs = np.array([rng.permutation(DOFS)[: n**dimension] for _ in range(ELEMENTS)], np.uint32)
    return ElementTables(dofs, moments, maps, constants), matrices


each_kernel = pytest.mark.parametrize(
    ("n", "dimension", "material"),
    [
        (3, 3, IsotropicElastic),
        (2, 3, IsotropicElastic),
        (4, 3, IsotropicElastic),
        (3, 2, IsotropicElastic),
        (3, 3, IsotropicConductor),
        (3, 2, IsotropicConductor),
        (2, 3, Triclinic),
        (2, 2, Triclinic),
    ],
)
each_sharing = pytest.mark.parametrize("shared", ["nothing", "shape", "law"])


@each_kernel
@each_sharing
def test_the_product_adds_each_elements_matrix_times_its_values(n, dimension, material, shared):
    tables, matrices = random_elements(n, dimension, material, shared)
    components, start, stop = matrices.shape[1] // n**dimension, 1, ELEMENTS - 1
    x, y = np.random.default_rng(1).standard_normal((2, DOFS, components))
    expected = y.copy()
    for dofs, matrix in zip(tables.dofs[start:stop], matrices[start:stop], strict=True):
        expected[dofs] += (matrix @ x[dofs].ravel()).reshape(-1, components)

    product_kernel(n, dimension, material, True)(start, stop, tables, x.reshape(-1), y.reshape(-1))
    np.testing.assert_allclose(y, expected, rtol=0, atol=1e-12 * abs(expected).max())


@each_kernel
@each_sharing
def test_element_matrices_are_those_of_quadrature(n, dimension, material, shared):
    tables, matrices = random_elements(n, dimension, material, shared)
    local, start = n**dimension, 4
    components, expected = matrices.shape[1] // local, matrices[start:]
    work = np.empty((2, local * local, WIDTH))
    out = np.full((2, local, local, components, components, WIDTH), np.nan)

    matrix_kernel(n, dimension, material)(start, tables, work, out)
    found = np.einsum("nabijl->nlaibj", out).reshape(-1, *expected.shape[1:])[: len(expected)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize("material", [IsotropicElastic, IsotropicConductor, Triclinic])
@pytest.mark.parametrize("laws", [1, ELEMENTS])
def test_the_product_of_voxels_is_that_of_gauss_quadrature(material, laws):
    rng, halves = np.random.default_rng(0), np.array([0.5, 0.8, 1.3])
    signs = 2 * np.indices((2, 2, 2)).reshape(3, -1)[::-1].T - 1  # of the corners, x fastest
    hats = (1 + signs[:, None] * signs / np.sqrt(3)) / 2  # [point, corner, axis]
    gradients = (hats.prod(axis=2, keepdims=True) / hats * signs / (2 * halves)).swapaxes(1, 2)
    b = gradients if material is IsotropicConductor else strain_matrices(gradients)
    constants, tangents = map(
        np.array, zip(*(random_law(material, rng) for _ in range(laws)), strict=True)
    )
    matrices = halves.prod() * np.einsum("pia,eij,pjb->eab", b, tangents, b)
    dofs = np.array([rng.permutation(DOFS)[:8] for _ in range(ELEMENTS)], np.uint32)
    maps = np.array([[0.5, 0.5, -0.5, 0.5, halves.prod() ** 0.5 / half] for half in halves])
    tables = ElementTables(dofs, np.zeros((1, 27)), maps.reshape(1, -1), constants)

    x, y = rng.standard_normal((2, DOFS, b.shape[2] // 8))
    expected = y.copy()
    for voxel in range(1, ELEMENTS - 1):
        forces = matrices[voxel % laws] @ x[dofs[voxel]].ravel()
        expected[dofs[voxel]] += forces.reshape(8, -1)
    voxel_product_kernel(material)(1, ELEMENTS - 1, tables, x.reshape(-1), y.reshape(-1))
    np.testing.assert_allclose(y, expected, rtol=0, atol=1e-12 * abs(expected).max())
