"""The default tolerance follows the grid's error, and a given one is kept."""

import numpy as np
import pytest
from shapes import MATERIAL, centres, solid_above_zero, solve_mask, sponge

import scanfem as sf
from scanfem.api.job import read_settings
from scanfem.cli.main import main

each_method = pytest.mark.parametrize("options", [{"cell_size": 3}, {"method": "voxel"}], ids=str)


def porous():
    return solid_above_zero(sponge((30, 28, 32)))


def slender():
    """A tube sixty times as long as its wall is thick."""
    x, y, z = centres((14, 14, 180))
    return solid_above_zero(1.5 - abs(np.hypot(x - 7, y - 7) - 4.5 - 0.6 * np.sin(z / 5)))


def hanging():
    """Most of the load goes through a cube that hangs between two thin ligaments."""
    x, y, z = centres((24, 24, 48))
    cube = 7 - np.maximum.reduce([abs(x - 12), abs(y - 12), abs(z - 24)])
    side = np.where(z < 24, 7, 17)
    return solid_above_zero(np.maximum(cube, 1.3 - np.hypot(x - side, y - side)))


@each_method
@pytest.mark.parametrize("solid", [porous, slender, hanging])
@pytest.mark.parametrize("test", ["axial", "dshear", "torsion"])
def test_the_solvers_error_is_within_the_tolerance_that_it_states(solid, test, options):
    job = solid(), MATERIAL, sf.StandardTest(test)
    default, tight = (sf.simulate(*job, tolerance=t, **options) for t in (None, 1e-6))
    stated = default.settings["tolerance"]
    assert 1e-3 <= stated <= 1e-2
    assert default.stiffness == pytest.approx(tight.stiffness, rel=stated**2)
    assert default.failure_load == pytest.approx(tight.failure_load, rel=stated)


@each_method
def test_the_stated_tolerance_repeats_the_run(options):
    for analysis in (sf.simulate, sf.homogenize):
        default = analysis(porous(), MATERIAL, **options)
        again, tight = (
            analysis(porous(), MATERIAL, tolerance=t, **options)
            for t in (default.settings["tolerance"], 1e-3)
        )
        assert again.residuals == default.residuals
        assert tight.settings["tolerance"] == 1e-3 < default.settings["tolerance"]
        assert again.iterations == default.iterations < tight.iterations


@each_method
def test_a_field_that_the_grid_holds_exactly_is_solved_tightly(options):
    result = solve_mask(np.ones((21, 20, 19), bool), test=sf.StandardTest("uniaxial"), **options)
    assert result.settings["tolerance"] == 1e-3
    stresses = result.statistics["von_mises"]
    assert (stresses["min"], stresses["max"]) == pytest.approx((10, 10), rel=2e-3)


def test_an_accuracy_keeps_the_solver_below_it():
    rod = solid_above_zero(5 - np.hypot(*np.subtract(centres((12, 12, 12))[:2], 6)))
    result = sf.simulate(rod, MATERIAL, sf.StandardTest("dshear"), cell_size=6, accuracy="0.31%")
    assert result.settings["tolerance"] ** 2 <= 0.01 * 0.0031


def test_a_contrast_of_moduli_keeps_the_tight_tolerance():
    labels = (sponge((12, 12, 12)) > 0).astype(np.uint8) + 1
    materials = {1: sf.Material(1, 0.3), 2: MATERIAL}
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, method="voxel")
    assert result.settings["tolerance"] < 1e-3


def test_an_expansion_tensor_keeps_the_tight_tolerance():
    result = sf.homogenize(porous(), sf.Material(1000, 0.3, expansion=1e-5), cell_size=3)
    assert result.settings["tolerance"] == 1e-3


@pytest.mark.parametrize(("given", "expected"), [([], 1e-4), (["--tolerance", "0.005"], 0.005)])
def test_a_settings_file_hands_on_only_a_tolerance_that_was_given(given, expected, tmp_path):
    np.save(scan := tmp_path / "scan.npy", sponge() > 0)
    run = ["run", str(scan), "--no-pictures", "--quiet", "-o"]
    main(
        [
            *run,
            f"{tmp_path}/a",
            "--voxel-size",
            "1mm",
            "--youngs-modulus",
            "1GPa",
            "--cell-size",
            "3",
            *given,
        ]
    )
    heat = ["--expansion", "1e-5", "--temperature-change", "10"]
    main([*run, f"{tmp_path}/b", "--settings", f"{tmp_path}/a/result.json", *heat])
    assert sf.load(tmp_path / "b").settings["tolerance"] == expected


