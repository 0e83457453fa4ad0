"""The kernels of the interface terms, the Galerkin product and the residuals, against NumPy."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.linalg import eigh
from scipy.sparse import bsr_array, csr_array

from scanfem.estimate.interior import ElementFields, graded_residuals, uniform_residuals
from scanfem.estimate.series import Antiderivatives, series_gaps
from scanfem.geometry.modulus_image import graded_image
from scanfem.terms.kernels.assembly import assemble_jumps
from scanfem.terms.kernels.galerkin import galerkin_product
from scanfem.terms.kernels.interface import TieTables, consistency_kernel, trace_constants

pytestmark = pytest.mark.kernels


def on_points(x, y, z):
    """[point, function] from such tables along each axis, with x running fastest."""
    return np.kron(z, np.kron(y, x))


@pytest.mark.parametrize("components", [1, 3])
def test_the_consistency_terms(components):
    rng = np.random.default_rng(0)
    tables = TieTables(
        dofs=np.array([rng.permutation(70)[:54] for _ in range(3)], np.int32).reshape(3, 2, 27),
        polynomials=rng.standard_normal((3, 3, 2, 5, 3)),
        normals=rng.standard_normal((3, 3, 125)),
        factors=rng.random((3, 2)),
        groups=rng.integers(2, size=(3, 2)),
        tensors=rng.standard_normal((2, components, 3, components, 3)),
    )
    half = np.zeros((70, components, 70, components))  # ({t(u)}, [v])
    for dofs, along, normals, factors, groups in zip(*tables[:5], strict=True):
        jumps, values = np.zeros((125, 70)), on_points(*along[:, 0])
        jumps[:, dofs[0]], jumps[:, dofs[1]] = values, -values
        slopes = np.array([on_points(*along[range(3), step]) for step in np.eye(3, dtype=int)])
        for own, factor, tensor in zip(dofs, factors, tables.tensors[groups], strict=True):
            half[:, :, own] += factor * np.einsum(
                "qa,dq,idjl,lqb->aibj", jumps, normals, tensor, slopes, optimize=True
            )
    field, forces = rng.standard_normal((70, components)), np.zeros((70, components))
    consistency_kernel(3, 3, components)(0, 3, tables, field, forces)
    expected = -np.tensordot(half + half.transpose(2, 3, 0, 1), field)
    np.testing.assert_allclose(forces, expected, atol=1e-10 * abs(expected).max())


def test_the_matrix_of_the_jumps():
    rng = np.random.default_rng(0)
    dofs = np.array([rng.permutation(70)[:54] for _ in range(3)], np.int32).reshape(3, 2, 27)
    along, weights, expected = rng.random((3, 3, 5, 3)), rng.random((3, 125)), np.zeros((70, 70))
    for pair in range(3):
        jumps, values = np.zeros((125, 70)), on_points(*along[pair])
        jumps[:, dofs[pair, 0]], jumps[:, dofs[pair, 1]] = values, -values
        expected += jumps.T * weights[pair] @ jumps
    np.testing.assert_allclose(
        assemble_jumps(dofs, along, weights, 70).toarray(), expected, atol=1e-12
    )


def test_a_trace_constant_is_the_largest_eigenvalue():
    rng = np.random.default_rng(0)
    volume, surface = rng.uniform(-1, 1, (2, 300, 3))
    surface[:, 0] = 0.8 + 0.2 * surface[:, 1]
    moments, grams = [], []
    for points in (surface, volume):
        x, y, z = points.T[..., None] ** np.arange(5)
        monomials = np.einsum("qk,qj,qi->qkji", z, y, x)
        moments.append(monomials.sum(axis=0)[None])
        grams.append(np.tensordot(*[monomials[:, :3, :3, :3].reshape(300, -1)] * 2, (0, 0)))
    found = np.empty(1)
    trace_constants(0, 1, *moments, found)
    assert 0.87 < found[0] / eigh(*grams)[0][-1] <= 1


@pytest.mark.parametrize("width", [1, 3])
def test_the_galerkin_product(width):
    rng = np.random.default_rng(0)
    matrix, weights = (rng.random((n, n)) * (rng.random((n, n)) < 0.2) for n in (20 * width, 20))
    counts = rng.random((20, width)) < 0.8
    found = galerkin_product(
        bsr_array(matrix, blocksize=(width, width)), csr_array(weights), counts
    )
    whole = counts.reshape(-1, 1) * np.kron(weights, np.eye(width))
    np.testing.assert_allclose(found.toarray(), whole.T @ matrix @ whole, atol=1e-12)


def test_the_residuals_inside_an_element():
    """With the modulus 0.2 + 0.2 (x - 0.5) between the voxel centres at x = 0.5 and 4.5."""
    rng = np.random.default_rng(0)
    box, tensor, force = (
        np.array([[2.5, 2, 2], [2, 1, 0.5]]),
        rng.random((3, 3, 3, 3)),
        rng.random(3),
    )
    coefficients, maps = rng.standard_normal((27, 3)), rng.standard_normal((3, 3, 3))
    fields = ElementFields(
        coefficients[None], maps[None], box[None], np.zeros(1, int), tensor[None], force
    )

    def residuals(nodes, moduli, slope):
        def derivative(*axes):
            along = []
            for axis in range(3):
                polynomials = np.polynomial.polynomial.polyder(
                    maps[axis], axes.count(axis), 1 / box[1, axis]
                )
                along.append(np.vander(nodes, len(polynomials), True) @ polynomials)
            return on_points(*along) @ coefficients

        pairs = list(np.ndindex(3, 3))
        divergence = sum(derivative(d, m) @ tensor[:, d, :, m].T for d, m in pairs)
        along_x = sum(derivative(m) @ tensor[:, 0, :, m].T for m in range(3))
        return ((moduli * divergence + slope * along_x + force) ** 2).sum(axis=1)

    nodes, weights = leggauss(3)
    lengths = np.array([2, 0, 2 / 3, 0, 2 / 5])
    found = uniform_residuals(fields, np.array([0.7]), np.einsum("k,j,i", *[lengths] * 3)[None])
    assert found[0] == pytest.approx(on_points(*[weights / 2] * 3) @ residuals(nodes, 0.7, 0))

    image = graded_image(
        np.broadcast_to(np.arange(5) / 4, (4, 4, 5)), np.array([0.2, 1]), (1.0, 1.0, 1.0)
    )
    nodes = (np.arange(8) + 0.5) / 4 - 1
    (mean,) = graded_residuals(fields, image)
    assert mean == pytest.approx(
        residuals(nodes, np.tile(0.6 + 0.4 * nodes, 64)[:, None], 0.2).mean()
    )

    # A uniform gradient: the flux is the same throughout, and E runs from 0.2 to 1 along x.
    maps, uniform = np.zeros_like(fields.maps), np.zeros_like(fields.coefficients)
    maps[:], uniform[0, 1, 0] = np.eye(3), box[1, 0]
    fields = fields._replace(maps=maps, coefficients=uniform)
    (gap,) = series_gaps(fields, image, Antiderivatives.of(image.moduli))
    s = np.linspace(-2, 2, 10_000)
    moduli = np.clip(0.6 + 0.4 * s, 0.2, 1)
    expected = (1 / moduli).mean() - 1 / (0.6 - (moduli * s).mean() ** 2 / (moduli * s**2).mean())
    per_gap = ((0.6 * tensor[:, 0, 0, 0]) ** 2 / np.diag(tensor[:, 0, :, 0])).sum()
    assert gap == pytest.approx(per_gap * expected, rel=0.03)
