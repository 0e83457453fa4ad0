import numpy as np
import pytest
from scipy.interpolate import BSpline
from shapes import MATERIAL, centres, operator_of, solid_above_zero, sponge

import scanfem as sf
from scanfem.solve.multigrid.geometric import coarser_operator
from scanfem.solve.smoothers.fsai import FSAI
from scanfem.solve.smoothers.smoothing import slabs_of
from scanfem.space.aggregation import find_roots
from scanfem.space.basis import spline_basis
from scanfem.space.evaluation import evaluate

PENALTIES = ["ghost", "ghost-pairs", "ghost-patches", "weak-aggregation"]
REMEDIES = [*PENALTIES, "aggregation", "fictitious", "none"]
BASES = [("spline", 1), ("spline", 2), ("spline", 3), ("lagrange", 2), ("lagrange", 3)]
EDGES = (1.0, 1.3, 0.8)


def random_unknowns(operator, seed=0):
    return np.random.default_rng(seed).standard_normal(operator.free.shape) * operator.free


def scipy_splines(knots, degree=2):
    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_splines_are_scipys(degree):
    knots = np.array([0, 1.5, 2, 4, 4.5, 7])
    basis, splines = spline_basis(knots, degree), scipy_splines(knots, degree)
    for cell in range(5):
        x = knots[cell] + 0.3 * (knots[cell + 1] - knots[cell])
        values = 0.3 ** np.arange(degree + 1) @ basis.polynomials[cell]
        np.testing.assert_allclose(values, splines(x)[cell : cell + degree + 1], atol=1e-14)
        assert splines(x) @ basis.positions == pytest.approx(x)


def test_energy_in_a_full_box_is_that_of_gauss_quadrature():
    operator = operator_of(np.ones((7, 6, 8)), 2, "none", EDGES)
    field = np.random.default_rng(0).standard_normal(operator.free.shape)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    tables, volume = [], 1
    for knots in operator.space.elements.grid.knots:
        half = np.diff(knots)[:, None] / 2
        points = (knots[:-1, None] + half * (nodes + 1)).ravel()
        tables.append([scipy_splines(knots)(points, order) for order in (0, 1)])
        volume = np.multiply.outer((half * weights).ravel(), volume)
    cube = field.reshape([table[0].shape[1] for table in tables[::-1]] + [3])
    gradient = np.stack(
        [
            np.einsum(
                "kjic,xi,yj,zk->zyxc", cube, *(tables[a][a == d] for a in range(3)), optimize=True
            )
            for d in range(3)
        ],
        axis=-1,
    )
    strain = (gradient + gradient.swapaxes(3, 4)) / 2
    density = 576.923077 * np.trace(strain, 0, 3, 4) ** 2 + 769.230769 * (strain**2).sum((3, 4))
    assert np.vdot(field, operator.forces(field)) == pytest.approx(
        (volume * density).sum(), rel=1e-8
    )


@pytest.mark.parametrize("remedy", REMEDIES)
def test_rigid_motions_carry_no_energy(remedy):
    operator = operator_of(sponge(), 3, remedy, EDGES)
    positions = operator.space.positions
    stretching = abs(operator.forces(positions)).max()
    for axis in np.eye(3):
        for motion in (np.cross(axis, positions), 0 * positions + axis):
            assert abs(operator.forces(motion)).max() < 1e-12 * stretching


@pytest.mark.parametrize("remedy", REMEDIES)
def test_the_assembled_matrix_is_the_symmetric_matrix_of_the_product(remedy):
    operator = operator_of(sponge(), 3, remedy, EDGES)
    x, y = random_unknowns(operator), random_unknowns(operator, 1)
    product = operator.product(x)
    assembled = (operator.matrix() @ x.ravel()).reshape(x.shape) * operator.free
    np.testing.assert_allclose(assembled, product, atol=1e-11 * abs(product).max())
    assert np.vdot(y, product) == pytest.approx(np.vdot(x, operator.product(y)), rel=1e-9)


@pytest.mark.parametrize(("basis", "degree"), BASES)
def test_the_coarse_operator_is_galerkins(basis, degree):
    fine = operator_of(sponge(), 3, "none", EDGES, basis=basis, degree=degree)
    coarse, prolongation = coarser_operator(fine)
    x = random_unknowns(coarse)
    expected = prolongation.T @ fine.forces(prolongation @ x)
    np.testing.assert_allclose(coarse.forces(x), expected, atol=1e-10 * abs(expected).max())


def quadratic_coefficients(space):
    """Those of x^2 y z^2. By Marsden's identity, x^2 has the products of neighbouring knots."""
    padded = [np.pad(knots, 1, mode="edge") for knots in space.elements.grid.knots]
    squares = [(p[:-1] * p[1:])[space.indices[:, axis]] for axis, p in enumerate(padded)]
    return squares[0] * space.positions[:, 1] * squares[2]