def test_a_folded_strips_cross_forces_are_reciprocal():
    """Betti: the axial force of a unit slide is the side force of a unit stretch."""
    strip = np.zeros((200, 4, 12), bool)
    strip[:-2, :, :2] = strip[2:-2, :, 3:5] = strip[2:, :, 6:8] = True
    strip[-4:-2, :, :5] = strip[2:4, :, 3:8] = True
    solid = sf.segment(sf.Scan(strip, 1))
    slid, pulled = (
        sf.simulate(solid, MATERIAL, sf.StandardTest(test, strain=0.01), method="voxel")
        for test in ("dshear", "axial")
    )
    assert slid.reaction_force[2] == pytest.approx(pulled.reaction_force[0], rel=0.03)


def test_a_zoom_hands_on_no_automatic_tolerance(tmp_path):
    whole = sf.simulate(porous(), MATERIAL, cell_size=3)
    whole.zoom().save(tmp_path / "zoom", pictures=False)
    assert whole.settings["tolerance"] > 1e-3
    assert "tolerance" not in read_settings(tmp_path / "zoom/result.json")


def isotropic(modulus):
    return sf.Material(modulus, 0)


def soft_along_z(modulus):
    return sf.Material(stiffness=np.diag([1, 1, modulus, modulus / 2, modulus / 2, 0.5]))


@pytest.mark.parametrize(
    ("layer", "contrast"),
    [*((isotropic, n) for n in (1e-6, 1e-4, 1e3, 1e4, 1e5, 1e6)), (soft_along_z, 1e-6)],
)
def test_layers_of_voxels_in_series_have_one_stress_at_any_contrast(layer, contrast):
    labels = np.ones((16, 16, 16), np.uint8)
    labels[7:9] = 2
    materials = {1: isotropic(1), 2: layer(contrast)}
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, method="voxel")
    centres_in_mm = np.indices(labels.shape).reshape(3, -1).T + 0.5
    errors = result.stress(centres_in_mm)[:, 2] / (-0.16 / (14 + 2 / contrast)) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.01  # what the tolerance bounds
    assert abs(errors).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [1e-6, 1e-4, 1e5, 1e6])
def test_layers_of_voxels_carry_one_force_when_the_soft_ones_yield(contrast):
    labels = np.ones((16, 16, 16), np.uint8)
    labels[7:9] = 2
    materials = {
        label: sf.Material(modulus, 0, yield_stress=0.004 * modulus)
        for label, modulus in ((1, 1), (2, contrast))
    }
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, method="voxel", increments=2)
    centres_in_mm = np.indices(labels.shape).reshape(3, -1).T + 0.5
    forces = result.stress(centres_in_mm)[:, 2].reshape(-1, 16).sum(axis=0)
    assert result.yielded_fraction > 0.1
    np.testing.assert_allclose(forces, result.ultimate_load, rtol=0.02)


def test_a_tensor_that_is_weak_off_the_axes_names_a_tolerance_that_will_do():
    z, _, x = np.indices((32, 32, 32))
    slabs = (x + z) % 16 < 7
    slabs[:, 5, 5] = True
    job = sf.segment(sf.Scan(slabs, 1)), MATERIAL, "periodic"
    (advice,) = (w for w in sf.homogenize(*job, method="voxel").warnings if "--tolerance" in w)
    advised, tight = (
        sf.homogenize(*job, method="voxel", tolerance=tolerance)
        for tolerance in (float(advice.split()[-1][:-1]), 1e-6)
    )
    assert not any("--tolerance" in warning for warning in advised.warnings)
    least = [np.linalg.eigvalsh(each.stiffness_tensor)[0] for each in (advised, tight)]
    assert least[0] == pytest.approx(least[1], rel=0.01)


@pytest.mark.slow
def test_more_iterations_on_a_slow_coarse_level_spare_some_on_a_bone(data, monkeypatch):
    scan = sf.read(data / "scans/bone_lhdl_3155", voxel_size=0.0195)
    job = sf.segment(scan, threshold=84), MATERIAL
    adaptive = sf.simulate(*job, cell_size=3, tolerance=1e-3)
    monkeypatch.setattr("scanfem.solve.multigrid.geometric._MOST_ITERATIONS", 2)
    fixed = sf.simulate(*job, cell_size=3, tolerance=1e-3)
    assert adaptive.stiffness == pytest.approx(fixed.stiffness, rel=1e-6)
    assert adaptive.iterations < fixed.iterations
