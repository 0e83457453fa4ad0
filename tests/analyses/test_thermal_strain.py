"""Thermal strain against closed forms."""

import numpy as np
import pytest

import scanfem as sf
from scanfem.cli.main import main

slow = pytest.mark.slow
BOTH_METHODS = pytest.mark.parametrize("method", [{"cell_size": 2}, {"method": "voxel"}], ids=str)
BLOCK = sf.segment(sf.Scan(np.ones((8, 4, 4), bool), 1))
STEEL = sf.Material(2e5, 0.3, expansion=1.2e-5)


@BOTH_METHODS
@pytest.mark.parametrize("strain", [0, -0.001, 0.0006])
def test_a_block_between_plates(strain, method, tmp_path):
    test, stress = sf.StandardTest("uniaxial", strain=strain), 2e5 * (strain - 6e-4)
    sf.simulate(BLOCK, STEEL, test, temperature_change=50, **method).save(tmp_path, pictures=False)
    result = sf.load(tmp_path)
    assert result.reaction_force[2] == pytest.approx(16 * stress, abs=0.5)
    assert result.stiffness == pytest.approx(4e5, rel=1e-4) and result.failure_load is None
    np.testing.assert_allclose(result.stress([1, 2, 3]), stress * np.eye(6)[2], atol=0.05)
    assert result.strain([1, 2, 3])[0] == pytest.approx(6e-4 - 0.3 * stress / 2e5, rel=1e-3)
    assert result.strain_energy == pytest.approx(128 * stress**2 / 4e5, abs=1e-3)


@slow
def test_a_weak_support_takes_the_thermal_stress():
    bar = sf.immerse(sf.Shape(lambda p: 7.3 - p[:, 2]), (0, 0, 0), (4, 4, 8))
    loads = [sf.Load(name="top", face="immersed", hold="z"), sf.Load(face="x+", pressure=100)]
    loads += [sf.Load(face=f"{axis}-", hold=axis) for axis in "xyz"]
    result = sf.simulate(bar, STEEL, loads, temperature_change=50, cell_size=2)
    assert result.regions["top"]["force"][2] == pytest.approx(16 * (-120 - 30), rel=1e-4)
    np.testing.assert_allclose(result.stress([1, 1, 7.2])[:3], [-100, 0, -150], atol=0.1)
    assert result.stiffness_error < 1e-3


@slow
@pytest.mark.parametrize("method", ["immersed", "voxel"])
@pytest.mark.parametrize("moduli", [(2e5, 1e5), (1e5, 1e5)])
def test_a_bimaterial_strip(method, moduli):
    """Timoshenko 1925, for layers 7 and 9 mm thick."""
    labels = np.ones((16, 4, 100), np.uint8)
    labels[7:] = 2
    materials = {n + 1: sf.Material(moduli[n], expansion=(1e-5, 2e-5)[n]) for n in (0, 1)}
    result = sf.simulate(
        sf.segment(sf.Scan(labels, 1)), materials, [], temperature_change=100, method=method
    )
    m, n = 7 / 9, moduli[0] / moduli[1]
    curvature = 6e-3 * (1 + m) ** 2 / (16 * (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))))
    left, middle, right = result.displacement([[x, 2, 8] for x in (30, 50, 70)])[:, 2]
    assert (2 * middle - left - right) / 20**2 == pytest.approx(curvature, rel=0.01)


@slow
@pytest.mark.parametrize(
    ("modulus", "ratio", "error"), [(1e4, 0.33, 0.01), (7e4, 0.33, 0.01), (4e5, 0.2, 0.02)]
)
def test_a_heated_inclusion(modulus, ratio, error):
    """An eighth of a sphere in a concentric shell, where the pressure is uniform.

    The interface of labels is rough on the scale of a voxel, which makes a stiff sphere act larger.
    """
    radii = np.linalg.norm(np.indices((26, 26, 26)) + 0.5, axis=0)
    solid = sf.segment(sf.Scan((radii < 24).astype(np.uint8) + (radii < 12), 1))
    materials = {
        1: sf.Material(7e4, 0.33, expansion=2.3e-5),
        2: sf.Material(modulus, ratio, expansion=4e-6),
    }
    loads = [sf.Load(face=f"{axis}-", hold=axis) for axis in "xyz"]
    result = sf.simulate(solid, materials, loads, temperature_change=-100)
    compliance = 7 / 8 * (1 - 2 * ratio) / modulus + 0.34 / 7e4 / 8 + 2.66 / 7e4 / 4
    pressure = 1.9e-3 * 7 / 8 / compliance
    np.testing.assert_allclose(result.stress([[1, 1, 1], [4, 3, 2]])[:, :3], -pressure, rtol=error)
    zoom = result.zoom(at=(3, 3, 3))
    np.testing.assert_allclose(zoom.stress([4, 3, 2])[:3], result.stress([4, 3, 2])[:3], rtol=0.01)


@slow
@BOTH_METHODS
def test_a_turned_expansion_is_free_of_stress(method):
    turn = np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]])
    material = sf.Material(1000, expansion=(-1e-6, 3e-5, 2e-5), orientation=turn)
    result = sf.simulate(BLOCK, material, [], temperature_change=100, **method)
    strain = turn @ np.diag([-1e-4, 3e-3, 2e-3]) @ turn.T
    np.testing.assert_allclose(result.displacement([4, 3, 8]), strain @ [2, 1, 4], atol=1e-6)
    assert result.statistics["von_mises"]["max"] < 1e-3


@slow
def test_phases_from_the_command_line(tmp_path):
    """Side by side between fixed plates, each has the stress -E alpha dT."""
    np.save(tmp_path / "scan.npy", np.ones((8, 4, 1), np.uint8) * np.uint8([1, 1, 1, 2]))
    words = [
        "run",
        str(tmp_path / "scan.npy"),
        "--voxel-size",
        "1",
        "--quiet",
        "--overwrite",
        "-o",
        str(tmp_path / "out"),
    ]
    words += [
        "--phase",
        "1:1000:0",
        "--phase",
        "2:3000:0:expansion=0,0,2e-5",
        "--expansion",
        "0,0,1e-5",
    ]
    main([*words, "--strain", "0", "--temperature-change", "100", "--no-pictures"])
    assert sf.load(tmp_path / "out").reaction_force[2] == pytest.approx(-12 - 24, rel=1e-3)
    main([*words, "--test", "free", "--temperature-change", "100"])
    assert sf.load(tmp_path / "out").stress([3.9, 2, 4])[2] < 0


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (sf.Material(1000), "needs an expansion"),
        (sf.Material(1000, expansion=0, yield_stress=1), "Plasticity takes no"),
    ],
)
def test_a_material_that_cannot_be_heated(material, message):
    with pytest.raises(sf.InputError, match=message):
        sf.simulate(BLOCK, material, temperature_change=1)
