"""Masks and label images are placed by their world coordinates."""

from itertools import permutations, product

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import writers
from shapes import MATERIAL

import scanfem as sf
from scanfem.api.masks import on_grid_of

MASK = np.zeros((10, 12, 14), np.uint8)
MASK[2:8, 1:5, 3:12] = np.random.default_rng(0).integers(1, 9, (6, 4, 9))
TIGHT = np.s_[3:12, 1:5, 2:8]  # x, y, z, as ITK indexes
FLIPPED = np.diag([1.0, -1, 1])


def image_of(array, spacing=(0.5, 0.7, 2), origin=(3, -4, 5), direction=writers.TURNED):
    image = SimpleITK.GetImageFromArray(array)
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    image.SetDirection(np.ravel(direction).astype(float).tolist())
    return image


def saved(image, path):
    SimpleITK.WriteImage(image, path)
    return path


def placed(scan, mask):
    return on_grid_of(scan, mask, "mask")


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_mask_may_store_its_axes_in_any_order_and_sense(order):
    scan = sf.Scan(image_of(MASK)).cropped("x=2:9,z=1:")
    for flips, part in product(product([False, True], repeat=3), (np.s_[:, :, :], TIGHT)):
        mask = SimpleITK.PermuteAxes(SimpleITK.Flip(image_of(MASK)[part], flips), order)
        voxels, _, notes = placed(scan, mask)
        np.testing.assert_array_equal(voxels, MASK[1:, :, 2:9])
        is_as_stored = order == (0, 1, 2) and not any(flips) and part != TIGHT
        assert len(notes) == (not is_as_stored)


@pytest.mark.parametrize("ending", ["nii.gz", "nrrd", "mha"])
@pytest.mark.parametrize("edge", [1, 0.0607])
@pytest.mark.parametrize("origin", [(0, 0, 0), (3, -4, 5)])
def test_reversed_rows_are_placed_whatever_the_spacing(tmp_path, ending, edge, origin):
    image = image_of(MASK, (edge,) * 3, origin, np.eye(3))
    reversed_rows = SimpleITK.Flip(image, [False, True, False])
    for ours, theirs in ((image, reversed_rows), (reversed_rows, image)):
        scan = sf.read(saved(ours, tmp_path / "scan.nrrd"), voxel_size=edge)
        mask = saved(theirs, tmp_path / f"mask.{ending}")
        np.testing.assert_array_equal(placed(scan, mask).voxels, scan.array)


@pytest.mark.parametrize(("pixdim", "given"), [(1, 1), (0.5, None), (19.5, "19.5um"), (1, 0.02)])
def test_reversed_rows_are_placed_in_headers_with_no_unit(tmp_path, pixdim, given):
    whole = nibabel.Nifti1Image(MASK.T, np.diag([pixdim] * 3 + [1.0]))
    nibabel.save(whole, tmp_path / "scan.nii")
    nibabel.save(whole.as_reoriented([[0, 1], [1, -1], [2, 1]]), tmp_path / "mask.nii")
    scan = sf.read(tmp_path / "scan.nii", given)
    np.testing.assert_array_equal(placed(scan, tmp_path / "mask.nii").voxels, MASK)


def test_the_stiffness_is_that_of_the_mask_in_the_world(tmp_path):
    solid, mask = np.zeros((2, 8, 12, 6), np.uint8)
    solid[:, :7], mask[:, :6] = 1, 1
    scan = sf.read(saved(image_of(solid, (1, 1, 1), (0, 0, 0), np.eye(3)), tmp_path / "a.nrrd"), 1)
    rows = image_of(mask[:, ::-1], (1, 1, 1), (0, 11, 0), FLIPPED)
    masked = sf.segment(scan, mask=saved(rows, tmp_path / "mask.nrrd"))
    result = sf.simulate(masked, MATERIAL, sf.StandardTest("uniaxial"))
    assert result.stiffness == pytest.approx(1000 * 36 / 8, rel=1e-5)
    assert "placed by its world coordinates" in result.warnings[0]


