"""Small versions of the studies in docs/verification.md, against the theory's slopes and bounds."""

import numpy as np
import pytest

import scanfem as sf
from verification import bone, corner, geometry, methods, positions, rates, refinement, strength
from verification.manufactured import CONSISTENT
from verification.report import slope, spread

slow = pytest.mark.slow


def assert_optimal(dimension, elastic, counts, degree, **options):
    errors = rates.errors(dimension, elastic, counts, degree=degree, **options)
    assert -slope(counts, errors[:, 1]) == pytest.approx(degree, abs=0.2)
    assert -slope(counts, errors[:, 0]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("stabilization", CONSISTENT)
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("elastic", [False, pytest.param(True, marks=slow)])
@pytest.mark.slow
def test_rates_in_the_plane(elastic, degree, stabilization):
    assert_optimal(2, elastic, [32, 64, 128], degree, stabilization=stabilization)


@slow
@pytest.mark.parametrize(
    ("dimension", "basis", "degree"), [(2, "lagrange", 2), (3, "spline", 1), (3, "spline", 2)]
)
@pytest.mark.parametrize("stabilization", ["ghost", "aggregation"])
def test_rates_of_elasticity(dimension, basis, degree, stabilization):
    counts = [32, 64, 128] if dimension == 2 else [20, 40]
    assert_optimal(dimension, True, counts, degree, basis=basis, stabilization=stabilization)


@pytest.mark.parametrize(("depth", "order"), [(0, 2), (5, 3)])
def test_a_deep_octree_restores_the_rate(depth, order):
    errors = [geometry.disc_error(count, depth) for count in (32, 48)]
    assert -slope([32, 48], errors) == pytest.approx(order, abs=0.2)


# With aggregation the condition number peaks near 1e-3.
FRACTIONS = np.array([1e-1, 1e-2, 1e-3, 1e-4, 1e-8])
CUT_ROOT = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="a root may be cut itself, and its weakest basis function loses the corner's support",
)
CUBIC = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="with all cut cells aggregated, cubic splines reach a factor of 12",
)


@pytest.mark.parametrize(
    ("dimension", "basis", "degree"),
    [
        (2, "spline", 1),
        (2, "spline", 2),
        (2, "lagrange", 2),
        pytest.param(2, "spline", 3, marks=slow),
        (3, "spline", 1),
        pytest.param(3, "spline", 2, marks=slow),
        pytest.param(3, "lagrange", 2, marks=slow),
    ],
)
def test_a_corner_cut(dimension, basis, degree):
    fractions = np.array([1e-1, 1e-2, 1e-4, 1e-8])
    case = dimension, basis, degree, fractions
    plain, jacobi, schwarz = corner.sweep(*case, "jacobi", "schwarz", stabilization="none")
    growth = -slope(fractions[1:], plain[1:])
    assert growth == pytest.approx(2 * degree + 1 - 2 / dimension, abs=0.1)
    assert (spread(jacobi) > 1e4) == (basis == "lagrange")
    assert spread(schwarz) < 10
    assert spread(corner.sweep(*case, stabilization="ghost")) < 10


@pytest.mark.parametrize(
    ("dimension", "basis", "degree", "threshold"),
    [
        (2, "spline", 1, 1),
        (2, "spline", 2, 1),
        (2, "lagrange", 2, 1),
        pytest.param(2, "spline", 3, 1, marks=[slow, CUBIC]),
        (3, "spline", 1, 1),
        pytest.param(3, "spline", 2, 1, marks=slow),
        pytest.param(3, "lagrange", 2, 1, marks=slow),
        pytest.param(2, "spline", 1, 0.25, marks=slow),
        pytest.param(2, "spline", 2, 0.25, marks=CUT_ROOT),
        pytest.param(2, "lagrange", 2, 0.25, marks=slow),
        pytest.param(2, "spline", 3, 0.25, marks=[slow, CUT_ROOT]),
        pytest.param(3, "spline", 1, 0.25, marks=[slow, CUT_ROOT]),
        pytest.param(3, "spline", 2, 0.25, marks=[slow, CUT_ROOT]),
        pytest.param(3, "lagrange", 2, 0.25, marks=[slow, CUT_ROOT]),
    ],
)
def test_aggregation_on_a_corner_cut(dimension, basis, degree, threshold):
    options = {"stabilization": "aggregation", "aggregation_threshold": threshold}
    assert spread(corner.sweep(dimension, basis, degree, FRACTIONS, **options)) < 10


@pytest.mark.parametrize("name", ["linear, ghost", "quadratic, ghost"])
def test_condition_numbers_grow_as_the_square(name):
    numbers = [refinement.condition_number(n, **refinement.STABILIZED[name]) for n in (48, 96)]
    assert slope([48, 96], numbers) == pytest.approx(2, abs=0.3)


def test_schwarz_iterations_grow_and_multigrid_iterations_stay_level():
    counts = [64, 128]
    iterations = refinement.iterations(counts)
    assert slope(counts, iterations["additive Schwarz"]) == pytest.approx(1, abs=0.25)
    for name in ("default", "multiplicative", "additive"):
        assert spread(iterations[f"multigrid, {name}"]) < 1.3


@pytest.mark.parametrize("stabilization", ["ghost", "aggregation"])
def test_the_position_on_the_grid_matters_little(stabilization):
    l2, energy, _, iterations = positions.sweep(stabilization, 10).T
    assert max(spread(l2), spread(energy), spread(iterations)) < 2


def test_without_stabilization_gradients_on_the_surface_go_wild():
    ghost, none = (positions.sweep(name, 10, degree=1)[:, 2] for name in ("ghost", "none"))
    assert none.max() > 5 * ghost.max()


def test_the_face_form_locks_and_weak_aggregation_becomes_strong():
    strengths = [1e-4, 1e2, 1e4]
    errors, gaps = strength.measure(strengths)
    assert errors["ghost"][-1] > 20 * errors["ghost"][0]
    assert errors["weak-aggregation"][-1] == pytest.approx(errors["aggregation"][0], rel=1e-3)
    assert slope(strengths[1:], gaps[1:]) == pytest.approx(-1, abs=0.1)


def test_residual_histories_on_bone_nearly_coincide(data):
    assert spread([np.argmax(np.array(bone.solve(n).residuals) < 1e-6) for n in (16, 32)]) <= 1.3


@pytest.mark.parametrize("stabilization", methods.REMEDIES)
@pytest.mark.parametrize(
    ("basis", "degree", "cell_size"),
    [
        ("spline", 2, 2),
        pytest.param("spline", 3, 2, marks=slow),
        pytest.param("lagrange", 2, 2, marks=slow),
        pytest.param("lagrange", 3, 4, marks=slow),
    ],
)
def test_every_space_is_near_the_bones_limit(data, basis, degree, cell_size, stabilization):
    options = {
        "basis": basis,
        "degree": degree,
        "cell_size": cell_size,
        "stabilization": stabilization,
    }
    assert sf.simulate(bone.bone(), bone.MATERIAL, **options).stiffness == pytest.approx(
        methods.LIMIT, rel=0.014
    )


@pytest.mark.slow
def test_solvers_agree_on_bone(data):
    solid = bone.bone(40)
    stiffnesses = [
        sf.simulate(solid, bone.MATERIAL, cell_size=4, **o).stiffness
        for o in methods.SOLVERS.values()
    ]
    assert spread(stiffnesses) < 1.0001
