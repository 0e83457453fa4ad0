"""Plasticity against closed forms and published figures."""

import json

import numpy as np
import pytest
import pyvista

import scanfem as sf
from scanfem.cli.main import main

BLOCK = sf.segment(sf.Scan(np.ones((8, 4, 4), bool), 1))
BOTH_METHODS = pytest.mark.parametrize("method", [{"cell_size": 2}, {"method": "voxel"}], ids=str)
ON_PLANES = [sf.Load(face=f"{axis}-", hold=axis) for axis in "xyz"]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "method", [{"cell_size": 2}, pytest.param({"method": "voxel"}, marks=slow)], ids=str
)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("hardening", [0, 0.05])
@pytest.mark.parametrize(
    ("criterion", "limits"),
    [("von-mises", (5, 5)), ("drucker-prager", (4, 8)), ("mohr-coulomb", (4, 8))],
)
def test_a_block(criterion, limits, hardening, sign, method):
    material = sf.Material(
        1000, yield_stress=limits, yield_criterion=criterion, hardening=hardening
    )
    result = sf.simulate(BLOCK, material, sf.StandardTest("uniaxial", strain=0.02 * sign), **method)
    limit, strains = limits[sign < 0], np.abs(result.load_curve["displacement"]) / 8
    stresses = np.minimum(1000 * strains, limit + hardening * (1000 * strains - limit))
    np.testing.assert_allclose(result.load_curve["load"], 16 * sign * stresses, rtol=1e-3)
    assert result.load_curve["displacement"][-1] == pytest.approx(0.16 * sign)
    assert result.stiffness == pytest.approx(2000, rel=1e-3) and result.yielded_fraction == 1
    assert result.yield_load == pytest.approx(
        16 * sign * (limit + 2 * hardening / (1 - hardening)), rel=1e-3
    )
    assert result.reaction_force[2] == pytest.approx(result.load_curve["load"][-1], rel=1e-9)
    assert result.ultimate_load == pytest.approx(16 * sign * stresses[-1], rel=1e-3)
    np.testing.assert_allclose(
        result.stress([1, 2, 3]), sign * stresses[-1] * np.eye(6)[2], atol=0.01
    )
    plastic = result.evaluate("plastic_strain", [1, 2, 3])
    assert plastic == pytest.approx(0.02 - stresses[-1] / 1000, rel=3e-3)
    assert result.strain_energy == pytest.approx(128 * stresses[-1] ** 2 / 2000, rel=2e-3)


@slow
def test_below_yield_it_is_the_linear_solution():
    """Though cut cells have other points, and supports and interfaces other terms."""
    z, y, x = np.indices((16, 10, 10)) + 0.5
    labels = (np.hypot(x - 5, y - 4.6) < 4) * (1 + (x + z > 12))
    solid = sf.segment(sf.Scan(labels.astype(np.uint8), 1))
    loads = [
        sf.Load(name="foot", sphere=((5, 5, -1), 5), hold="xy", move={"z": 1}),
        sf.Load(name="top", face="z+", force=(0.1, 0.2, 0.3)),
    ]
    linear, plastic = (
        sf.simulate(
            solid, {n: sf.Material(1000 * n**2, **more) for n in (1, 2)}, loads, cell_size=2
        )
        for more in ({}, {"yield_stress": 1e4})
    )
    for name, key in (("foot", "force"), ("foot", "torque"), ("top", "displacement")):
        np.testing.assert_allclose(
            plastic.regions[name][key],
            linear.regions[name][key],
            2e-3,
            1e-4 * abs(linear.regions[name][key][0]),
        )
    assert plastic.yielded_fraction == 0 and plastic.load_curve["load"][-1] == 1
    np.testing.assert_allclose(plastic.stress([5, 5, 8]), linear.stress([5, 5, 8]), atol=1e-3)


