"""Locally refined grids: patch tests, rates, and all that is done with such a result."""

import json
from itertools import pairwise

import numpy as np
import pytest
import pyvista
from scipy import ndimage
from shapes import MATERIAL, centres, solid_above_zero, sponge

import scanfem as sf
from scanfem.analyses.analysis import Analysis
from scanfem.api.job import read_settings

SPONGE = sponge((16, 16, 16), blur=2.0) + 0.01
X, Y, Z = centres((12, 12, 12))
ROD = 5 - np.hypot(X - 5.8, Y - 6.1)
POINTS = np.random.default_rng(0).random((400, 3)) * 11


@pytest.fixture
def refined_at_random(monkeypatch):
    """Three levels, whatever the error."""

    def too_coarse(_, meshed):
        levels = meshed.mesh.grid.levels_of(meshed.mesh.cells)
        is_near = np.linalg.norm(meshed.elements.centroids - [3, 5, 1], axis=1) < 6 - 2 * levels
        return is_near & (np.random.default_rng(1).random(len(levels)) < 0.8) & (levels.max() < 2)

    monkeypatch.setattr(Analysis, "too_coarse", too_coarse)


@pytest.mark.parametrize(
    "options",
    [{}, {"degree": 1}, {"degree": 3}, {"basis": "lagrange"}, {"solver": "direct"}],
    ids=str,
)
def test_patch_test_across_a_change_of_level(refined_at_random, options):
    test, settings = sf.StandardTest("uniaxial"), {"cell_size": 4, "tolerance": 1e-9, **options}
    result = sf.simulate(solid_above_zero(ROD), MATERIAL, test, **settings)
    sizes, stress = result.evaluate("cell_size", POINTS), result.stress(POINTS)
    assert set(sizes[np.isfinite(sizes)]) == {1, 2, 4}
    np.testing.assert_array_equal(np.isnan(sizes), np.isnan(stress[:, 0]))
    assert abs(stress[np.isfinite(sizes)] - [0, 0, -10, 0, 0, 0]).max() < 1e-5
    assert result.reaction_force[2] == pytest.approx(-1440 * result.solid_fraction, rel=1e-8)


def test_levels_in_a_periodic_box_of_two_phases(refined_at_random):
    solid = sf.segment(sf.Scan(1 + ((X + Y) % 12 < 4).astype(np.uint8), 1))
    result = sf.homogenize(
        solid, {1: 1, 2: 50}, "periodic", "conduction", cell_size=4, tolerance=1e-7
    )
    along, across = (2 + 50) / 3, 3 / (2 + 1 / 50)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(result.conductivity_tensor), [across, along, along], rtol=1e-5
    )


@pytest.mark.parametrize("seed", [0, 4])
def test_the_bar_falls_and_holds_in_a_periodic_box_whose_faces_do_not_match(seed):
    """Opposite faces overlap slightly, between the base grid's nodes."""
    corner = solid_above_zero(sponge((20, 20, 20), seed)[:10, :10, :10])
    result = sf.homogenize(corner, 1, "periodic", "conduction", cell_size=2, accuracy="3%")
    bars = [grid["error"] for grid in result.refinements]
    assert len(bars) > 2 and all(bars)
    assert all(finer < 0.8 * coarser for coarser, finer in pairwise(bars))
    uniform = sf.homogenize(corner, 1, "periodic", "conduction", cell_size=0.5)
    np.testing.assert_allclose(
        np.diag(result.conductivity_tensor), np.diag(uniform.conductivity_tensor), rtol=bars[-1]
    )


@pytest.mark.slow
def test_a_refined_grid_lies_between_the_uniform_ones_round_it():
    solid = solid_above_zero(SPONGE)
    refined = sf.simulate(solid, MATERIAL, cell_size=2, accuracy="1.5%")
    first, *_, last = refined.refinements
    assert (first["cell_size"], first["dofs"]) == (
        2,
        sf.simulate(solid, MATERIAL, cell_size=2).dofs,
    )
    fine = sf.simulate(solid, MATERIAL, cell_size=last["cell_size"])
    assert fine.stiffness < refined.stiffness == last["stiffness"] < first["stiffness"]
    assert first["dofs"] < refined.dofs == last["dofs"] < fine.dofs
    assert last["iterations"] <= 2 * first["iterations"] and refined.stiffness_error <= 0.015


def test_reactions_balance_on_a_refined_grid(refined_at_random):
    loads = [
        sf.Load(name="floor", face="z-", hold="xyz"),
        sf.Load(name="top", face="z+", force=(1, 2, -3)),
    ]
    regions = sf.simulate(
        solid_above_zero(ROD), MATERIAL, loads, cell_size=4, tolerance=1e-7
    ).regions
    np.testing.assert_allclose(regions["floor"]["force"], [-1, -2, 3], atol=1e-4)
    np.testing.assert_allclose(
        regions["floor"]["torque"], np.negative(regions["top"]["torque"]), atol=1e-3
    )


