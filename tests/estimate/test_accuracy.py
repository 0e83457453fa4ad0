"""Error bars, --accuracy, the default cell size, and the sensitivity to the threshold."""

import json
import re

import numpy as np
import pytest
from shapes import MATERIAL, ROOT, centres, immersed, solid_above_zero, sponge

import scanfem as sf
from scanfem.analyses.steps import refinement
from scanfem.api.solid import domain_of
from scanfem.cli.main import main

SPONGE = sponge((24, 24, 24), blur=2.0) + 0.01


@pytest.fixture(scope="module")
def limit():
    """On a much finer grid, which is some ten times nearer to it than those under test."""
    return sf.simulate(solid_above_zero(SPONGE), MATERIAL, cell_size=0.7).stiffness


@pytest.mark.parametrize(
    "options",
    [
        {"cell_size": 3},
        {"cell_size": 2},
        {"cell_size": 2, "degree": 1},
        {"cell_size": 3, "stabilization": "aggregation"},
        {"cell_size": 3, "solver": "direct"},
        {"cell_size": 2, "stabilization_strength": 1e-2},
    ],
    ids=str,
)
def test_the_bar_covers_the_error_and_extrapolating_helps(limit, options):
    result = sf.simulate(solid_above_zero(SPONGE), MATERIAL, **options)
    error = result.stiffness / limit - 1
    assert 0 < error < result.stiffness_error < 5 * error
    assert abs(result.stiffness_extrapolated / limit - 1) < error
    assert f"{result.stiffness:.5g} N/mm +/- " in repr(result)


def test_the_change_is_that_from_a_run_on_cells_twice_as_large():
    shape = sf.Shape.box((0, 0, 0), (8, 8, 8)) - sf.Shape.sphere((4.1, 3.9, 4), 2.2)
    solid, exact = sf.immerse(shape, (0, 0, 0), (8, 8, 8)), {"stabilization": "none"}
    fine = sf.simulate(solid, MATERIAL, cell_size=1, octree_depth=1, **exact)
    coarse = sf.simulate(solid, MATERIAL, cell_size=2, octree_depth=2, **exact)
    points = np.random.default_rng(0).random((500, 3)) * 8
    change = fine.stress(points) - coarse.stress(points)
    normal = change[:, :3] - change[:, :3].mean(axis=1, keepdims=True)
    expected = 0.6 * np.sqrt(1.5 * (normal**2).sum(axis=1) + 3 * (change[:, 3:] ** 2).sum(axis=1))
    found = fine.evaluate("stress_error", points)
    np.testing.assert_allclose(found, expected, atol=0.05 * np.nanmax(expected))


def test_a_tensors_bar_and_a_loaded_parts_cover_their_errors(tmp_path):
    solid = solid_above_zero(SPONGE)
    coarse, fine = (sf.homogenize(solid, 1.0, "kubc", "conduction", cell_size=h) for h in (3, 1))
    error = (np.diag(coarse.conductivity_tensor) / np.diag(fine.conductivity_tensor) - 1).max()
    assert 0 < error < coarse.tensor_error < 5 * error
    coarse.save(tmp_path, pictures=False)
    points = np.random.default_rng(0).random((200, 3)) * 24
    errors = [r.case("x").evaluate("flux_error", points) for r in (coarse, sf.load(tmp_path))]
    np.testing.assert_array_equal(*errors)
    assert np.nanmax(errors[0]) > 0

    loads = [sf.Load(face="z-", hold="xyz"), sf.Load(face="z+", force=(1, 0, -2))]
    coarse, fine = (sf.simulate(solid, MATERIAL, loads, cell_size=h) for h in (1.5, 1))
    error = fine.strain_energy / coarse.strain_energy - 1
    assert 0 < error < coarse.stiffness_error < 8 * error


def slotted_bar():
    """The wide void beside it hides the slot in any mean over the box."""
    x, y, z = centres((36, 32, 36))
    return (y < 19) & ((abs(z - 17.5) > 1.6) | (x > 11))


X, _, Z = centres((20, 12, 24))
FOOT = sf.Load(face="z-", plane=((9, 0, 0), (-1, 0, 0)), hold="xyz")