@slow
@BOTH_METHODS
def test_phases_side_by_side_yield_one_after_the_other(method):
    labels = np.ones((8, 4, 6), np.uint8) * np.array([1, 1, 1, 2, 2, 3], np.uint8)
    materials = {
        1: sf.Material(1000, 0, yield_stress=2),
        2: sf.Material(1000, 0, yield_strain=0.007),
        3: sf.Material(300, 0),
    }
    # Only a slab that is free across it stays uniaxial where it flows, so the phases are apart.
    labels = np.insert(labels, [3, 3, 5, 5], 0, axis=2)
    result = sf.simulate(
        sf.segment(sf.Scan(labels, 1)),
        materials,
        sf.StandardTest("uniaxial"),
        increments=5,
        **method,
    )
    strains = np.linspace(0, 0.01, 6)
    expected = (
        12 * np.minimum(1000 * strains, 2) + 8 * np.minimum(1000 * strains, 7) + 1200 * strains
    )
    np.testing.assert_allclose(result.load_curve["load"], -expected, rtol=0.015)
    assert result.yielded_fraction == pytest.approx(5 / 6, rel=0.01)


@slow
@BOTH_METHODS
def test_a_yield_strain_follows_the_modulus(method):
    grey = np.ones((8, 4, 1)) * np.linspace(500, 1500, 8)
    material = sf.Material(2000, modulus_law="power", law_exponent=1, yield_strain=("0.4%", "0.8%"))
    solid = sf.segment(sf.Scan(grey, 1), "none", 0)
    for strain, limit in ((0.02, 0.004), (-0.02, -0.008)):
        result = sf.simulate(solid, material, sf.StandardTest("uniaxial", strain=strain), **method)
        assert result.ultimate_load == pytest.approx(32 * 2000 * limit, rel=1e-3)
        assert result.stress([2.5, 2, 4])[2] == pytest.approx(2 * grey[0, 0, 2] * limit, rel=5e-3)


@slow
@pytest.mark.parametrize(
    "options",
    [{}, {"degree": 3, "cell_size": 0.4}, {"basis": "lagrange", "cell_size": 0.4}],
    ids=str,
)
def test_a_thick_sphere_collapses(options):
    shell = sf.Shape(lambda p: 0.5 - abs(np.linalg.norm(p, axis=1) - 1.5))
    pressure = sf.Load(face="immersed", sphere=((0, 0, 0), 1.5), pressure=200)
    solid, material = (
        sf.immerse(shell, (0, 0, 0), (2.1, 2.1, 2.1)),
        sf.Material(2e5, yield_stress=100),
    )
    result = sf.simulate(solid, material, [*ON_PLANES, pressure], **options)
    assert 200 * result.ultimate_load == pytest.approx(200 * np.log(2), rel=0.015)
    assert result.collapsed and "beyond collapse" in " ".join(result.warnings)
    on_plane = 200 * result.ultimate_load * np.pi / 4
    assert result.regions["load 1"]["force"][0] == pytest.approx(-on_plane, rel=0.01)


@slow
def test_a_rods_plastic_torque():
    rod = sf.immerse(
        sf.Shape(lambda p: 1 - np.hypot(p[:, 0], p[:, 1])), (-1.1, -1.1, 0), (1.1, 1.1, 2)
    )
    result = sf.simulate(
        rod, sf.Material(2e5, yield_stress=100), sf.StandardTest("torsion", angle=1)
    )
    torque, first = 2 * np.pi / 3 * 100 / np.sqrt(3), 2 * 100 / np.sqrt(3) / (2e5 / 2.6)
    assert [result.ultimate_load, result.torque[2]] == pytest.approx([torque] * 2, rel=0.015)
    angles = np.array(result.load_curve["displacement"][1:])
    expected = torque * np.where(
        angles < first, 0.75 * angles / first, 1 - (first / angles) ** 3 / 4
    )
    np.testing.assert_allclose(result.load_curve["load"][1:], expected, rtol=0.015)
    at_offset = np.interp(0.004, angles - expected / result.stiffness, expected)
    assert result.yield_load == pytest.approx(at_offset, rel=0.015)


@slow
@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_a_beams_plastic_moment(method):
    beam = sf.segment(sf.Scan(np.ones((80, 2, 16), bool), 1))
    test = sf.StandardTest("bending", angle=3)
    result = sf.simulate(beam, sf.Material(2e5, yield_stress=100), test, method=method)
    assert abs(result.ultimate_load) == pytest.approx(100 * 2 * 16**2 / 4, rel=0.015)


