"""What users have stored keeps opening. The files in stored/ are never made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import scanfem as sf

STORED = Path(__file__).parents[1] / "stored"


def test_a_test_with_the_fewest_keys():
    """A ring's prism without contraction, 12 x 12 x 6 mm, so its stress is -10 MPa along z."""
    result = sf.load(STORED / "format_1_ring")
    assert result.format_version == 1
    assert result.stiffness == pytest.approx(1000 * result.solid_fraction * 144 / 6)
    np.testing.assert_allclose(result.stress([10, 6, 3]), [0, 0, -10, 0, 0, 0], atol=1e-9)
    assert np.isnan(result.stress([6, 6, 3])).all()
    assert "13944 N/mm" in repr(result) and "Von Mises" not in repr(result)
    assert result.surface().volume == pytest.approx(result.solid_fraction * 864, rel=1e-5)


def test_own_loads_with_their_error_and_a_zoom():
    """A bar of 4 x 4 x 8 mm without contraction, pulled by 32 N."""
    result = sf.load(STORED / "format_1_bar")
    assert result.regions["top"]["displacement"][2] == pytest.approx(2 / 1000 * 8, rel=1e-4)
    assert result.stiffness_error < 0.001 and result.evaluate("stress_error", [3, 3, 4]) < 0.02
    for zoom in (result.zoom(at=(3, 3, 4)), sf.load(STORED / "format_1_zoom")):
        assert zoom.peak["von_mises"] == pytest.approx(2, rel=1e-2)


def test_a_tensor_of_two_phases():
    """Equal layers along z with conductivities of 1 and 3."""
    result = sf.load(STORED / "format_1_layers")
    assert result.conductivity_tensor[0, 0] == pytest.approx(2, rel=1e-4)
    assert result.conductivity_tensor[2, 2] == pytest.approx(1.5, rel=result.tensor_error)
    np.testing.assert_allclose(result.case("x").evaluate("flux_x", [[1, 1, 1], [1, 1, 7]]), [1, 3])


def test_a_refined_grid_of_two_phases():
    """A column of 6 x 6 x 8 mm with a soft lower part, pulled by 36 N."""
    result = sf.load(STORED / "format_2_column")
    assert result.format_version == 2 and len(result.refinements) > 1
    x, y = (np.indices((60, 60)).reshape(2, -1) + 0.5) / 10
    for z in (1.5, 6):
        stresses = result.stress(np.column_stack([x, y, 0 * x + z]))
        assert stresses[:, 2].mean() == pytest.approx(1, rel=0.03)
    corner, top = result.evaluate("cell_size", [[0.1, 0.1, 0.1], [3, 3, 7.5]])
    assert corner < top == 2
    assert result.surface().volume == pytest.approx(288, rel=1e-4)


def test_a_periodic_tensor_of_split_cells():
    """Equal layers at 45 degrees with conductivities of 1 and 3. Along z the flux is either."""
    result = sf.load(STORED / "format_2_laminate")
    values = np.linalg.eigvalsh(result.conductivity_tensor)
    np.testing.assert_allclose(values, [1.5, 2, 2], rtol=1e-4)
    flux = result.case("z").evaluate("flux_z", [[2, 1.4, 1], [2, 1.6, 1]])
    np.testing.assert_allclose(flux, [3, 1], rtol=1e-4)


def test_a_plastic_block_in_parts():
    """4 x 4 x 16 mm on frictionless plates at -2 %, from two ranks; 8 MPa, hardening 10 %."""
    result = sf.load(STORED / "format_2_plastic_parts")
    assert result.ranks == 2 and result.ultimate_load == pytest.approx(-16 * 9.2, rel=1e-3)
    for point in ([1, 1, 1], [3, 2, 15]):
        np.testing.assert_allclose(result.stress(point), [0, 0, -9.2, 0, 0, 0], atol=0.01)
        assert result.evaluate("plastic_strain", point) == pytest.approx(0.0108, rel=3e-3)
    assert result.surface().volume == pytest.approx(256, rel=1e-4)


def test_a_heated_block_of_turned_voxels():
    """Fibres along z, with the other two axes turned at random; 100 K, between fixed plates."""
    result = sf.load(STORED / "format_2_heated_fibres")
    np.testing.assert_allclose(result.stress([1, 2, 3]), [0, 0, -9, 0, 0, 0], atol=0.01)
    np.testing.assert_allclose(result.strain([1, 2, 3]), [3e-3, 3e-3, 0, 0, 0, 0], atol=1e-5)


def test_a_flow_through_a_slit():
    """4 mm wide in a box of 8 mm, along z alone."""
    result = sf.load(STORED / "format_2_slit")
    assert result.permeability_tensor[2, 2] == pytest.approx(1e-6 * 0.5 * 16 / 12, rel=1e-3)
    assert np.isnan(result.permeability_tensor[1, 1])
    assert result.evaluate("velocity_z", [4, 2, 2]) == pytest.approx(2000, rel=1e-2)


def test_a_sheet_in_plane_stress():
    """910 MPa, with a Poisson ratio of 0.3."""
    result = sf.load(STORED / "format_2_sheet")
    expected = [[1000, 300, 0], [300, 1000, 0], [0, 0, 350]]
    np.testing.assert_allclose(result.stiffness_tensor, expected, atol=0.1)
    np.testing.assert_allclose(result.case("xx").stress([1, 2]), [10, 3, 0, 0, 0, 0], atol=0.01)


def test_a_study_with_a_table_and_a_sweep(tmp_path):
    """Blocks of 4 x 4 x 8 voxels, on frictionless plates: E A / L."""
    shutil.copytree(STORED / "format_1_study", tmp_path / "study")
    rows = sf.run_batch(tmp_path / "study/study.toml", tmp_path / "out", pictures=False, workers=1)
    found = {(row["group"], row["axis"]): row["stiffness"] for row in rows}
    expected = {("soft", "z"): 2e3, ("soft", "x"): 8e3, ("stiff", "z"): 6e3, ("stiff", "x"): 24e3}
    assert found == pytest.approx(expected, rel=1e-4)