@pytest.mark.parametrize(
    ("voxels", "ratio", "loading", "sizes"),
    [
        (X > 0, 0.45, sf.StandardTest("axial"), (2, 0.5)),
        (slotted_bar(), 0.3, sf.StandardTest("uniaxial"), (4, 1)),
        pytest.param(
            Z < 15,
            0.3,
            [FOOT, sf.Load(face="x+", force=(0, 0, 1))],
            (1, None),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["bonded plates", "a lone slot", "half a face held"],
)
def test_the_bar_covers_what_finer_cells_gain_at_corners(voxels, ratio, loading, sizes):
    solid, material = sf.segment(sf.Scan(voxels, 1)), sf.Material(1000, ratio)
    coarse, fine = (sf.simulate(solid, material, loading, cell_size=h) for h in sizes)
    if isinstance(loading, list):
        gained = fine.strain_energy / coarse.strain_energy - 1
    else:
        gained = coarse.stiffness / fine.stiffness - 1
    assert 0 < gained < coarse.stiffness_error < 5 * gained


def test_a_support_that_moves_with_the_solid_leaves_the_bar_as_it_is():
    def bar(**action):
        foot = sf.Load(face="z-", plane=((9, 0, 0), (-1, 0, 0)), **action)
        loads = [foot, sf.Load(face="x+", force=(0, 0, 1))]
        solid = sf.segment(sf.Scan(Z < 15, 1))
        return sf.simulate(solid, MATERIAL, loads, cell_size=1).stiffness_error

    assert bar(move=(0.02, -0.01, 0.03)) == pytest.approx(bar(hold="xyz"), rel=0.02)


def test_a_grid_that_does_not_see_the_struts_says_so():
    result = sf.simulate(solid_above_zero(sponge((24, 24, 24), blur=1.2)), MATERIAL, cell_size=12)
    assert result.stiffness_error is None and result.stiffness_extrapolated is None
    assert "not resolved" in repr(result) and "does not resolve" in " ".join(result.warnings)


def test_the_voxel_method_claims_no_bar():
    result = sf.simulate(solid_above_zero(SPONGE), MATERIAL, method="voxel")
    assert result.stiffness_error is None and "+/-" not in repr(result)
    with pytest.raises(sf.InputError, match="no field 'stress_error'"):
        result.evaluate("stress_error", [1, 1, 1])
    with pytest.raises(sf.InputError, match="one grid"):
        sf.simulate(solid_above_zero(SPONGE), MATERIAL, method="voxel", accuracy="1%")


def test_an_accuracy_is_reached_and_each_solve_starts_from_the_last(limit):
    solid = solid_above_zero(SPONGE)
    result = sf.simulate(solid, MATERIAL, accuracy="1%", cell_size=4, refinement="uniform")
    assert result.stiffness / limit - 1 < result.stiffness_error <= 0.01
    first, *_, last = result.refinements
    assert first["cell_size"] == 4 and last["cell_size"] == result.settings["cell_size"] < 2
    plain = sf.simulate(solid, MATERIAL, cell_size=last["cell_size"])
    assert result.stiffness == pytest.approx(plain.stiffness, rel=1e-6)
    assert result.stiffness_error == pytest.approx(plain.stiffness_error, rel=0.02)
    assert result.iterations <= plain.iterations


def test_an_accuracy_beyond_the_memory_gives_the_best_result_and_the_need():
    result = sf.simulate(solid_above_zero(SPONGE), MATERIAL, accuracy=0.001, max_memory="330MB")
    assert result.stiffness_error > 0.001 and result.memory_needed > 330e6
    assert "0.1 % was not reached" in result.warnings[-1] and "of memory" in result.warnings[-1]


@pytest.mark.parametrize("accuracy", ["1", "0", "-1%", "fine", "0,5%"])
def test_an_accuracy_that_cannot_be_meant_is_refused(accuracy):
    with pytest.raises(sf.InputError, match="accuracy"):
        sf.simulate(solid_above_zero(SPONGE), MATERIAL, accuracy=accuracy)


def default_cells(values, voxel_size=1):
    return immersed(domain_of(solid_above_zero(values, voxel_size))).settings.cell_size


@pytest.mark.parametrize(("thickness", "expected"), [(3, 1), (5, 2), (8, 3), (11, 4)])
def test_the_default_cells_follow_the_thickness_whichever_way_the_plates_lie(thickness, expected):
    plates = np.broadcast_to((np.arange(120) + 5) % 30 < thickness, (120, 120, 120)) - 0.5
    assert {default_cells(plates.transpose(order)) for order in ((0, 1, 2), (2, 0, 1))} == {
        expected
    }


def test_a_thick_casting_gets_large_cells_and_thin_struts_a_warning():
    assert default_cells(np.broadcast_to(np.arange(300) - 20.0, (300, 300, 300))) == 8
    x, y, _ = centres((12, 12, 8))
    thin = sf.simulate(sf.segment(sf.Scan((x % 6 < 2) & (y % 6 < 2), 1)), MATERIAL)
    assert "too thin for the scan" in " ".join(thin.warnings)


@pytest.mark.parametrize("invert", [False, True])
def test_a_rods_sensitivity_is_that_of_its_section(invert):
    x, y, _ = centres((40, 32, 8), (0.5, 0.625, 1))
    radii = np.hypot(x - 10.1, y - 9.8)
    grey = 10 * radii if invert else 120 - 10 * radii  # the radius is 6, and moves by 0.1 a level
    solid = sf.segment(sf.Scan(grey, (0.5, 0.625, 1)), 60, smooth=0, invert=invert)
    changes = sf.simulate(solid, sf.Material(1000, 0)).threshold_sensitivity
    expected = (1 if invert else -1) * 2 * 0.1 / 6
    assert changes == pytest.approx({"stiffness": expected, "solid_fraction": expected}, rel=0.03)


@pytest.mark.parametrize("masked", [False, True])
def test_the_sensitivity_agrees_with_two_solves(masked):
    x, y, _ = centres((24, 24, 24))
    mask = np.hypot(x - 12, y - 12) < 11 if masked else None

    def solid(threshold):
        return sf.segment(sf.Scan(100 + 1000 * SPONGE, 1), threshold, mask=mask)

    low, middle, high = (
        sf.simulate(solid(t), MATERIAL, refinement="uniform") for t in (99, 100, 101)
    )
    for name, change in middle.threshold_sensitivity.items():
        expected = (getattr(high, name) - getattr(low, name)) / 2 / getattr(middle, name)
        assert change == pytest.approx(expected, rel=0.1)
    assert "1 grey level more changes stiffness -" in repr(middle)
    low, middle, high = (
        sf.homogenize(solid(t), physics="conduction", refinement="uniform") for t in (99, 100, 101)
    )
    expected = np.diag(high.conductivity_tensor - low.conductivity_tensor) / 2
    found = middle.threshold_sensitivity["tensor_diagonal"] * np.diag(middle.conductivity_tensor)
    np.testing.assert_allclose(found, expected, rtol=0.1, atol=1e-9)


def test_the_summary_takes_a_small_step_of_a_scan_of_floats():
    def line(scale):
        solid = sf.segment(sf.Scan(scale * (100 + 1000 * SPONGE), 1), 100 * scale)
        return re.search("Threshold +(.*)", repr(sf.simulate(solid, MATERIAL)))[1].split()

    whole, small = line(1), line(1e-4)
    shift = float(small[0]) / 1e-4  # in the levels of the whole numbers
    assert whole[0] == "1" and -20 <= float(small[6]) < 0
    assert float(small[6]) == pytest.approx(shift * float(whole[6]), rel=0.1)


def test_a_segmented_image_has_no_sensitivity():
    solid = sf.segment(sf.Scan(SPONGE > 0, 1))
    assert sf.simulate(solid, MATERIAL, cell_size=3).threshold_sensitivity is None


def test_the_command_takes_an_accuracy_and_its_result_repeats_it(tmp_path, capsys):
    run = ["run", str(ROOT / "data_samples/trabecular_bone.tif"), "--no-pictures", "--quiet"]
    options = ["--youngs-modulus", "10GPa", "--crop", "x=0:40,y=0:40,z=0:40", "--accuracy", "2 %"]
    main([*run, *options, "-o", str(tmp_path / "a")])
    main([*run, "--settings", str(tmp_path / "a/result.json"), "-o", str(tmp_path / "b")])
    a, b = (json.loads((tmp_path / name / "result.json").read_text()) for name in "ab")
    assert a["stiffness_error"] <= 0.02 == a["settings"]["accuracy"]
    assert b["stiffness"] == pytest.approx(a["stiffness"], rel=1e-6)
    assert "N/mm +/- " in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bone c", "cement 48", "berea c", "berea d", "ketton b", "open foam b"]
)
def test_scans_reach_the_accuracy_that_is_asked(data, benchmark_module, name):
    result = benchmark_module("error_cases").SCANS[name].solve(accuracy="1%")
    limit = benchmark_module("bar_limits").known_limits()[name]["limit"]
    assert abs(result.stiffness / limit - 1) < result.stiffness_error <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "foot", [{"face": "z-"}, {"plane": {"point": (0, 0, 2), "normal": (0, 0, -1)}}]
)
def test_a_rigid_move_of_the_support_leaves_the_bar_as_it_is(foot):
    def solved(move, force):
        loads = [sf.Load(move=(move, 0, move), **foot), sf.Load(face="z+", force=(0, 0, force))]
        return sf.simulate(solid_above_zero(SPONGE), MATERIAL, loads, cell_size=1)

    still, moved = solved(0, 1), solved(100, 1)
    assert moved.strain_energy == pytest.approx(still.strain_energy, rel=1e-3)
    assert moved.stiffness_error == pytest.approx(still.stiffness_error, rel=0.05)
    assert solved(100, 0).stiffness_error < 0.01  # exact on any grid


def test_faces_that_tear_at_an_edge_have_no_bar():
    solid = sf.segment(sf.Scan(np.ones((8, 8, 8), bool), 1))
    loads = [sf.Load(face="z-", hold="xyz"), sf.Load(face="x+", move=(0, 0, 0.1))]
    result = sf.simulate(solid, MATERIAL, loads)
    assert result.stiffness_error is None and "tear" in " ".join(result.warnings)
    with pytest.raises(sf.InputError, match="leave out --accuracy"):
        sf.simulate(solid, MATERIAL, loads, accuracy="1%")


def test_a_default_grid_that_is_rough_draws_a_warning(monkeypatch):
    monkeypatch.setattr(refinement, "_BUDGET", (0, 0))  # as on a large scan
    solid = solid_above_zero(sponge((30, 30, 30), blur=1.5) + 0.02)
    result = sf.simulate(solid, MATERIAL)
    assert result.stiffness_error > 0.05 and "give an --accuracy" in result.warnings[-1]