@slow
@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_faims_cantilever(method):
    """Faim's manual, section 7.7, and beam theory."""
    beam = sf.segment(sf.Scan(np.pad(np.ones((20, 1, 200), bool), [(0, 0), (1, 1), (0, 0)]), 0.5))
    moves = {10: (0.402, 0.4), 12: (0.4869, 0.4852), 14: (0.6149, 0.6188), 14.5: (0.67, 0.6835)}
    loads = [sf.Load(face="x-", hold="xyz"), sf.Load(face="x+", force=(0, 0, 14.5))]
    result = sf.simulate(
        beam, sf.Material(2e5, yield_stress=120), loads, method=method, increments=29
    )
    np.testing.assert_allclose(result.load_curve["load"], np.linspace(0, 1, 30))
    for force, figures in moves.items():
        found = result.load_curve["displacement"][round(2 * force)] / 14.5
        assert abs(found / np.array(figures) - 1).min() < 0.02
    assert not result.collapsed and result.regions["load 2"]["displacement"][2] == pytest.approx(
        found, rel=1e-3
    )


@slow
def test_a_bone_on_voxels_against_a_textbook_solver_with_b_bar(data):
    solid = sf.segment(sf.read(data / "scans/bone_lhdl_3155", "19.5um", [(0, 40)] * 3), 84)
    result = sf.simulate(solid, sf.Material("10GPa", yield_stress=60), method="voxel", increments=4)
    np.testing.assert_allclose(
        result.load_curve["load"], [0, -1.4394, -2.7009, -3.0324, -3.1618], rtol=0.005
    )


@slow
@BOTH_METHODS
def test_moves_and_forces_together(method):
    """Stretched along z, and pulled along x until the stress leaves von Mises's ellipse."""
    material, top = (
        sf.Material(1000, yield_stress=5),
        sf.Load(name="top", face="z+", move={"z": 0.4}),
    )
    moved = sf.simulate(BLOCK, material, [*ON_PLANES, top], **method)
    assert moved.load_curve["displacement"][-1] == 0.4
    assert moved.ultimate_load == pytest.approx(80, rel=1e-3)
    both = sf.simulate(
        BLOCK, material, [*ON_PLANES, top, sf.Load(face="x+", pressure=-8)], **method
    )
    assert both.collapsed and 8 * both.ultimate_load == pytest.approx(10 / np.sqrt(3), rel=0.01)


@slow
@pytest.mark.parametrize("move", [0, 1e-4])
def test_a_soft_elastic_speck_and_a_small_move_hide_no_collapse(move):
    labels = np.ones((12, 4, 6), np.uint8)
    labels[:, :, 4:], labels[5, 1, 4] = 0, 2
    materials = {1: sf.Material(1000, yield_stress=5), 2: sf.Material(0.1)}
    loads = [
        *ON_PLANES[:2],
        sf.Load(face="z-", move={"z": move}),
        sf.Load(face="z+", force=(0, 0, -128)),
    ]
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, loads, method="voxel")
    assert result.collapsed and result.ultimate_load == pytest.approx(5 / 8, rel=0.005)
    assert abs(result.regions["load 4"]["displacement"][2]) < 1.2


@slow
def test_a_soft_phase_that_has_not_yielded_bears_the_load():
    labels = np.ones((10, 2, 6), np.uint8) * np.uint8([2, 2, 1, 1, 2, 2])
    labels[6:] = 3
    materials = {
        1: sf.Material(2e5, yield_stress=1),
        2: sf.Material(20, yield_stress=10),
        3: sf.Material(2e5),
    }
    loads = [*ON_PLANES[:2], sf.Load(face="z-", hold="z"), sf.Load(face="z+", force=(0, 0, -8))]
    assert not sf.simulate(
        sf.segment(sf.Scan(labels, 1)), materials, loads, method="voxel"
    ).collapsed


@slow
def test_hardening_bears_any_force():
    material = sf.Material(1000, yield_stress=5, hardening="0.1%")
    result = sf.simulate(
        BLOCK, material, [*ON_PLANES, sf.Load(face="z+", pressure=-5.05)], cell_size=2
    )
    assert not result.collapsed
    assert result.regions["load 4"]["displacement"][2] == pytest.approx(8 * 0.055, rel=0.01)


