"""Generated structures."""

import numpy as np
import pytest
from scipy import ndimage

import scanfem as sf
from scanfem.cli.main import main


@pytest.mark.parametrize(
    "kind", ["spheres", "fibers", "aligned-fibers", "gyroid", "cubic", "bcc", "octet"]
)
def test_each_is_periodic_and_has_its_solid_fraction(kind):
    scan = sf.generate(kind, "35%", 0.5, shape=(24, 36, 24), feature_size=12)
    assert sf.segment(scan).volume() == pytest.approx(0.35 * 12 * 18 * 12, rel=1e-3)
    for axis in range(3):  # a distance changes by no more than the step, across the box too
        assert abs(scan.array - np.roll(scan.array, 1, axis)).max() < 0.5 * 1.5


def test_spheres_are_apart_and_of_their_size():
    scan = sf.generate("spheres", 0.5, 1, shape=48, feature_size=12, seed=3)
    cores = ndimage.maximum_filter(scan.array, 5, mode="wrap") == scan.array
    assert cores.sum() == round(0.5 * 48**3 / (np.pi * 12**3 / 6))
    assert scan.array.max() == pytest.approx(6, abs=0.35)  # overlaps would have made them larger
    other = sf.generate("spheres", 0.5, 1, shape=48, feature_size=12, seed=4)
    assert not np.array_equal(scan.array, other.array)


def test_a_cubic_lattice_has_the_struts_of_its_closed_form():
    """Three rods of radius r in a unit cell fill 3 pi r^2 - 8 sqrt(2) r^3 of it."""
    scan = sf.generate(
        "cubic", 3 * np.pi * 0.04 - 8 * np.sqrt(2) * 0.008, 1, shape=40, feature_size=40
    )
    assert scan.array[20, 0, 8] == pytest.approx(8 - np.hypot(8.5, 0.5), abs=0.02)


def test_the_file_needs_no_options(tmp_path):
    options = ["--solid-fraction", "0.3", "--voxel-size", "7um", "--shape", "16"]
    main(["generate", "gyroid", *options, "-o", str(tmp_path / "a.tif")])
    scan = sf.read(tmp_path / "a.tif")
    assert scan.voxel_size == pytest.approx([0.007] * 3)
    assert sf.segment(scan).volume() == pytest.approx(0.3 * 0.112**3, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "fraction", "size", "message"),
    [
        ("foam", 0.3, 16, "kind"),
        ("bcc", 30, 16, "30%"),
        ("bcc", 0.3, 20, "whole number"),
        ("spheres", 0.3, 40, "two diameters"),
    ],
)
def test_what_is_refused(kind, fraction, size, message):
    with pytest.raises(sf.InputError, match=message):
        sf.generate(kind, fraction, 1, feature_size=size)
