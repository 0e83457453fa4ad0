from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial import KDTree
from shapes import (
    MATERIAL,
    NO_CONTRACTION,
    ROOT,
    centres,
    equilibrium,
    operator_of,
    solid_above_zero,
    solve_mask,
    sponge,
)

import scanfem as sf

REMEDIES = ["ghost", "aggregation", "none"]


def cross_section(kind):
    x, y, _ = (plane[0] for plane in centres((17, 19, 1)))
    if kind == "noise":
        return np.random.default_rng(0).standard_normal(x.shape)
    if kind == "ring":
        return 1.2 - abs(np.hypot(x - 8, y - 9) - 6)
    return 6.5 + kind - x + 0 * y  # a slab that ends this far past a knot


@pytest.mark.parametrize("remedy", REMEDIES)
@pytest.mark.parametrize("kind", ["noise", "ring", 1e-2, 1e-5, 1e-10])
@pytest.mark.parametrize("axis", "xyz")
def test_a_prism_has_the_exact_linear_field(kind, axis, remedy):
    along = "xyz".index(axis)
    values = np.repeat(np.expand_dims(cross_section(kind), 2 - along), 11, 2 - along)
    test = sf.StandardTest("axial", axis, -0.01)
    solid = solid_above_zero(values, (0.5, 0.5, 0.5))
    result = sf.simulate(solid, NO_CONTRACTION, test, cell_size=3, stabilization=remedy)

    assert result.apparent_modulus == pytest.approx(1000 * result.solid_fraction, rel=1e-9)
    surface = result.surface()
    np.testing.assert_allclose(surface["stress"] + 10 * np.eye(6)[along], 0, atol=1e-5)
    expected = -0.01 * surface.points * np.eye(3)[along]
    np.testing.assert_allclose(surface["displacement"], expected, atol=1e-8)


@pytest.mark.parametrize("remedy", REMEDIES)
@pytest.mark.parametrize("kind", ["ring", 1e-2, 1e-10])
def test_the_solver_finds_a_prisms_field_from_far_away(kind, remedy):
    operator = operator_of(np.tile(cross_section(kind), (24, 1, 1)), 3, remedy, poisson_ratio=0)
    exact = operator.space.positions * [0, 0, 1]
    start = exact + operator.constraints.extend(np.sin(operator.space.positions) * operator.free)
    error = equilibrium(operator, start, 1e-7).field - exact
    assert np.vdot(error, operator.forces(error)) < 1e-14 * np.vdot(exact, operator.forces(exact))


def test_the_two_plates_balance():
    operator = operator_of(sponge(), 2, "ghost")
    space = operator.space
    start = space.positions * [0, 0, -0.01]
    forces = equilibrium(operator, start, 1e-8).forces
    bottom, top = (forces[space.on_box_face(2, side)].sum(axis=0) for side in (0, 1))
    np.testing.assert_allclose(top, -bottom, atol=1e-6 * abs(top[2]))
    result = sf.simulate(solid_above_zero(sponge()), MATERIAL, cell_size=2)
    np.testing.assert_allclose(result.reaction_force, top, atol=1e-4 * abs(top[2]))


def test_the_stress_in_a_section_adds_up_to_the_reaction():
    result = sf.simulate(solid_above_zero(sponge(blur=2.5)), MATERIAL, cell_size=1)
    points = np.random.default_rng(0).random((400_000, 3)) * result.size
    stress = np.nan_to_num(result.stress(points))
    force = stress[:, [4, 3, 2]].mean(axis=0) * result.size[0] * result.size[1]
    np.testing.assert_allclose(force, result.reaction_force, atol=0.01 * abs(force[2]))


@pytest.mark.parametrize("remedy", ["ghost", "aggregation"])
def test_a_wavy_rod_bends_as_beam_theory_says(remedy):
    """A stabilisation that stiffens thin struts would show here."""
    z = np.linspace(0, 160, 4001)
    x = 17 + 12 * np.cos(2 * np.pi * z / 160)
    curve = KDTree(np.column_stack([x, np.full_like(x, 4.2), z]))
    rod = 2.5 - curve.query(np.stack(centres((34, 8, 160)), axis=-1), distance_upper_bound=6)[0]
    solid = solid_above_zero(np.maximum(rod, -3))
    result = sf.simulate(solid, NO_CONTRACTION, stabilization=remedy, cell_size=3)

    ds = np.hypot(np.diff(x), np.diff(z))
    area = result.solid_fraction * rod.size / ds.sum()
    bending = (((x[1:] + x[:-1]) / 2 - 17) ** 2 @ ds) / (1000 * area**2 / (4 * np.pi))
    stretching = (np.diff(z) ** 2 / ds).sum() / (1000 * area)
    shearing = (np.diff(x) ** 2 / ds).sum() / (6 / 7 * 500 * area)
    assert result.stiffness == pytest.approx(1 / (bending + stretching + shearing), rel=0.01)