def test_the_ghost_penalty_leaves_polynomials_alone_and_measures_a_kink():
    x, _, _ = centres((12, 6, 6))
    operator = operator_of(10 - x, 3, "ghost")
    space, penalty = operator.space, operator.scalar_matrix
    smooth = quadratic_coefficients(space)
    assert abs(penalty @ smooth).max() < 1e-12 * abs(penalty).max() * smooth.max()
    # (x - 9.5)^2 beyond the knot at 9.5 has a jump of 1 in its Taylor term, on a 6 x 6 face.
    kink = np.where(space.indices[:, 0] == 5, 2.5**2, 0)
    assert kink @ penalty @ kink == pytest.approx(1e-5 * 1000 * 2.75**3 * 36)


def test_aggregation_reproduces_quadratics():
    operator = operator_of(sponge(), 2, "aggregation", EDGES)
    coefficients = quadratic_coefficients(operator.space)
    tied = np.diff(operator.constraints.extension.indptr) > 0
    assert 0 < tied.mean() < 0.5
    assert not tied[operator.constraints.extension.indices].any()
    np.testing.assert_allclose(
        (operator.constraints.extension @ coefficients)[tied], coefficients[tied], atol=1e-5
    )


def test_roots_are_reached_through_the_solid_or_made():
    values = np.full((40, 8, 12), -1.0)
    values[:, :, :4] = 1
    values[:, 3, 6] = 0.1  # a wire beside a wall, too thin to fill any cell
    elements = operator_of(values, 4, "none").space.elements
    roots, wire = find_roots(elements, 0.1), elements.fractions < 0.1
    assert wire.sum() == 10
    assert (wire[roots] == wire).all()
    assert abs(elements.cells - elements.cells[roots]).max() <= 3


def test_functions_are_split_across_a_pore():
    values = np.full((8, 8, 8), -1.0)
    values[:, :, 1] = values[:, :, 3] = 1  # two walls in one cell
    operator = operator_of(values, 4, "ghost")
    space = operator.space
    elements = space.elements
    moved = np.zeros((len(space), 3))
    moved[space.element_dofs[elements.boxes[:, 0, 0] > 2.5]] = 1
    assert moved.mean() == 0.5
    assert abs(operator.forces(moved)).max() < 1e-9
    points = np.array([[1.5, 1, 1], [3.5, 1, 1]])
    values = evaluate(space.bases, elements.cells, space.element_dofs, moved, points, np.arange(2))
    np.testing.assert_allclose(values[:, 0, 0], [0, 1], atol=1e-14)


def test_pairs_penalise_the_integral_of_the_squared_difference():
    x, _, _ = centres((12, 6, 6))
    operator = operator_of(10 - x, 3, "ghost-pairs", stabilization_strength=1)
    kink, h = np.where(operator.space.indices[:, 0] == 5, 2.5**2, 0), 2.75
    assert kink @ operator.scalar_matrix @ kink == pytest.approx(1000 / h**2 * (2 * h**5 / 5) * 36)


def test_a_patch_penalises_the_distance_from_the_nearest_polynomial():
    x, _, _ = centres((12, 3, 3))
    operator = operator_of(9.6 - x, 3, "ghost-patches", stabilization_strength=1)
    kink = np.where(operator.space.indices[:, 0] == 5, 2.5**2, 0)
    at = 6.5 + 5.5 * (np.arange(20_000) + 0.5) / 20_000  # the sliver's cell and its root
    misfit = np.polyfit(at, np.maximum(at - 9.5, 0) ** 2, 2, full=True)[1][0] * 5.5 / 20_000
    assert kink @ operator.scalar_matrix @ kink == pytest.approx(1000 / 3**2 * misfit * 9, rel=1e-6)


def test_fictitious_stiffness_fills_the_void_of_cut_cells():
    x, _, _ = centres((12, 6, 6))
    operator = operator_of(7 - x, 3, "fictitious", poisson_ratio=0, stabilization_strength=0.01)
    stretch = operator.space.positions * [0, 0, 1]
    assert np.vdot(stretch, operator.forces(stretch)) == pytest.approx(1000 * 36 * (7 + 0.01 * 2.5))


@pytest.mark.parametrize("scalar", [False, True])
def test_a_smoother_made_slab_by_slab_is_the_one_made_whole(scalar):
    operator = operator_of(sponge((10, 10, 40)) + 0.05, 2, "ghost")
    residual = random_unknowns(operator)
    corrections = []
    for count in (1, 3):
        slabs = [
            (own, operator.matrix(0, scalar, wider)) for own, wider in slabs_of(operator, count)
        ]
        assert len(slabs) == count
        corrections.append(FSAI(slabs, operator.free, 12)(residual))
    np.testing.assert_allclose(*corrections, atol=1e-9 * abs(corrections[0]).max())


def test_moments_in_single_precision_change_nothing_that_matters(monkeypatch):
    solid = solid_above_zero(sponge())
    double = sf.simulate(solid, MATERIAL, tolerance=1e-6)
    monkeypatch.setattr("scanfem.analyses.discretization._MANY_CELLS", 0)
    single = sf.simulate(solid, MATERIAL, tolerance=1e-6)
    assert 0 < abs(single.stiffness / double.stiffness - 1) < 1e-6
    points = np.random.default_rng(0).random((2000, 3)) * 18
    scale = double.statistics["von_mises"]["mean"]
    np.testing.assert_allclose(single.stress(points), double.stress(points), atol=1e-3 * scale)
