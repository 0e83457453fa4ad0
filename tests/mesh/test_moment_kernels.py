"""The kernels that make moments, against quadrature in plain NumPy."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.spatial import Delaunay, HalfspaceIntersection

from scanfem.geometry.cell_size import voxel_knots
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.modulus_image import graded_image, phase_image
from scanfem.mesh.coarsening import merged_moments
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.cut.weighting import weighted
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.grid import Grid
from scanfem.mesh.phases.mesh import split_by_phase
from scanfem.mesh.quadrature import compress, fitted_points

pytestmark = pytest.mark.kernels
EDGES = np.array([1.0, 1.2, 0.7])


def moments_of(points, weights, box):
    """[k, j, i]: the sum of w x^i y^j z^k, in the coordinates of a box (centre, half width)."""
    centre, half = box
    x, y, z = ((points - centre) / half).T[..., None] ** np.arange(5)
    return np.einsum("q,qk,qj,qi->kji", weights / half.prod(), z, y, x, optimize=True)


def cube_rule(count):
    nodes, weights = leggauss(count)
    points = np.array(list(product((nodes + 1) / 2, repeat=3)))
    return points, np.prod(list(product(weights / 2, repeat=3)), axis=1)


def polyhedron_rule(low, high, normal, offset):
    """Exact to degree 13 on the part of a box where normal . x < offset, by collapsed cubes."""
    planes = np.column_stack([[*-np.eye(3), *np.eye(3), normal], [*low, *-high, -offset]])
    inside = low + 1e-3 * (high - low)  # the normals here have no negative component
    vertices = HalfspaceIntersection(planes, inside).intersections
    cube, weights = cube_rule(8)
    u, v, w = cube.T
    barycentric = np.column_stack([1 - u, u * (1 - v), u * v * (1 - w), u * v * w])
    tetrahedra = vertices[Delaunay(vertices).simplices]
    jacobians = abs(np.linalg.det(tetrahedra[:, 1:] - tetrahedra[:, :1]))
    points = (barycentric @ tetrahedra).reshape(-1, 3)
    return points, np.outer(jacobians, weights * u**2 * v).ravel()


NORMAL, OFFSET = np.array([0.5, 0.3, 0.8]), 4.1


def cut_by_plane(normal=NORMAL, offset=OFFSET):
    """A grid's elements, and the one in its cell that lies wholly between voxel centres."""
    z, y, x = np.indices((6, 6, 6)) + 0.5
    values = offset - np.stack([x, y, z], axis=-1) * EDGES @ normal
    level_set = ImageLevelSet(values, tuple(EDGES), 0.0, 0.0)
    grid = Grid(tuple(np.array([0, 1.5, 4.5, 6]) * edge for edge in EDGES))
    elements = cut(level_set, grid, (2, 2, 2))
    (middle,) = np.flatnonzero((elements.cells == 1).all(axis=1))
    centre, half = elements.boxes[middle]
    return level_set, elements, middle, (1.5 * EDGES + centre, half)


def test_moments_of_a_cell_cut_by_a_plane():
    _, elements, middle, box = cut_by_plane()
    assert 0.1 < elements.fractions[middle] < 0.9
    expected = moments_of(*polyhedron_rule(1.5 * EDGES, 4.5 * EDGES, NORMAL, OFFSET), box)
    np.testing.assert_allclose(elements.moments[middle], expected, atol=1e-11)


def mesh_of(level_set, elements):
    return CutMesh(level_set, elements.grid, elements.cells, elements.seeds)


def test_weighted_moments_of_a_modulus_that_is_linear_between_voxels():
    grey, shape, edges = np.array([0, 2, 0.5, 1, 1.5]), (3, 4, 5), tuple(EDGES)
    level_set = ImageLevelSet(np.ones(shape), edges, 0.0, 0.0)
    elements = cut(level_set, Grid(voxel_knots(shape[::-1], edges, 10)), (2, 2, 2))
    image = graded_image(np.broadcast_to(grey, shape), np.array([0.2, 0.6, 1]), edges)

    expected, (cube, weights), size = np.zeros((5, 5, 5)), cube_rule(3), EDGES * (0.5, 4, 3)
    for half in range(10):
        points = (cube + np.array([half, 0, 0])) * size
        moduli = 0.2 + 0.4 * np.interp(points[:, 0], np.arange(5) + 0.5, grey)
        expected += size.prod() * moments_of(points, weights * moduli, elements.boxes[0])
    found = weighted(elements, mesh_of(level_set, elements), image).weights
    np.testing.assert_allclose(found, [[expected]], atol=1e-12)