@pytest.fixture(scope="module")
def foam():
    return sf.segment(sf.read(ROOT / "data_samples" / "foam.tif"))


def test_one_two_and_five_threads_agree_exactly(foam):
    results = [sf.simulate(foam, MATERIAL, cell_size=3, threads=count) for count in (1, 2, 5)]
    points = np.random.default_rng(0).random((5000, 3)) * results[0].size
    for other in results[1:]:
        assert other.stiffness == results[0].stiffness
        np.testing.assert_array_equal(other.stress(points), results[0].stress(points))


def test_runs_in_the_users_own_threads_do_not_disturb_each_other():
    solid = solid_above_zero(sponge((10, 9, 11)))
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: sf.simulate(solid, MATERIAL).stiffness, range(3)))
    np.testing.assert_allclose(results, sf.simulate(solid, MATERIAL).stiffness, rtol=1e-7)


def test_a_tighter_tolerance_changes_little(foam):
    loose, tight = (sf.simulate(foam, MATERIAL, cell_size=3, tolerance=t) for t in (None, 1e-8))
    points = np.random.default_rng(0).random((300_000, 3)) * loose.size
    assert tight.iterations > loose.iterations
    assert loose.stiffness == pytest.approx(tight.stiffness, rel=1e-4)
    peaks = [np.nanpercentile(result.von_mises(points), 99) for result in (loose, tight)]
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-3)


def test_the_default_stabilizations_do_not_stiffen_thin_struts(foam):
    ghost, aggregation, none = (
        sf.simulate(foam, MATERIAL, cell_size=3, stabilization=name).stiffness for name in REMEDIES
    )
    assert none < ghost < 1.003 * none
    assert none < aggregation < 1.003 * none


def test_an_unconverged_solve_is_an_error(foam):
    with pytest.raises(sf.SolveError, match="did not converge"):
        sf.simulate(foam, MATERIAL, cell_size=3, max_iterations=2)


def test_a_preconditioner_that_is_blind_to_part_of_the_error_is_caught():
    operator = operator_of(sponge((8, 8, 8)), 4, "ghost")

    def blinded(multigrid):
        return multigrid._replace(apply=lambda r: multigrid.apply(r * [1, 1, 0]) * [1, 1, 0])

    with pytest.raises(sf.SolveError):
        equilibrium(operator, operator.space.positions * [0, 0, 1], 1e-3, blinded)


def test_turning_the_scan_turns_the_answer():
    values, edges = sponge(), (1.0, 1.2, 0.9)
    options = {"tolerance": 1e-6, "refinement": "uniform"}
    along_z = sf.simulate(solid_above_zero(values, edges), MATERIAL, **options)
    turned = solid_above_zero(values.transpose(1, 2, 0), np.roll(edges, 1))
    along_x = sf.simulate(turned, MATERIAL, sf.StandardTest(axis="X"), **options)
    scale = abs(along_z.reaction_force[2])
    np.testing.assert_allclose(
        along_x.reaction_force, np.roll(along_z.reaction_force, 1), atol=1e-5 * scale
    )


@pytest.mark.parametrize(("edge", "modulus"), [(1e-6, 1e-6), (1e-6, 1e6), (1e3, 1e-6), (1e3, 1e6)])
def test_units_only_scale_the_answer(edge, modulus):
    values = sponge((10, 9, 11))
    plain = sf.simulate(solid_above_zero(values), sf.Material(1))
    test = sf.StandardTest(strain="2%")
    scaled = sf.simulate(solid_above_zero(values, edge), sf.Material(modulus), test)
    assert scaled.apparent_modulus == pytest.approx(modulus * plain.apparent_modulus, rel=1e-5)
    assert scaled.reaction_force[2] == pytest.approx(scaled.stiffness * 0.02 * 11 * edge)


def test_a_full_box_lies_between_free_and_confined_sides():
    assert solve_mask(np.ones((8, 8, 8)), NO_CONTRACTION).reaction_force[2] == pytest.approx(-640)
    assert -861.5 < solve_mask(np.ones((8, 8, 8))).reaction_force[2] < -640


