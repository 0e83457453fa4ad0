import numpy as np
import pytest
from shapes import MATERIAL, centres, solid_above_zero, sponge

import scanfem as sf

METHODS = ["immersed", "voxel"]


def solid_of(values, **options):
    return sf.segment(sf.Scan(values, 1), **options)


@pytest.mark.parametrize("method", METHODS)
def test_phases_side_by_side_share_the_load_by_stiffness(method):
    labels = np.zeros((9, 6, 12), np.int16)
    labels[..., 1:4], labels[..., 4:9], labels[..., 9:] = 300, -2, 77
    phases = {300: sf.Material(7000, 0.25), -2: sf.Material(1000, 0.25)}
    result = sf.simulate(
        solid_of(labels), phases, sf.StandardTest("uniaxial"), method=method, tolerance=1e-7
    )
    assert result.stiffness == pytest.approx((3 * 7000 + 5 * 1000) * 6 / 9, rel=1e-6)
    assert result.phases["300"] == pytest.approx(
        {"volume_share": 3 / 8, "energy_share": 21 / 26}
        | {f"load_share{end}": 21 / 26 for end in ("", "_near", "_far")},
        rel=1e-4,
    )
    np.testing.assert_allclose(
        result.stress([[3.9, 3, 3], [4.1, 3, 3], [10, 3, 3]])[:, 2], [-70, -10, np.nan], rtol=1e-4
    )
    assert result.statistics["von_mises"]["p50"] == pytest.approx(10, rel=1e-4)
    assert result.statistics["von_mises"]["p75"] == pytest.approx(70, rel=1e-4)
    assert result.failure_load == pytest.approx(0.7 * result.reaction_force[2], rel=1e-4)


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("test", ["torsion", "bending"])
def test_a_core_carries_its_share_of_a_moment(test, axis):
    x, y, _ = centres((26, 26, 6))
    labels = np.digitize(-np.hypot(x - 13, y - 13), [-12, -7])
    labels = labels.T.transpose(np.roll([0, 1, 2], "zxy".index(axis))).T
    phases = {1: sf.Material(1000, 0), 2: sf.Material(6000, 0)}
    result = sf.simulate(solid_of(labels), phases, sf.StandardTest(test, axis), cell_size=2)
    core = 6 * 7**4 / (6 * 7**4 + 12**4 - 7**4)
    assert result.phases["2"]["load_share"] == pytest.approx(core, rel=0.04)


@pytest.mark.parametrize("options", [{}, {"stabilization": "fictitious"}, {"degree": 1}], ids=str)
def test_phases_that_are_alike_are_one_material(options):
    mask = sponge() > 0
    labels = mask * (1 + (sponge(seed=5) > 0))
    phases = {1: MATERIAL, 2: MATERIAL}
    one, two = (
        sf.simulate(solid_of(v), m, cell_size=3, tolerance=1e-6, **options)
        for v, m in [(mask, MATERIAL), (labels, phases)]
    )
    assert two.stiffness == pytest.approx(one.stiffness, rel=1e-7)


def test_each_voxels_centre_has_the_material_of_its_label():
    labels = np.random.default_rng(0).integers(1, 4, (5, 6, 7))
    phases = {label: sf.Material(1000 * label, 0) for label in (1, 2, 3)}
    result = sf.simulate(solid_of(labels), phases, cell_size=2)
    points = np.indices(labels.shape).reshape(3, -1)[::-1].T + 0.5
    points += np.random.default_rng(1).uniform(-0.1, 0.1, points.shape)
    moduli = result.stress(points)[:, 2] / result.strain(points)[:, 2]
    np.testing.assert_allclose(moduli, 1000 * labels.ravel())