@pytest.mark.parametrize("origin", [(3, -4, 5), (0, 0, 0)])
@pytest.mark.parametrize("edge", [1, 0.5])
def test_a_tight_mask_that_has_the_shape_of_the_crop_keeps_its_place(origin, edge):
    image = image_of(MASK, (edge,) * 3, origin, np.eye(3))
    scan = sf.Scan(image, edge).cropped("x=0:9,y=2:6,z=0:6")
    np.testing.assert_array_equal(placed(scan, image[TIGHT]).voxels, MASK[:6, 2:6, :9])


def test_a_mask_may_be_larger_than_the_scan():
    image = image_of(MASK)
    voxels = placed(sf.Scan(image[4:10, 2:, :5]), image).voxels
    np.testing.assert_array_equal(voxels, MASK[:5, 2:, 4:10])


def test_a_cropped_mask_and_scans_with_given_origins_keep_their_place():
    scan = sf.Scan(MASK, 2, origin=(10, 10, 10))
    for mask in (scan.cropped("x=3:12,y=1:5"), sf.Scan(MASK[:, 1:5, 3:12], 2, (16, 12, 10))):
        np.testing.assert_array_equal(placed(scan, mask).voxels, MASK)


def test_a_layered_segmentation_is_placed(tmp_path):
    tight = MASK[2:8, 1:5, 3:12].T
    layers = np.stack([tight % 2, 2 * (tight > 4)]).astype(np.uint8)
    header = {
        "space": "left-posterior-superior",
        "space directions": [[np.nan] * 3, *np.diag([0.5, 0.7, 2])],
        "space origin": [3 + 3 * 0.5, -4 + 0.7, 5 + 2 * 2],
        "kinds": ["list", "domain", "domain", "domain"],
    }
    nrrd.write(str(tmp_path / "a.seg.nrrd"), layers, header)
    voxels = placed(sf.Scan(image_of(MASK, direction=np.eye(3))), tmp_path / "a.seg.nrrd").voxels
    np.testing.assert_array_equal(voxels > 0, (MASK % 2 > 0) | (MASK > 4))


def test_a_mask_that_lost_its_position_is_matched_as_stored_with_a_note(tmp_path):
    np.save(tmp_path / "a.npy", MASK)
    nibabel.save(nibabel.Nifti1Image(MASK.T, np.eye(4)), tmp_path / "a.nii")
    bare = saved(SimpleITK.GetImageFromArray(MASK), tmp_path / "a.nrrd")
    for mask in (tmp_path / "a.npy", tmp_path / "a.nii", bare):
        voxels, _, notes = placed(sf.Scan(image_of(MASK)), mask)
        np.testing.assert_array_equal(voxels, MASK)
        assert "matched as stored" in notes[-1]


def test_half_a_voxel_between_the_origins_is_noted():
    scan, mask = (image_of(MASK, (2, 2, 2), (x, 1, 1), np.eye(3)) for x in (1, 2))
    voxels, _, (note,) = placed(sf.Scan(scan), mask)
    np.testing.assert_array_equal(voxels, MASK)
    assert "matched as stored" in note


@pytest.mark.parametrize(
    "mask",
    [
        image_of(MASK, origin=(300, -4, 5)),
        image_of(MASK, direction=np.eye(3)),
        image_of(MASK[::2, ::2, ::2], spacing=(1, 1.4, 4)),
        image_of(MASK, spacing=(1, 1.4, 4)),
    ],
)
def test_a_mask_on_another_grid_is_refused(mask):
    with pytest.raises(sf.InputError, match="resample it on the scan's grid"):
        placed(sf.Scan(image_of(MASK)), mask)


def test_a_mask_with_several_labels_says_that_all_count():
    solid = sf.segment(sf.Scan(np.ones((4, 4, 4)), 1), mask=1 + np.indices((4, 4, 4))[2] // 2)
    assert "the labels 1, 2, and all but zero count" in sf.simulate(solid, MATERIAL).warnings[0]


def test_a_given_size_with_other_ratios_than_the_files_draws_a_warning(tmp_path):
    nibabel.save(nibabel.Nifti1Image(MASK.T, np.diag([0.5, 0.5, 2, 1])), tmp_path / "a.nii")
    assert any("0.5 x 0.5 x 2" in text for text in sf.read(tmp_path / "a.nii", 0.5).warnings)
    assert sf.read(tmp_path / "a.nii", "0.5um,0.5um,2um").warnings == ()
