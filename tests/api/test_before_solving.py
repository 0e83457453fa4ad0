"""Masks, trimming, warnings about likely slips, and what `scanfem info` shows."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import writers
from PIL import Image
from shapes import MATERIAL, NO_CONTRACTION, centres, solve_mask, sponge
from skimage.filters import threshold_otsu

import scanfem as sf
from scanfem.cli.main import main

X, Y, Z = centres((32, 32, 32))
CYLINDER = np.hypot(X - 16, Y - 16) < 10
GREY = (120 + 500 * sponge((32, 32, 32), blur=2)).astype(np.uint8)


@pytest.mark.parametrize("grey", [False, True])
def test_a_masked_cylinder_fills_its_region(grey, tmp_path):
    image = 100 + X / 100 + np.where(X > 30, -100, 0) if grey else np.ones(X.shape)
    solid = sf.segment(sf.Scan(image, 1), 50 if grey else None, mask=CYLINDER)
    sf.simulate(solid, NO_CONTRACTION).save(tmp_path, pictures=False)
    result = sf.load(tmp_path)
    assert result.solid_fraction == pytest.approx(0.307, abs=0.003)
    assert result.mask_solid_fraction == pytest.approx(1, abs=0.003)
    assert result.mask_apparent_modulus == pytest.approx(1000, abs=3)
    assert "over the box's whole section" in repr(result)
    assert "over the mask's mean section" in repr(result)
    np.testing.assert_allclose(result.stress([[16, 16, 9], [3, 3, 9]])[:, 2], [-10, np.nan])


def test_a_mask_changes_nothing_well_inside_it():
    scan, box = sf.Scan(GREY, 1), np.ones(GREY.shape, bool)
    plain, masked = (sf.simulate(sf.segment(scan, mask=mask), MATERIAL) for mask in (None, box))
    assert masked.stiffness == pytest.approx(plain.stiffness, rel=1e-9)
    assert plain.mask_solid_fraction is None


def test_otsu_is_taken_inside_the_mask_which_follows_a_crop(tmp_path):
    image = np.where(CYLINDER, GREY, 0)
    np.save(tmp_path / "mask.npy", CYLINDER * np.uint8(255))
    scan = sf.Scan(image, 1).cropped("x=4:20,z=3:")
    expected = threshold_otsu(image[3:, :, 4:20][CYLINDER[3:, :, 4:20]])
    for mask in (tmp_path / "mask.npy", CYLINDER[3:, :, 4:20]):
        assert sf.segment(scan, mask=mask).threshold == expected != sf.segment(scan).threshold


def test_a_mask_that_does_not_fit_is_named():
    scan = sf.Scan(writers.itk_image())
    flipped = writers.itk_image(writers.TURNED * [-1, -1, 1])
    for mask, message in (
        (CYLINDER, "32 x 32 x 32"),
        (0 * scan.array, "zero"),
        (flipped, "turned"),
    ):
        with pytest.raises(sf.InputError, match=message):
            sf.segment(scan, mask=mask)


@pytest.mark.parametrize("axis", "xz")
def test_trimming_puts_the_plates_on_the_solid(axis):
    rod = CYLINDER & (Z > 3) & (Z < 27)
    rod = rod if axis == "z" else rod.T
    with pytest.raises(sf.InputError, match="--trim"):
        solve_mask(rod, test=sf.StandardTest(axis=axis))
    result = solve_mask(rod, NO_CONTRACTION, sf.StandardTest(axis=axis, trim=True))
    assert result.stiffness == pytest.approx(1000 * CYLINDER[0].sum() / 24)
    assert result.warnings == [f"Trimmed 3 and 5 empty slices from the ends along {axis}."]
    assert result.displacement(
        [16, 16, 27] if axis == "z" else [27, 16, 16]
    ).sum() == pytest.approx(-0.24)


def test_a_solid_that_barely_touches_a_plate_draws_a_warning():
    pencil = CYLINDER & (np.hypot(X - 16, Y - 16) < 33.5 - Z)
    warning = solve_mask(pencil).warnings[0]
    assert "barely touches the moving plate" in warning


@pytest.mark.parametrize(
    ("voxel_size", "modulus", "words"),
    [
        ("19.5um", "10GPa", None),
        (0.5, 1000, None),
        (19.5, 1e4, "voxel size"),
        ("19.5nm", 1e4, "voxel size"),
        (1, 10, "modulus"),
        (1, 1e10, "modulus"),
    ],
)
def test_values_a_thousand_times_off_draw_a_warning(voxel_size, modulus, words):
    result = sf.simulate(sf.segment(sf.Scan(np.ones((4, 4, 4)), voxel_size)), sf.Material(modulus))
    assert [words in text and "thousand" in text for text in result.warnings] == [True] * bool(
        words
    )


def test_info_shows_the_threshold_and_draws_the_outline(tmp_path, capsys):
    path, _ = writers.tiff(r"$\bad$ <b>.tif".replace("\\", ""), **writers.IMAGEJ)(tmp_path)
    main(["info", str(path), "--smooth", "0", "--preview", str(tmp_path / "p.png"), "--json"])
    facts, otsu = json.loads(capsys.readouterr().out), threshold_otsu(writers.VOLUME)
    assert (facts["otsu_threshold"], facts["voxel_size_source"]) == (otsu, "the ImageJ header")
    assert facts["solid_fraction"] == (otsu < writers.VOLUME).mean()
    assert (
        facts["histogram"]["counts"]
        == np.histogram(writers.VOLUME, facts["histogram"]["edges"])[0].tolist()
    )
    red, _, blue = np.asarray(Image.open(tmp_path / "p.png").convert("RGB"), int).T
    assert (red - blue > 100).sum() > 300
    main(["info", str(path)])
    text = capsys.readouterr().out
    assert all(part in text for part in ("12 x 16 x 20", "0.24 x 0.4 x 0.8 mm", "ImageJ", "###"))


@pytest.mark.parametrize(
    "image",
    [GREY[0], 0 * GREY, GREY > 120, GREY * 1e-30, GREY.astype("i8") << 40, GREY[:1, :1, :1]],
)
def test_info_copes_with_what_a_run_would_refuse(tmp_path, capsys, image):
    np.save(tmp_path / "a.npy", image)
    main(["info", str(tmp_path / "a.npy"), "--preview", str(tmp_path / "p.png")])
    assert "Solid fraction" in capsys.readouterr().out


def test_values_as_people_type_them(tmp_path):
    np.save(tmp_path / "é (1) [a].npy", GREY)
    typed = {
        "--voxel-size": "19.5 microns",
        "--youngs-modulus": "10 gpa",
        "--strain": "-1 %",
        "--axis": "Z",
    }
    options = [word for pair in typed.items() for word in pair]
    main(
        [
            "run",
            str(tmp_path / "é (1) [a].npy"),
            "-o",
            str(tmp_path / "o [ü]"),
            "--no-pictures",
            *options,
        ]
    )
    expected = sf.simulate(sf.segment(sf.Scan(GREY, 0.0195)), sf.Material(10_000))
    assert sf.load(tmp_path / "o [ü]").stiffness == expected.stiffness


STRUCK_WHILE_SAVING = """
import os, resource, signal, sys
from scanfem.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
if sys.argv[1] == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700_000, 700_000))
else:
    os.fsync = lambda _: os.kill(os.getpid(), getattr(signal, sys.argv[1]))
main(sys.argv[2:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("blow", "status"), [("SIGINT", 130), ("SIGKILL", -9), ("full", 2)])
@pytest.mark.slow
def test_a_blow_while_saving_leaves_the_earlier_result_whole(tmp_path, blow, status):
    np.save(tmp_path / "a.npy", GREY)
    sf.simulate(sf.segment(sf.Scan(GREY, 1)), MATERIAL).save(tmp_path / "out", pictures=False)
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    line = "run a.npy -o out --voxel-size 1 --youngs-modulus 500 --overwrite --quiet --cell-size 3"
    command = [sys.executable, "-c", STRUCK_WHILE_SAVING, blow, *line.split()]
    command += [] if blow == "full" else ["--no-pictures"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status
    assert len(done.stderr.split("Error")) == 1 + (status != -signal.SIGKILL)
    assert len(done.stderr.strip().splitlines()) <= 1
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    assert [path.name for path in tmp_path.glob("[!.]*") if path.is_dir()] == ["out"]
