"""Real scans against the limits of docs/performance.md, and against other solvers.

The limits are extrapolated from scanfem's finest grids, and cross-checked with ParOSol on finer
voxels. The solid fractions are from ParOSol on finer voxels and from mlhp.
"""

import zipfile

import pytest

import scanfem as sf

MATERIAL = sf.Material("10GPa", 0.3)


def bone(data, side):
    return sf.segment(sf.read(data / "scans/bone_lhdl_3155", "19.5um", [(0, side)] * 3), 84)


def cement(data, side):
    path = data / "scans/cement_qim3d/cement_128x128x128.tif"
    return sf.segment(sf.read(path, "10um", [(0, side)] * 3), 75)


@pytest.mark.parametrize(
    ("solid", "side", "limit", "doubt", "fraction"),
    [(bone, 64, 1326, 2, 0.1853), (cement, 48, 3370, 12, 0.8277)],
)
@pytest.mark.slow
def test_halving_the_cells_approaches_the_limit(data, solid, side, limit, doubt, fraction):
    coarse, middle, fine = (
        sf.simulate(solid(data, side), MATERIAL, cell_size=h) for h in (4, 2, 1)
    )
    assert coarse.stiffness > middle.stiffness > fine.stiffness > limit - doubt
    assert fine.stiffness == pytest.approx(limit, rel=0.006)
    assert fine.solid_fraction == pytest.approx(fraction, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("stabilization", ["ghost", "aggregation"])
def test_the_whole_bone(data, stabilization):
    result = sf.simulate(bone(data, 200), MATERIAL, stabilization=stabilization)
    assert result.stiffness == pytest.approx(2241, rel=0.014)
    assert result.solid_fraction == pytest.approx(0.1875, rel=0.005)


@pytest.mark.slow
def test_multigrid_steps_stay_level(data):
    steps = [sf.simulate(bone(data, 200), MATERIAL, cell_size=h).iterations for h in (8, 4, 2)]
    assert max(steps) <= 1.3 * min(steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "threshold", "fraction"),
    [
        ("bone_lhdl_3155", 84, 0.186),
        ("bone_lhdl_Ti2923_cylinder", 77, 0.148),
        ("bone_qim3d/bone_128x128x128.tif", 120, 0.472),
        ("cement_qim3d/cement_128x128x128.tif", 75, 0.828),
        ("rock_berea/berea.zip", None, 0.804),
        ("rock_ketton/ketton.zip", None, 0.873),
    ],
)
def test_every_scan_runs_with_defaults(data, tmp_path, name, threshold, fraction):
    path, crop = data / "scans" / name, None
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            path, crop = archive.extract(path.stem + ".tif", tmp_path), [(0, 200)] * 3
    options = {"refinement": "uniform"} if crop else {}  # smaller crops of the rocks are refined
    result = sf.simulate(sf.segment(sf.read(path, 0.01, crop)), MATERIAL, **options)
    assert result.settings["threshold"] == threshold
    assert result.solid_fraction == pytest.approx(fraction, rel=0.04)
    # Voigt's bound, with the confined modulus since the plates hold the ends.
    assert 0 < result.apparent_modulus < 13_461 * result.solid_fraction


def rock(data, side):
    return sf.segment(sf.read(data / "scans/rock_berea/berea.zip", "5.345um", [(0, side)] * 3))


@pytest.mark.slow
def test_a_refined_rock_is_inside_its_bar_and_names_the_quicker_method(data):
    result = sf.simulate(rock(data, 64), MATERIAL)
    assert 0 < result.stiffness / 2130 - 1 < result.stiffness_error < 0.025
    assert any("--method voxel" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("solid", "side", "voxels", "stiffness", "failure_load"),
    [
        pytest.param(bone, 200, 1_499_376, 2201.7, -42.32, marks=pytest.mark.slow),
        (bone, 64, 48_511, 1300.26, -7.993),
        (cement, 48, 91_228, 3347.01, -7.229),
        pytest.param(rock, 100, 796_545, 3050.45, -7.480, marks=pytest.mark.slow),
    ],
)
def test_the_voxel_method_gives_parosols_figures(
    data, solid, side, voxels, stiffness, failure_load
):
    result = sf.simulate(solid(data, side), MATERIAL, method="voxel")
    assert round(result.solid_fraction * side**3) == voxels
    assert result.stiffness == pytest.approx(stiffness, rel=5e-4)
    assert result.failure_load == pytest.approx(failure_load, rel=2e-3)


def test_the_failure_load_of_the_smooth_bone(data):
    assert sf.simulate(bone(data, 64), MATERIAL).failure_load == pytest.approx(-8.05, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "within"), [("voxel", 0.001), ("immersed", 0.02)])
def test_the_cast_iron_has_chfems_column(data, method, within):
    path = data / "scans/castiron_ggg40/ggg40_100.raw"
    iron = sf.segment(sf.read(path, 0.01, shape=(100, 100, 100), dtype="uint8"))
    phases = {87: sf.Material("39.7GPa", 0.2225), 182: sf.Material("210GPa", 0.3)}
    options = {"method": method, "refinement": "uniform"}
    tensor = sf.homogenize(iron, phases, "periodic", **options).stiffness_tensor
    assert tensor[:3, 1] == pytest.approx([94_196, 233_161, 92_879], rel=within)