@slow
def test_a_collapse_is_saved_shown_and_repeated(tmp_path, capsys):
    np.save(tmp_path / "scan.npy", np.ones((8, 4, 4), bool))
    loads = [f'[[loads]]\nface = "{axis}-"\nhold = "{axis}"' for axis in "xyz"]
    (tmp_path / "job.toml").write_text("\n".join([*loads, '[[loads]]\nface = "z+"\npressure = 16']))
    words = ["run", str(tmp_path / "scan.npy"), "--voxel-size", "1", "--quiet", "--settings"]
    material = ["--youngs-modulus", "1GPa", "--yield-stress", "4MPa,8MPa", "--increments", "3"]
    with pytest.raises(SystemExit, match="3"):
        main([*words, str(tmp_path / "job.toml"), *material, "-o", str(tmp_path / "out")])
    printed, result = capsys.readouterr(), sf.load(tmp_path / "out")
    assert "beyond collapse" in printed.err and "Ultimate load" in printed.out
    assert result.load_curve["load"][1] == 1 / 3 and result.ultimate_load == pytest.approx(
        0.5, rel=2e-3
    )
    assert result.stress([2, 2, 4])[2] == pytest.approx(-8, rel=2e-3) and result.yield_load is None
    assert "<h2>Load curve</h2>" in (tmp_path / "out/report.html").read_text()
    assert pyvista.read(tmp_path / "out/surface.vtp")["plastic_strain"].min() > 0
    main(["export", str(tmp_path / "out"), str(tmp_path / "a.vti"), "--field", "plastic_strain"])
    with pytest.raises(sf.InputError, match="zoom is elastic"):
        result.zoom(at=(2, 2, 4))
    with pytest.raises(SystemExit, match="3"):
        main(
            [
                *words,
                str(tmp_path / "out/result.json"),
                "--no-pictures",
                "-o",
                str(tmp_path / "again"),
            ]
        )
    assert (
        json.loads((tmp_path / "again/result.json").read_text())["load_curve"] == result.load_curve
    )


@slow
@pytest.mark.filterwarnings("ignore:The column")
def test_a_study_sweeps_the_limit_and_passes_a_measured_one_through(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((8, 4, 4), bool))
    (tmp_path / "table.csv").write_text("scan,Yield stress (MPa)\na.npy,3\n")
    study = 'specimens = "table.csv"\n[settings]\nvoxel_size = 1\nyoungs_modulus = 1000\n'
    study += 'test = "uniaxial"\n'
    for more, expected in (("", [0]), ("[sweep]\nyield_strain = [0.002, 0.004]", [-32, -64])):
        (tmp_path / "study.toml").write_text(study + more)
        rows = sf.run_batch(tmp_path / "study.toml", tmp_path / "out", pictures=False, workers=1)
        assert [row.get("ultimate_load") or 0 for row in rows] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"yield_stress": (40, -80)}, "cannot be -80"),
        ({"yield_stress": (1, 2, 3)}, "Cannot read the yield stress"),
        ({"yield_strain": 0.41}, "like 0.41%"),
        ({"yield_stress": 1, "yield_strain": 0.01}, "one limit"),
        ({"yield_stress": (1, 2), "yield_criterion": "von-mises"}, "has one limit"),
        ({"yield_stress": 1, "hardening": 5}, "like 5%"),
        ({"hardening": 0.1}, "belongs to plasticity"),
    ],
)
def test_a_wrong_material_is_refused(keywords, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Material(1000, **keywords)


@slow
@pytest.mark.parametrize("method", [{"method": "voxel"}, {"degree": 1, "cell_size": 1}], ids=str)
def test_the_yield_load_follows_the_curves_own_slope_where_b_bar_lowers_it(method):
    """A wall of one voxel bends. Plain trilinear elements are far stiffer in that than B-bar's."""
    wall = sf.segment(sf.Scan(np.pad(np.ones((30, 8, 1), bool), [(0, 0), (0, 0), (1, 4)]), 1))
    material = sf.Material(1e4, 0.3, yield_stress=100)
    elastic, plastic = (
        sf.simulate(wall, material, sf.StandardTest("dshear", strain=strain), **method)
        for strain in (0.02, 0.3)
    )
    assert elastic.yielded_fraction == 0 and elastic.yield_load is None
    slope = elastic.load_curve["load"][-1] / elastic.load_curve["displacement"][-1]
    assert f"starts {100 * (1 - slope / elastic.stiffness):.0f} % under" in str(elastic.warnings)
    travel, load = (np.array(plastic.load_curve[key]) for key in ("displacement", "load"))
    permanent = np.maximum.accumulate(travel - load / slope)
    assert plastic.yield_load == pytest.approx(np.interp(0.002 * 30, permanent, load), rel=0.005)