# A phase with no solid corner in a subcell leaves its part to the other. This plane makes none.
STEEP, HEIGHT = np.array([0.03, 0.3, 0.8]), 2.44


def split_by_plane():
    """The solid of `cut_by_plane`, in two phases that meet at x = 3."""
    level_set, elements, _, _ = cut_by_plane(STEEP, HEIGHT)
    labels = np.broadcast_to([1, 1, 1, 2, 2, 2], (6, 6, 6))
    image = phase_image(labels, np.array([1, 0.3]), np.array([0, 1]), tuple(EDGES))
    return split_by_phase(mesh_of(level_set, elements), elements, image)[1]


def test_moments_of_the_phases_in_a_cut_cell():
    split, (low, high) = split_by_plane(), np.outer([1.5, 4.5], EDGES)
    rows = np.flatnonzero((split.cells == 1).all(axis=1))
    assert split.phases[rows].tolist() == [1, 2]
    boxes = (low, np.array([3, *high[1:]])), (np.array([3, *low[1:]]), high)
    for row, box, modulus in zip(rows, boxes, (1, 0.3), strict=True):
        own = split.boxes[row] + [low, 0 * low]
        expected = moments_of(*polyhedron_rule(*box, STEEP, HEIGHT), own)
        np.testing.assert_allclose(split.moments[row], expected, atol=1e-5)
        np.testing.assert_allclose(split.weights[row].sum(axis=0), modulus * split.moments[row])


def test_moments_of_an_interface_that_the_surface_cuts():
    """A right-angled triangle in the plane x = 3."""
    split, corner = split_by_plane(), np.array([3, *1.5 * EDGES[1:]])
    (tie,) = np.flatnonzero((split.cells[split.ties[:, 0]] == 1).all(axis=1))
    legs, (cube, weights) = (HEIGHT - STEEP @ corner) / STEEP[1:], cube_rule(6)
    assert (legs < 3 * EDGES[1:]).all()
    u, v, _ = cube.T
    box = split.interfaces.boxes[tie] + [1.5 * EDGES, 0 * EDGES]
    points = np.column_stack(
        [0 * u + box[0, 0], corner[1] + legs[0] * u, corner[2] + legs[1] * v * (1 - u)]
    )
    expected = moments_of(points, weights * (1 - u) * legs.prod(), box) * box[1].prod()
    area, along_x, *others = split.interfaces.moments[tie]
    np.testing.assert_allclose([area[..., 0], along_x[..., 0]], [expected[..., 0]] * 2, atol=1e-5)
    np.testing.assert_allclose(others, 0, atol=1e-5)


def test_merged_moments_are_those_of_the_childrens_points():
    rng = np.random.default_rng(0)
    points, weights = rng.uniform(-1, 1, (5, 20, 3)), rng.random((5, 20))
    placements = np.stack([rng.uniform(-0.5, 0.5, (5, 3)), rng.uniform(0.2, 0.5, (5, 3))], axis=1)
    fine = np.array(list(map(moments_of, points, weights, placements)))
    merged = merged_moments(fine, placements, np.array([3, 0, 4, 1, 2]), np.array([0, 2, 5]))
    for moments, children in zip(merged, ([3, 0], [4, 1, 2]), strict=True):
        union = points[children].reshape(-1, 3), weights[children].ravel()
        expected = moments_of(*union, (np.zeros(3), np.ones(3)))
        np.testing.assert_allclose(moments, expected, atol=1e-11)


def test_a_fitted_rule_has_the_moments_of_the_points_that_it_replaces():
    _, elements, middle, _ = cut_by_plane()
    rng, rows = np.random.default_rng(0), np.array([middle, 0])
    boxes = elements.boxes[rows]
    boxes[:, 0] += elements.grid.corners(elements.cells[rows])
    owners, weights = rng.integers(0, 2, 50), rng.standard_normal((50, 2))
    points = boxes[owners, 0] + boxes[owners, 1] * rng.uniform(-1, 1, (50, 3))
    fitted, nodes = compress(elements, rows, owners, points, weights), fitted_points(elements, rows)
    for row, column in np.ndindex(2, 2):
        expected = moments_of(points[owners == row], weights[owners == row, column], boxes[row])
        moments = moments_of(nodes[row], fitted[row, column], boxes[row])
        np.testing.assert_allclose(moments, expected, atol=1e-11)