@pytest.mark.parametrize("grey", [False, True])
def test_loose_pieces_are_dropped_and_reported(grey):
    x, y, z = centres((24, 12, 16))
    column = 3.2 - np.hypot(x - 6, y - 6)
    ball = 3 - np.sqrt((x - 16) ** 2 + (y - 6) ** 2 + (z - 8) ** 2)
    stub = 2 - np.sqrt((x - 22) ** 2 + (y - 2) ** 2 + z**2)
    images = [
        column,
        np.maximum(column, np.maximum(ball, stub)),
        np.minimum(column, abs(z - 8) - 1.5),
    ]
    alone, cluttered, severed = (
        solid_above_zero(v) if grey else sf.segment(sf.Scan(v > 0, 1)) for v in images
    )

    expected, result = sf.simulate(alone, MATERIAL), sf.simulate(cluttered, MATERIAL)
    assert result.stiffness == pytest.approx(expected.stiffness, rel=1e-9)
    assert result.solid_fraction == pytest.approx(expected.solid_fraction, rel=1e-9)
    assert expected.warnings == []
    assert "2 loose pieces" in result.warnings[0]
    assert np.isnan(result.stress([16, 6, 8])).all()
    with pytest.raises(sf.InputError, match="no load path"):
        sf.simulate(severed, MATERIAL)


def test_blocks_that_touch_along_an_edge_are_no_load_path():
    mask = np.zeros((8, 4, 8), bool)
    mask[:4, :, :4] = mask[4:, :, 4:] = True
    with pytest.raises(sf.InputError, match="no load path"):
        solve_mask(mask)


def test_a_plate_does_not_hold_a_strut_that_stops_short_of_it():
    x, _, z = centres((16, 4, 16))
    hook = np.maximum(3 - x, np.minimum(3 - z, 14 - x))
    hook = np.maximum(hook, np.minimum(2 - abs(x - 12), 15 - z))
    result = sf.simulate(solid_above_zero(hook), NO_CONTRACTION, cell_size=2)
    assert result.displacement([1, 2, 16])[2] == pytest.approx(-0.16)
    assert abs(result.displacement([12, 2, 14.9])[2]) < 1e-3


def test_the_callers_array_is_neither_changed_nor_needed_later():
    values = sponge()
    before = values.copy()
    result = sf.simulate(solid_above_zero(values), MATERIAL)
    np.testing.assert_array_equal(values, before)
    points = np.random.default_rng(0).random((100, 3)) * result.size
    stress = result.stress(points)
    values[:] = -1
    np.testing.assert_array_equal(result.stress(points), stress)


def test_a_read_only_mask_with_an_island():
    mask = np.zeros((8, 8, 8), bool)
    mask[:, :3] = mask[4, 6, 6] = True
    mask.flags.writeable = False
    assert solve_mask(mask, NO_CONTRACTION).stiffness == pytest.approx(1000 * 24 / 8)
    assert mask.sum() == 193


def test_a_job_too_large_for_memory_is_refused_with_an_estimate():
    with pytest.raises(sf.InputError, match=r"needs about [\d,.]+ GB"):
        solve_mask(np.broadcast_to(True, (1300,) * 3), max_memory="24GB")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sf.Material(-5), "not positive"),
        (lambda: sf.Material("10 stone"), "Cannot read the modulus"),
        (lambda: sf.Material(1000, 0.5), "Poisson ratio cannot be 0.5"),
        (lambda: sf.Material(1000, float("nan")), "Poisson ratio"),
        (lambda: sf.StandardTest("squash"), "'axial'"),
        (lambda: sf.StandardTest(axis="w"), "'x', 'y' or 'z'"),
        (
            lambda: sf.simulate(
                sf.segment(sf.Scan(np.ones((4, 4, 4)), 1), "none"),
                MATERIAL,
                sf.StandardTest(strain=0),
            ),
            "strain cannot be 0",
        ),
        (lambda: sf.StandardTest(strain=-1), "-1%"),
        (lambda: solve_mask(np.ones((4, 4, 4)), cellsize=2), "did you mean 'cell_size'"),
        (lambda: solve_mask(np.ones((4, 4, 4)), cell_size=0), "cell size cannot be 0"),
        (lambda: solve_mask(np.ones((4, 4, 4)), threads=0), "threads cannot be 0"),
        (lambda: sf.simulate(sf.Scan(np.ones((4, 4, 4)), 1), MATERIAL), "segment"),
    ],
)
def test_impossible_settings_are_named(make, message):
    with pytest.raises(sf.InputError, match=message):
        make()
