"""Inputs that could give a misleading number, or that have next to no unknowns."""

import gc

import numpy as np
import pytest
from shapes import MATERIAL, centres

import scanfem as sf
from scanfem.analyses.homogenization.tensor import GradientCase
from scanfem.materials.elasticity import IsotropicElastic

FOOT = sf.Load(name="foot", face="z-", hold="xyz")
X, Y, Z = centres((16, 16, 16))
HAS_PORE = np.sqrt((X - 8) ** 2 + (Y - 8) ** 2 + (Z - 8) ** 2) > 4
BAR = (abs(X - 8) < 4) & (abs(Y - 8) < 4)
ROD = np.hypot(X - 8, Y - 8) < 6  # its steps run along the load


def solid(mask, **options):
    return sf.segment(sf.Scan(mask, 1), **options)


def warns(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize(
    ("mask", "smooth", "expected"),
    [(HAS_PORE, 0, True), (HAS_PORE, 1.5, False), (BAR, 0, False), (ROD, 0, False)],
)
def test_hot_spots_at_the_steps_of_a_two_valued_image(mask, smooth, expected):
    assert warns(sf.simulate(solid(mask, smooth=smooth), MATERIAL), "notches") == expected


@pytest.mark.parametrize("order", [1, -1])
def test_voxel_supports_that_touch_and_move_differently_are_refused(order):
    side = sf.Load(face="x-", box={"low": (-1, -1, -1), "high": (1, 9, 3)}, move=(0, 0, 0.1))
    with pytest.raises(sf.InputError, match="common nodes differently along z"):
        sf.simulate(solid(np.ones((6, 4, 4)) > 0), MATERIAL, [FOOT, side][::order], method="voxel")


@pytest.mark.parametrize(("face", "expected"), [("immersed", True), ("z+", False)])
def test_a_traction_on_the_steps_of_voxels(face, expected):
    loads = [FOOT, sf.Load(face=face, traction=(0, 0, 1))]
    assert warns(sf.simulate(solid(HAS_PORE), MATERIAL, loads, method="voxel"), "steps") == expected


@pytest.mark.parametrize(("start", "expected"), [(4, True), (5, False)])
def test_voxels_that_pass_load_through_an_edge(start, expected):
    mask = np.zeros((12, 10, 10), bool)
    mask[:6, 1:4, 1:4] = mask[6:, start:7, 1:4] = True
    loads = [FOOT, sf.Load(face="z+", move=(0, 0, 0.1))]
    assert warns(sf.simulate(solid(mask), MATERIAL, loads, method="voxel"), "edge") == expected


@pytest.mark.parametrize("shape", [(2, 12, 12), (12, 12, 2)])
def test_a_tensor_with_a_case_that_has_no_unknowns(tmp_path, shape):
    block = solid(np.ones(shape, bool))
    sf.homogenize(block, physics="conduction", degree=1, cell_size=2).save(tmp_path, pictures=False)
    np.testing.assert_allclose(sf.load(tmp_path).conductivity_tensor, np.eye(3), atol=1e-9)


def test_a_tensor_frees_its_load_cases_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        sf.homogenize(solid(BAR), physics="conduction")
        assert not any(type(each) is GradientCase for each in gc.get_objects())
    finally:
        gc.enable()


@pytest.mark.parametrize("constants", [(1.0, -5.0), (1.0,), (np.nan, 1.0)])
def test_a_constitutive_model_with_impossible_constants_is_refused(constants):
    with pytest.raises(sf.InputError, match="IsotropicElastic"):
        sf.simulate(solid(BAR), IsotropicElastic(constants))


@pytest.mark.parametrize("option", [{"solver": "schwarz"}, {"smoother": "additive"}], ids=str)
def test_the_voxel_method_names_the_option_that_asks_for_schwarz_blocks(option):
    with pytest.raises(sf.InputError, match=f"leave out --{min(option)}"):
        sf.simulate(solid(BAR), MATERIAL, method="voxel", **option)


@pytest.mark.parametrize("stabilization", ["none", "fictitious"])
def test_plasticity_is_refused_on_small_cuts_that_nothing_holds(stabilization):
    with pytest.raises(sf.InputError, match=f"leave out --stabilization {stabilization}"):
        sf.simulate(solid(BAR), sf.Material(1000, yield_stress=5), stabilization=stabilization)
