import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

from scanfem.scan.read import read

FOLDER = Path(__file__).parents[1] / "data_samples"
# As in the README there: shape, voxel size in mm, solid fraction.
SAMPLES = {
    "trabecular_bone.tif": ((96, 96, 96), 0.02, 0.22),
    "foam.tif": ((80, 80, 80), 0.05, 0.15),
    "cast_part.tif": ((64, 48, 96), 0.25, 0.31),
}


def test_the_script_makes_the_committed_scans(tmp_path):
    subprocess.run([sys.executable, FOLDER / "make_samples.py", tmp_path], check=True)
    assert {path.name for path in tmp_path.iterdir()} == set(SAMPLES)
    for name in SAMPLES:
        made, committed = read(tmp_path / name), read(FOLDER / name)
        assert made.voxel_size == committed.voxel_size
        assert np.abs(made.array.astype(int) - committed.array).max() <= 1


def test_the_script_makes_the_committed_bones(tmp_path):
    subprocess.run([sys.executable, FOLDER / "make_bones.py", tmp_path], check=True)
    assert len(list(tmp_path.iterdir())) == 6
    for path in tmp_path.iterdir():
        assert (
            np.abs(read(path).array.astype(int) - read(FOLDER / "bones" / path.name).array).max()
            <= 2
        )


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_as_described_and_can_bear_a_load(name):
    shape, edge, fraction = SAMPLES[name]
    scan = read(FOLDER / name)
    assert (scan.shape, scan.voxel_size, scan.array.dtype) == (shape, (edge,) * 3, np.uint8)
    blurred = ndimage.gaussian_filter(scan.array.astype(float), 1, mode="nearest")
    pieces, _ = ndimage.label(blurred > threshold_otsu(scan.array))
    spanning = list((set(pieces[0].flat) & set(pieces[-1].flat)) - {0})
    assert np.isin(pieces, spanning).mean() == pytest.approx(fraction, abs=0.005)