def crank(**options):
    """The error of a strip with two right-angled bends. Each counts 1 - 2 ln(2) / pi squares."""
    boxes = ((-1, -1, -1), (4, 1, 2)), ((3, -1, -1), (4, 6, 2)), ((3, 4, -1), (8, 6, 2))
    first, second, third = (sf.Shape.box(*each) for each in boxes)
    solid = sf.immerse(first | second | third, (0, 0, 0), (7, 5, 0.5))
    result = sf.homogenize(solid, 1.0, "pmubc", "conduction", octree_depth=1, **options)
    return result.conductivity_tensor[0, 0] * 5 / 7 * (9 + 2 - 4 * np.log(2) / np.pi) - 1, result


@pytest.mark.slow
def test_refinement_regains_the_rate_at_an_l_shaped_corner():
    """Uniform cells gain as N^(-4/9) there. Quadratics gain as N^(-4/3) where all is smooth."""

    def rate(*runs):
        errors, results = zip(*runs, strict=True)
        assert all(0 < error < each.tensor_error for error, each in runs)
        return -np.polyfit(np.log([each.dofs for each in results]), np.log(errors), 1)[0]

    assert rate(*(crank(cell_size=size) for size in (0.25, 0.125, 0.0625))) < 0.6
    assert rate(*(crank(cell_size=0.25, accuracy=bar) for bar in (0.005, 0.002, 0.001))) > 1.2


@pytest.mark.parametrize("kind", ["scan", "phases", "formula"])
def test_a_refined_result_is_stored_and_exported(refined_at_random, kind, tmp_path):
    solid, material = solid_above_zero(ROD), MATERIAL
    if kind == "phases":
        solid = sf.segment(sf.Scan(((ROD > 0) * (1 + (Z > 3))).astype(np.uint8), 1))
        material = {1: MATERIAL, 2: sf.Material(10, 0.1)}
    elif kind == "formula":
        solid = sf.immerse(sf.Shape.sphere((6, 6, 6), 7), (0, 0, 0), (12, 12, 12))
    result = sf.simulate(solid, material, cell_size=4)
    result.save(tmp_path, pictures=False)
    loaded = sf.load(tmp_path)
    for name in ("von_mises", "cell_size"):
        np.testing.assert_allclose(
            *(each.evaluate(name, POINTS) for each in (loaded, result)), rtol=1e-5
        )
    volume = result.solid_fraction * 12**3
    assert loaded.surface().volume == pytest.approx(volume, rel=0.01)
    loaded.export(tmp_path / "solid.vtu")
    assert pyvista.read(tmp_path / "solid.vtu").volume == pytest.approx(volume, rel=0.03)


def test_settings_repeat_the_refinement(tmp_path):
    solid = solid_above_zero(SPONGE)
    kinds = [
        sf.simulate(solid, MATERIAL, **given).settings["refinement"]
        for given in ({}, {"cell_size": 4})
    ]
    assert kinds == ["local", "uniform"]
    for version, expected in ((1, "uniform"), (2, None)):
        (tmp_path / "result.json").write_text(
            json.dumps({"format_version": version, "settings": {"accuracy": 0.01}})
        )
        assert read_settings(tmp_path / "result.json").get("refinement") == expected
    with pytest.raises(sf.InputError, match="does not work with the stabilization 'aggregation'"):
        sf.simulate(solid, MATERIAL, refinement="local", stabilization="aggregation")


def test_a_zoom_into_a_refined_result_keeps_a_uniform_stress(refined_at_random):
    result = sf.simulate(solid_above_zero(ROD), MATERIAL, sf.StandardTest("uniaxial"), cell_size=4)
    assert result.zoom(at=(4, 5, 2)).peak["von_mises"] == pytest.approx(10, rel=0.01)


def test_an_accuracy_is_reached_from_a_grid_of_one_cell():
    solid = solid_above_zero(ROD)
    result = sf.simulate(solid, MATERIAL, cell_size=12, accuracy="2%")
    fine = sf.simulate(solid, MATERIAL, cell_size=1)
    assert abs(result.stiffness / fine.stiffness - 1) < result.stiffness_error <= 0.02


def test_a_support_too_narrow_to_refine_for_is_named():
    cube = sf.segment(sf.Scan(np.ones((6, 6, 6), bool), 1))
    tip = {"center": (3.3, 3.1, 6), "radius": 0.01}
    loads = [sf.Load(face="z-", hold="xyz"), sf.Load(name="prop", face="z+", sphere=tip, hold="z")]
    result = sf.simulate(cube, MATERIAL, [*loads, sf.Load(gravity=(0, 0, -10), density=1)])
    assert any("'prop' is far narrower" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_zoom_whose_refined_elements_leave_the_outer_solid():
    noise = np.random.default_rng(1).normal(size=(2, 14, 16, 18))
    pores, phases = ndimage.gaussian_filter(noise[0], 1.8), ndimage.gaussian_filter(noise[1], 2)
    labels = np.where(pores > np.quantile(pores, 0.3), np.where(phases > 0, 1, 2), 0)
    solid = sf.segment(sf.Scan(labels.astype(np.uint8), (1, 1.3, 0.8)))
    materials = {1: sf.Material(1e4, 0.3), 2: sf.Material(100, 0.4)}
    result = sf.simulate(solid, materials, cell_size=2, accuracy="2%")
    coarse, fine = (step["von_mises"] for step in result.zoom(1).peak["steps"])
    assert fine == pytest.approx(coarse, rel=0.05)
