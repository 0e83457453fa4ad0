"""Results scale exactly with the units, and known limits of the discretization draw warnings."""

import numpy as np
import pytest
from shapes import sponge

import scanfem as sf

SPONGE = sponge((12, 10, 14)) > 0
SCALES = [(1e-12, "50nm"), (1e-16, "1um"), (1e-18, "1um"), (1e-30, 1e-9), (1e25, 1e6)]


def solid_of(edge):
    return sf.segment(sf.Scan(SPONGE, edge))


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_a_conductivity_scales_with_any_unit(method):
    def relative(conductivity, edge):
        result = sf.homogenize(solid_of(edge), conductivity, physics="conduction", method=method)
        return result.conductivity_tensor / conductivity

    expected = relative(1, 1)
    for scale in SCALES:
        np.testing.assert_allclose(relative(*scale), expected, atol=1e-7)


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_a_stiffness_scales_with_any_unit(method):
    def relative(modulus, edge):
        result = sf.simulate(solid_of(edge), sf.Material(modulus), method=method)
        return result.apparent_modulus / modulus, result.stiffness_error or 0

    modulus, bar = relative(1, 1)
    for scale in SCALES[2:]:
        # The bar is the difference to a coarse solution that is found in single precision.
        assert relative(*scale) == (pytest.approx(modulus, rel=1e-6), pytest.approx(bar, rel=1e-4))


def test_a_displacement_scales_with_any_force():
    def compliance(force):
        loads = [sf.Load(face="z-", hold="xyz"), sf.Load(face="z+", force=(0, 0, force))]
        return sf.simulate(solid_of(1), sf.Material(1000), loads).strain_energy / force**2

    assert compliance(1e-25) == pytest.approx(compliance(1), rel=1e-6)


BLOCK = sf.segment(sf.Scan(np.ones((6, 6, 6)), 1))


@pytest.mark.parametrize(
    ("ratio", "options", "remedy"),
    [
        (0.49, {"method": "voxel"}, "--method voxel"),
        (0.4999, {"method": "voxel"}, "--method voxel"),
        (0.49, {"degree": 1}, "--degree 1"),
        (0.4, {"method": "voxel"}, None),
        (0.49, {}, None),
    ],
)
def test_trilinear_elements_warn_of_locking(ratio, options, remedy):
    warnings = sf.simulate(BLOCK, sf.Material(1000, ratio), **options).warnings
    assert [remedy in text for text in warnings if "lock" in text] == ([True] if remedy else [])