def test_a_very_soft_phase_is_nearly_void():
    labels = 1 + (sponge() > -0.03)
    phases = {1: sf.Material(0.01), 2: MATERIAL}
    filled, empty = (sf.simulate(solid_of(labels), m, method="voxel") for m in (phases, MATERIAL))
    assert filled.stiffness == pytest.approx(empty.stiffness, rel=0.01)
    assert sf.simulate(solid_of(labels), phases, cell_size=1).stiffness == pytest.approx(
        empty.stiffness, rel=0.15
    )


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"modulus_law": "homminga"}, 6829 * (100 / 127) ** 1.7),
        ({"modulus_law": "mulder", "calibration": (10, -200)}, 25 * 800 - 5830),
        ({"modulus_law": "mulder", "calibration": (2, 0)}, 2),
        ({"modulus_law": "spine", "calibration": (3, 0)}, 2980 * 0.3**1.05),
        (
            {"modulus_law": "hip", "calibration": "5,0"},
            10500 * ((1.06 * 500 + 38.9) / 1000) ** 2.29,
        ),
        ({"modulus_law": "grey"}, 18000 * 0.4**2.5),
        ({"modulus_law": "power"}, 10000 * 0.1**1.7),
        (
            {
                "modulus_law": "Power",
                "youngs_modulus": "2GPa",
                "law_reference": 50,
                "law_exponent": 2,
            },
            8000,
        ),
        ({"modulus_law": lambda rho: 3 * rho, "calibration": (2, 1)}, 603),
    ],
)
def test_each_law(keywords, expected):
    block = solid_of(np.full((4, 4, 4), 100))
    result = sf.simulate(block, sf.Material(**keywords), sf.StandardTest("uniaxial"))
    assert result.apparent_modulus == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_bar_graded_along_its_length(method):
    grey = 100 + 4 * centres((3, 3, 40))[2]
    material = sf.Material(1000, 0, modulus_law="power", law_reference=100, law_exponent=2)
    result = sf.simulate(solid_of(grey, threshold="none"), material, method=method)
    compliance = 100**2 / 1000 * (1 / 100 - 1 / 260) / 4 / 9
    assert result.stiffness == pytest.approx(1 / compliance, rel=1e-3)
    stress = result.stress([[1, 1, 10.2], [2, 1, 30.7]])[:, 2]
    np.testing.assert_allclose(stress, -0.4 / compliance / 9, rtol=2e-3)


def test_a_rod_graded_across_its_section():
    x, y, _ = centres((30, 30, 4))
    grey = 1 - ((x - 15.2) ** 2 + (y - 14.9) ** 2) / 12**2
    material = sf.Material(poisson_ratio=0, modulus_law=lambda value: 500 + 2000 * value)
    result = sf.simulate(solid_above_zero(grey), material, cell_size=3)
    assert result.stiffness == pytest.approx(np.pi * 12**2 * 1500 / 4, rel=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_varying_material_is_saved_with_the_result(method, tmp_path):
    grey, points = 1 + sponge(), np.random.default_rng(0).random((200, 3)) * 18
    for name, solid, material in [
        ("law", solid_of(grey), sf.Material(modulus_law=lambda value: 1000 * value**3)),
        (
            "phases",
            solid_of(np.digitize(grey, [0.97, 1.03])),
            {1: MATERIAL, 2: sf.Material(9000, 0.1)},
        ),
    ]:
        result = sf.simulate(solid, material, method=method, cell_size=3)
        result.save(tmp_path / name, pictures=False)
        assert np.isfinite(result.stress(points)).mean() > 0.3
        np.testing.assert_array_equal(
            sf.load(tmp_path / name).stress(points), result.stress(points)
        )


@pytest.mark.parametrize(
    ("segmenting", "material", "message"),
    [
        ({}, lambda: sf.Material(), "--youngs-modulus"),
        ({}, lambda: sf.Material(modulus_law="mulder"), "--calibration"),
        ({}, lambda: sf.Material(1000, modulus_law="mulder", calibration=(1, 0)), "means nothing"),
        ({}, lambda: sf.Material(1000, calibration=(1, 0)), "--modulus-law"),
        ({}, lambda: sf.Material(modulus_law="wolff"), "homminga"),
        ({}, lambda: sf.Material(modulus_law=lambda rho: np.nan * rho), "NaN"),
        ({}, lambda: sf.Material(modulus_law=lambda rho: -rho), "no positive"),
        ({}, lambda: {7: MATERIAL}, "no voxel has one of the labels"),
        ({}, lambda: {1: 1000}, "Material"),
        ({"threshold": 1}, lambda: {1: MATERIAL}, "--threshold"),
    ],
)
def test_a_material_that_cannot_be_used_is_refused(segmenting, material, message):
    solid = solid_of(np.arange(64).reshape(4, 4, 4) % 4, **segmenting)
    with pytest.raises(sf.InputError, match=message):
        sf.simulate(solid, material())
