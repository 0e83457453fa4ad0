"""The error bar where the modulus is graded, against springs in series."""

import numpy as np
import pytest
from shapes import centres, sponge

import scanfem as sf
from scanfem.analyses import driver

Z = centres((8, 8, 32))[2]


def soft_slice(share, **options):
    """The modulus falls linearly to a share of itself, from one voxel's centre to the next."""
    solid = sf.segment(sf.Scan(np.where(Z == 15.5, share, 1), 1), "none", smooth=0)
    material = sf.Material(poisson_ratio=0, modulus_law=lambda grey: 1000 * grey)
    result = sf.simulate(solid, material, **options)
    return result.apparent_modulus * (30 + 2 * np.log(share) / (share - 1)) / 32_000 - 1, result


@pytest.mark.parametrize("share", [0.05, 0.3, 10])
@pytest.mark.parametrize("has_voxels", [True, False])
def test_a_layer_is_inside_the_bar(monkeypatch, share, has_voxels):
    if not has_voxels:  # as where they do not fit in memory
        monkeypatch.setattr(driver, "_check_by_voxels", lambda *_: driver._VoxelCheck())
    error, result = soft_slice(share, cell_size=2)
    assert 0 < error < result.stiffness_error < 0.5


def test_the_default_grid_is_refined_at_a_soft_layer_alone():
    error, result = soft_slice(0.05)
    assert 0 < error < result.stiffness_error <= 0.025
    near, far = result.evaluate("cell_size", [[4, 4, 15], [4, 4, 3]])
    assert near < 0.6 and far >= 1


def test_a_check_that_does_not_fit_in_memory_says_what_it_needs(monkeypatch):
    _, checked = soft_slice(0.02, cell_size=2)
    monkeypatch.setattr(driver, "memory_needed", lambda *_: 4e9)
    _, short = soft_slice(0.02, cell_size=2, max_memory=2e9)
    _, enough = soft_slice(0.02, cell_size=2, max_memory=1.01 * short.memory_needed)
    assert enough.stiffness_error == checked.stiffness_error
    assert checked.memory_needed is None and enough.memory_needed is None


def test_the_void_is_no_soft_layer():
    """A porous solid whose modulus falls to a tenth at its surface."""
    solid = sf.segment(sf.Scan(sponge((14, 14, 14), blur=2.5) + 0.01, 1), 0, smooth=0)
    material = sf.Material(poisson_ratio=0.3, modulus_law=lambda grey: 100 + 3e4 * grey)
    coarse, fine = (sf.simulate(solid, material, cell_size=size) for size in (1, 0.5))
    assert 0 < coarse.stiffness / fine.stiffness - 1 < coarse.stiffness_error < 0.05


def dark_slice():
    """The grey value is linear between the voxels' centres, and E = 18000 (grey / 250)^2.5."""
    grey = np.where(centres((24, 24, 48))[2] == 23.5, 10, 200).astype(np.uint8)
    solid = sf.segment(sf.Scan(grey, 1), "none", smooth=0)
    result = sf.simulate(solid, sf.Material(poisson_ratio=0, modulus_law="grey"))
    ramp = (10**-1.5 - 200**-1.5) / (1.5 * 190)
    return result.stiffness * 250**2.5 / 18_000 * (46 * 200**-2.5 + 2 * ramp) / 24**2, result


@pytest.mark.slow
def test_a_dark_slice_is_right_or_said_not_to_be_resolved():
    """Its compliance lies within a twentieth of a voxel, all across the box."""
    ratio, result = dark_slice()
    is_told = result.stiffness_error is None and "--phase" in " ".join(result.warnings)
    assert is_told or abs(ratio - 1) <= result.stiffness_error


DARK, EDGE = 1.0 * (Z != 15.5), 1.0 * (Z > 16)


@pytest.mark.parametrize("cell_size", [0.7, 2])
@pytest.mark.parametrize(
    ("grey", "law"),
    [
        (np.maximum(DARK, 1e-4), lambda g: 1000 * g),
        (np.maximum(DARK, 0.05), lambda g: 1000 * g**2),
        (DARK, lambda g: np.where(g < 0.1, 20, 1000)),
        (DARK, lambda g: np.where(g < 0.9, 200, 1000)),
        (DARK, lambda g: np.where(g < 0.7, 100, 1000)),
        (DARK, lambda g: np.where(g < 0.75, 50, 1000)),
        (EDGE, lambda g: np.where(abs(g - 0.5) < 0.2, 50, 1000)),
    ],
)
def test_a_law_that_is_soft_in_less_than_a_voxel(grey, law, cell_size):
    solid = sf.segment(sf.Scan(grey[:, :3, :3], 1), "none", smooth=0)
    result = sf.simulate(solid, sf.Material(poisson_ratio=0, modulus_law=law), cell_size=cell_size)
    along = np.interp((np.arange(3_200_000) + 0.5) / 1e5, Z[:, 0, 0], grey[:, 0, 0])
    error, bar = result.apparent_modulus * (1 / law(along)).mean() - 1, result.stiffness_error
    assert error > 0.15 if bar is None else abs(error) <= bar


@pytest.mark.parametrize(("slope", "expected"), [(1, True), (0, False)])
def test_a_weak_direction_between_the_axes_draws_a_warning(slope, expected):
    x, y, _ = centres((16, 16, 4))
    solid = sf.segment(sf.Scan(1 + ((x + slope * y) % 16 < 8).astype(np.uint8), 1))
    result = sf.homogenize(solid, {1: 1, 2: 1e4}, "periodic", "conduction")
    assert any("least principal value" in text for text in result.warnings) == expected


HEIGHTS = (np.arange(320_000) + 0.5) / 1e4


@pytest.mark.parametrize(
    "law",
    [
        lambda g: np.maximum(25 * g - 19_000, 2),
        lambda g: np.where(g > 800.5, 15_000, 100),
        lambda g: np.where(g > 950.5, 15_000, 100),
    ],
)
def test_a_law_with_a_kink_or_a_step_along_the_load(law):
    """Layers side by side have the mean of their moduli."""
    grey = 1000.0 * (Z == 15.5)
    solid = sf.segment(sf.Scan(grey[:, :3, :3], 1), "none", smooth=0)
    material = sf.Material(poisson_ratio=0, modulus_law=law)
    result = sf.simulate(solid, material, sf.StandardTest(axis="x"), cell_size=2)
    expected = law(np.interp(HEIGHTS, Z[:, 0, 0], grey[:, 0, 0])).mean()
    assert result.apparent_modulus == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("thickness", [1, 3, 4])
def test_a_thin_wall_whose_modulus_falls_towards_its_surface(thickness):
    grey = 250.0 * (abs(Z - 14 - thickness / 2) < thickness / 2) + 1e-3 * Z
    solid = sf.segment(sf.Scan(grey[:, :3, :4], 1), 110, smooth=0)
    material = sf.Material(poisson_ratio=0, modulus_law="grey")
    along = np.interp(HEIGHTS, Z[:, 0, 0], grey[:, 0, 0])
    moduli = 18_000 * (along / 250) ** 2.5 * (along > 110)
    arms = HEIGHTS - np.average(HEIGHTS, weights=moduli)
    for test, weights in (("axial", 1), ("bending", arms**2)):
        loading = sf.StandardTest(test, axis="x", direction=90 if test == "bending" else None)
        result = sf.simulate(solid, material, loading, cell_size=2)
        assert result.stiffness == pytest.approx(32 * 3 / 4 * (moduli * weights).mean(), rel=5e-3)
