"""Every format gives the same voxels, axes, voxel size and place, or a one-line error."""

import json
import re
import zipfile

import dask.array
import h5py
import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
import writers
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from writers import EDGES, ORIGIN, PLACED, TURNED, VOLUME, WRITERS

import scanfem as sf
from scanfem.cli.main import main

MATERIAL = sf.Material(1000)
CROP = "x=2:9,y=1:,z=3:17"


def results(scan):
    solid = sf.segment(scan, threshold=70)
    return [sf.simulate(solid, MATERIAL, sf.StandardTest(axis=axis), cell_size=3) for axis in "xyz"]


@pytest.fixture(scope="module")
def expected():
    return results(sf.Scan(VOLUME, EDGES))


def refused(path, message, **options):
    with pytest.raises(sf.InputError, match=message) as error:
        sf.segment(sf.read(path, **options))
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("name", WRITERS)
def test_one_shape_is_the_same_in_every_format(name, expected, tmp_path, capfd):
    folder = tmp_path / "é [1] x"
    folder.mkdir()
    path, options = WRITERS[name](folder)
    capfd.readouterr()
    scan, part = sf.read(path, **options), sf.read(path, crop=CROP, **options)
    assert capfd.readouterr() == ("", "")
    lossy = "jpeg-slices" in name
    np.testing.assert_allclose(scan.array, VOLUME, atol=8 * lossy)
    np.testing.assert_allclose(scan.voxel_size, EDGES, rtol=1e-6)
    np.testing.assert_array_equal(part.array, scan.array[3:17, 1:, 2:9])
    np.testing.assert_allclose(part.origin, scan.cropped(CROP).origin)

    found = results(scan)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.stiffness == pytest.approx(theirs.stiffness, rel=0.02 if lossy else 1e-5)
    if name in PLACED or name == "aim":
        direction = TURNED if name in PLACED else np.eye(3)
        local = expected[2].surface().points - np.divide(EDGES, 2)
        np.testing.assert_allclose(
            found[2].surface().points, local @ direction.T + ORIGIN, atol=1e-5
        )


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_never_read(name, tmp_path, capfd):
    path, options = WRITERS[name](tmp_path)
    files = [
        p for p in tmp_path.iterdir() if p.is_file() and p.suffix not in (".log", ".mhd", ".nhdr")
    ]
    victim = max(files, key=lambda file: file.stat().st_size * ("preview" not in file.name))
    whole = victim.read_bytes()
    capfd.readouterr()
    for share in (0, 0.05, 0.5, 0.9):
        victim.write_bytes(whole[: int(share * len(whole))])
        try:
            np.testing.assert_allclose(
                sf.read(path, **options).array, VOLUME
            )  # only spare bytes went
        except sf.InputError as error:
            assert "\n" not in str(error)
            assert str(tmp_path) in str(error)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", WRITERS)
def test_a_scan_beyond_the_memory_is_refused(name, tmp_path):
    path, options = WRITERS[name](tmp_path)
    refused(path, "memory", max_memory=1000, **options)


@pytest.mark.parametrize(
    "image",
    [writers.itk_image(), writers.vtk_grid(), writers.vtk_grid(True)],
    ids=["itk", "points", "cells"],
)
def test_images_of_other_libraries_keep_their_place(image):
    for scan in (sf.Scan(image), sf.read(image)):
        np.testing.assert_array_equal(scan.array, VOLUME)
        np.testing.assert_allclose(
            [scan.voxel_size, scan.origin, *scan.direction], [EDGES, ORIGIN, *TURNED], atol=1e-12
        )


def test_of_lazy_arrays_only_the_crop_is_fetched(tmp_path):
    stored = zarr.open(tmp_path / "z", mode="w", shape=(1000,) * 3, chunks=(20, 16, 12), dtype="u1")
    stored[:20, :16, :12] = VOLUME
    lazy = dask.array.from_array(stored, chunks=100)
    for array in (stored, lazy):
        np.testing.assert_array_equal(
            sf.read(array, 1, "x=:12,y=:16,z=:20", max_memory="1MB").array, VOLUME
        )
        with pytest.raises(sf.InputError, match="a crop of up to 100 voxels"):
            sf.read(array, 1, max_memory="1.01MB")
    np.testing.assert_array_equal(sf.Scan(lazy[:20, :16, :12]).array, VOLUME)


@pytest.mark.parametrize("direction", [TURNED, TURNED * [1, -1, 1]], ids=["turned", "mirrored"])
def test_a_turned_result_is_evaluated_at_world_positions(direction, expected, tmp_path):
    image = writers.itk_image(direction)
    results(sf.Scan(image))[2].save(tmp_path, pictures=False)
    result, indices = sf.load(tmp_path), np.random.default_rng(0).random((300, 3)) * [11, 15, 19]
    world = [image.TransformContinuousIndexToPhysicalPoint(index) for index in indices]
    np.testing.assert_allclose(
        result.stress(world), expected[2].stress((indices + 0.5) * EDGES), atol=1e-8
    )
    surface = result.surface()
    a, b, c = surface.points[surface.regular_faces].swapaxes(0, 1)
    assert (np.cross(a, b) * c).sum() / 6 == pytest.approx(
        result.solid_fraction * np.prod(result.size), rel=1e-4
    )
    assert (
        (np.cross(b - a, c - a) * surface["Normals"][surface.regular_faces[:, 0]]).sum(1) > 0
    ).mean() > 0.99
    np.testing.assert_allclose(
        surface["world_displacement"] @ direction, surface["displacement"], atol=1e-8
    )


def test_placeholders_are_no_voxel_size(tmp_path):
    plain = SimpleITK.GetImageFromArray(VOLUME)
    for name in ("a.mha", "a.nrrd"):
        SimpleITK.WriteImage(plain, str(tmp_path / name))
    unitless = tmp_path / "a.nii"
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, np.eye(4)), unitless)
    for scan in (
        plain,
        tmp_path / "a.mha",
        tmp_path / "a.nrrd",
        unitless,
        writers.pillow_tiff(tmp_path)[0],
    ):
        refused(scan, "no voxel size")


def test_a_given_voxel_size_wins_with_a_warning(tmp_path):
    path, _ = writers.itk("a.mha")(tmp_path)
    scan = sf.read(path, "30um")
    assert (scan.voxel_size, scan.origin) == ((0.03,) * 3, ORIGIN)
    assert "0.02 x 0.025 x 0.04" in scan.warnings[0]
    assert sf.read(path, EDGES).warnings == ()


def test_one_bit_images(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME > 70)
    np.testing.assert_array_equal(sf.read(tmp_path / "a.tif").array, VOLUME > 70)
    for ending in ("png", "bmp"):
        (tmp_path / ending).mkdir()
        path, _ = writers.slices("{}." + ending, lambda plane: Image.fromarray(plane > 70))(
            tmp_path / ending
        )
        np.testing.assert_array_equal(sf.read(path).array.view(np.uint8), VOLUME > 70)


@pytest.mark.parametrize("step", [1, 2])
def test_skyscan_takes_the_reconstructions_pixel(tmp_path, step):
    scan = sf.read(writers.skyscan(tmp_path, step)[0])
    assert (scan.voxel_size, scan.warnings) == ((0.051423, 0.051423, step * 0.051423), ())
    (tmp_path / "rat_cut00000100.bmp").unlink()
    assert "lists 20 slices, but there are 19" in sf.read(tmp_path).warnings[0]


def test_a_log_of_other_slices_gives_no_voxel_size(tmp_path):
    writers.skyscan(tmp_path)
    (tmp_path / "rat_rec.log").write_text(writers.SKYSCAN_LOG.format(step=1).replace("=12", "=24"))
    assert sf.read(tmp_path).voxel_size is None


def test_skyscan_projections_are_not_taken_for_slices(tmp_path):
    writers.skyscan(tmp_path)
    for path in tmp_path.glob("*.bmp"):
        path.unlink()
    refused(tmp_path, "projections")


def test_two_series_of_pictures_are_listed(tmp_path):
    writers.slices("left_{}.png")(tmp_path)
    writers.slices("right_{}.png", lambda plane: Image.fromarray(plane // 2))(tmp_path)
    refused(tmp_path, "'left_#.png', 'right_#.png' with --series")
    np.testing.assert_array_equal(sf.read(tmp_path, series="right_#.png").array, VOLUME // 2)


@pytest.mark.parametrize("gap", [0.6, 0.5])
def test_dicom_spacing_is_from_positions_not_thickness(tmp_path, gap):
    scan = sf.read(writers.dicom_series(tmp_path, np.arange(8) * gap)[0])
    assert scan.voxel_size[2] == pytest.approx(gap)
    np.testing.assert_array_equal(scan.array, VOLUME[:8])


def bend(data):
    data.ImagePositionPatient[1] += 0.3 * data.ImagePositionPatient[2] ** 2


def test_a_tilted_gantry_leaves_each_value_at_its_place(tmp_path):
    """The pixels hold their own y in the world, in units of 0.01 mm."""

    def tilt(data):
        data.ImagePositionPatient[1] += 0.3 * data.ImagePositionPatient[2]
        y = data.ImagePositionPatient[1] + data.PixelSpacing[0] * np.arange(data.Rows)
        data.RescaleSlope, data.RescaleIntercept = 1, -10_000
        data.PixelData = np.repeat(np.round(100 * y) + 10_000, data.Columns).astype("<u2").tobytes()

    writers.dicom_series(tmp_path, change=tilt, direction=np.eye(3))
    scan = sf.read(tmp_path)
    y = scan.origin[1] + scan.voxel_size[1] * np.arange(scan.shape[1])
    is_right = abs(scan.array[:, :, 0] - 100 * y) < 1
    assert (is_right.sum(axis=1) >= VOLUME.shape[1] - 1).all() and "16.7 degrees" in scan.warnings[
        0
    ]
    np.testing.assert_array_equal(sf.read(tmp_path, crop="y=3:9,z=5:").array, scan.array[5:, 3:9])


@pytest.mark.parametrize(
    ("heights", "change", "message"),
    [
        ([0, 1, 2, 4, 5], None, "gap between 3.6 and 5.6"),
        ([0, 1, 2, 3.5, 5, 6.5], None, "uneven"),
        ([0, 1, 1, 2], None, "two slices at 2.6"),
        ([0, 0, 1, 1], None, "time series"),
        ([0, 1, 2, 3], bend, "shift sideways"),
    ],
)
def test_uneven_dicom_series_are_named(tmp_path, heights, change, message):
    writers.dicom_series(tmp_path, heights, change=change or (lambda _: None), direction=np.eye(3))
    refused(tmp_path, message)


def test_several_dicom_series_are_listed_and_no_patient_enters_a_result(tmp_path):
    (tmp_path / "in").mkdir()
    writers.dicom_series(tmp_path / "in", series=7)
    writers.dicom_series(tmp_path / "in", np.arange(5), series=12)
    refused(tmp_path / "in", r"7 \(20 files.*12 \(5 files.*--series")
    results(sf.read(tmp_path / "in", series=7))[2].save(tmp_path / "out")
    assert sf.load(tmp_path / "out").settings["series"] == "7"
    assert not any(
        re.search(rb"(?i)secret|1\.2\.3\.7", p.read_bytes()) for p in (tmp_path / "out").iterdir()
    )


@pytest.mark.parametrize("name", ["a.isq", "a.ISQ", "a.isq1", "a.ISQ;1"])
def test_scanco_endings(tmp_path, name):
    assert sf.read(writers.isq(tmp_path, name)[0]).voxel_size == EDGES
    assert (
        sf.read(writers.aim(tmp_path, name="b" + name.lower().replace("isq", "aim"))[0]).voxel_size
        == EDGES
    )


AIM_LOG = """Patient Name  XX
Mu_Scaling   8192
HU: mu water   0.2415
Density: slope   1.6e+03
Density: intercept  -3.9e+02
"""


@pytest.mark.parametrize(
    ("values", "value", "unit"),
    [("density", 410, "mg HA/ccm"), ("HU", 1070.4, "HU"), ("stored", 4096, None)],
)
def test_aim_calibration_even_with_a_latin_1_log(tmp_path, capsys, values, value, unit):
    path, _ = writers.aim(tmp_path, np.full((3, 4, 5), 4096, np.int16), AIM_LOG)
    path.write_bytes(path.read_bytes().replace(b"XX", "øé".encode("latin-1")))
    main(["info", str(path), "--values", values, "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["mean"], facts["unit"]) == (pytest.approx(value, abs=0.05), unit)


def test_an_aim_that_claims_more_than_it_holds(tmp_path):
    path, _ = writers.aim(tmp_path)
    sizes = (np.array(shape, "<i8").tobytes() for shape in ((12, 16, 20), (12, 16, 21)))
    path.write_bytes(path.read_bytes().replace(*sizes))
    refused(path, "damaged")


def test_segmented_aims_load_unscaled(tmp_path):
    stiffnesses = set()
    for label in (1, 127):
        path, _ = writers.aim(tmp_path, (VOLUME > 70) * np.int8(label), AIM_LOG, f"{label}.aim")
        assert sf.read(path).array.max() == label
        stiffnesses.add(sf.simulate(sf.segment(sf.read(path)), MATERIAL).stiffness)
        refused(path, "leave out --values", values="hu")
    assert len(stiffnesses) == 1
    refused(writers.isq(tmp_path)[0], "no calibration", values="density")


def test_raw_volumes_need_their_layout(tmp_path):
    path, options = writers.raw(">u2")(tmp_path)
    refused(path, "--shape and --dtype")
    refused(path, "unknown type", shape=(12, 16, 20))
    refused(path, "has 7,680 bytes, but .* take 3,840", **options | {"dtype": np.uint8})
    refused(writers.isq(tmp_path)[0], "no use for --dataset", dataset="grey")
    (np.random.default_rng(0).normal(0, 20, VOLUME.shape) + 200.0 * VOLUME).astype(">u2").tofile(
        path
    )
    assert "--byte-order" in sf.read(path, **options).warnings[0]
    assert sf.read(path, byte_order="big", **options).warnings == ()


def test_ge_falls_back_on_the_acquisitions_voxel_size(tmp_path):
    path, _ = writers.side_file(".pcr", "scan.pcr")(tmp_path)
    assert sf.read(path).voxel_size == (0.02,) * 3
    path.write_text(writers.SIDE_FILES[".pcr"].replace("VoxelSizeRec", "Other"))
    assert sf.read(path).voxel_size is None
    (tmp_path / "scan.pca").write_text("[Geometry]\nVoxelSizeX=0,031\n")
    assert sf.read(path).voxel_size == (0.031,) * 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
def test_side_files_in_any_encoding(tmp_path, encoding):
    path, _ = writers.side_file(".vgi", "scan.vgi")(tmp_path)
    text = writers.SIDE_FILES[".vgi"].replace("0.02 0.025 0.04", "20 25 40").replace("= mm", "= µm")
    path.write_bytes(text.replace("\n", " \r\n").encode(encoding))
    assert sf.read(path).voxel_size == EDGES


def test_the_user_picks_among_several_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", grey=VOLUME, mask=VOLUME > 70, names=np.array([{}], object))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["grey"], file["mask"] = VOLUME, VOLUME > 70
    for name in ("a.npz", "a.h5"):
        refused(tmp_path / name, "'grey', 'mask' with --dataset")
        refused(tmp_path / name, "holds no 'names'", dataset="names")
        assert sf.read(tmp_path / name, dataset="mask").array.dtype == bool


def test_time_series_colour_and_nan_are_named(tmp_path):
    with_nan = np.where(VOLUME > 100, np.nan, VOLUME)
    np.save(tmp_path / "nan.npy", with_nan)
    coloured = np.stack([VOLUME, VOLUME, VOLUME // 2], axis=-1)
    SimpleITK.WriteImage(
        SimpleITK.GetImageFromArray(coloured, isVector=True), str(tmp_path / "c.mha")
    )
    (tmp_path / "red").mkdir()
    writers.slices("{}.png", lambda plane: Image.fromarray(coloured[0]))(tmp_path / "red")
    cases = [
        (tmp_path / "nan.npy", "nan.npy' holds NaN"),
        (writers.nifti("nan.nii", volume=with_nan)(tmp_path)[0], "nan.nii' holds NaN"),
        (
            writers.nifti("t.nii", volume=np.stack([VOLUME] * 2))(tmp_path)[0],
            "t.nii' is a time series",
        ),
        (tmp_path / "c.mha", "c.mha' is a colour image"),
        (tmp_path / "red", "1.png' is a colour image"),
        (tmp_path / "red" / "proj_1.png", "proj_1.png' is a single slice"),
    ]
    for path, message in cases:
        refused(path, message, voxel_size=1)


@pytest.mark.parametrize("name", ["../escaped.tif", "/escaped.tif", "a\\..\\..\\escaped.tif"])
def test_a_zip_writes_nothing_outside_its_scratch_folder(tmp_path, monkeypatch, name):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(str(tmp_path) + name if name[0] == "/" else name, "text")
    refused(tmp_path / "a.zip", "points outside")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


def test_headers_that_claim_too_much_are_refused(tmp_path):
    mha, _ = writers.itk("a.mha")(tmp_path)
    mha.write_bytes(mha.read_bytes().replace(b"12 16 20", b"120000 160000 200000"))
    nrrd, _ = writers.nrrd_file("a.nrrd")(tmp_path)
    nrrd.write_bytes(nrrd.read_bytes().replace(b"12 16 20", b"120000 160000 200000"))
    isq, _ = writers.isq(tmp_path)
    isq.write_bytes(isq.read_bytes()[:44] + b"\xff\xff\xff\x7f" * 3 + isq.read_bytes()[56:])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (10**5,) * 3, "u2", chunks=(8, 8, 8))[0, 0, 0] = 1
    for path in (mha, nrrd, isq, tmp_path / "a.h5"):
        refused(path, "memory|truncated")
    for path in (mha, nrrd, isq):
        refused(path, "memory|truncated", crop="x=:4,y=:4,z=:4")


@st.composite
def mangled(draw, text):
    junk = st.sampled_from(
        ["", "-", "=", "[", "\n", "\0", ",", "0", "9" * 30, "e999", "nan", "é", " ", "/", ".."]
    )
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(junk | st.text(max_size=3)) + text[at + draw(st.integers(0, 4)) :]
    return text


@pytest.mark.parametrize("ending", [*writers.SIDE_FILES, ".log"])
def test_mangled_side_files_and_logs_give_a_scan_or_our_error(tmp_path, ending):
    if ending == ".log":
        path, target = writers.skyscan(tmp_path)[0], tmp_path / "rat_rec.log"
    else:
        path = target = writers.side_file(ending, "scan" + ending)(tmp_path)[0]

    @settings(derandomize=True, deadline=None, max_examples=150)
    @given(mangled(target.read_text("latin-1")))
    def check(text):
        target.write_text(text, "utf-8", "replace")
        try:
            scan = sf.read(path)
        except sf.InputError as error:
            assert "\n" not in str(error)
        else:
            assert (
                scan.voxel_size is None or 0 < min(scan.voxel_size) <= max(scan.voxel_size) < np.inf
            )

    check()


@pytest.mark.parametrize(
    ("name", "options", "shape", "voxel_size", "total"),
    [
        ("scans/rock_berea/berea.zip", "", [400] * 3, None, 13113886530),
        ("scans/rock_ketton/ketton.zip", "", [256] * 3, None, 3735450120),
        (
            "scans/castiron_ggg40/ggg40_100.raw",
            "--shape 100,100,100 --dtype uint8",
            [100] * 3,
            None,
            171175320,
        ),
        (
            "formats/raw/fibers_100x100x10.raw",
            "--shape 100,100,10 --dtype uint8",
            [100, 100, 10],
            None,
            13660605,
        ),
        ("formats/isq/test_isq_calibrated_binary_25.ISQ", "", [25] * 3, [0.06] * 3, 547),
        (
            "formats/isq/test_isq_calibrated_binary_25.ISQ",
            "--values hu",
            [25] * 3,
            [0.06] * 3,
            -15624453,
        ),
        ("formats/isq/test_isq_native_only_binary_25.ISQ", "", [25] * 3, [0.06] * 3, 547),
        (
            "formats/dicom/series_CT5N",
            "",
            [16, 16, 5],
            [0.488281, 0.488281, 2.5],
            1133400 - 1024 * 1280,
        ),
        (
            "formats/dicom/CT_small.dcm",
            "",
            [128, 128, 1],
            [0.661468, 0.661468, 5],
            14826310 - 2**24,
        ),
        (
            "formats/dicom/eCT_Supplemental.dcm",
            "",
            [512, 512, 2],
            [0.388672, 0.388672, 10],
            199249408 - 2**29,
        ),
        ("formats/tiff_slices_dxchange", "", [16, 8, 4], None, 512),
        ("formats/hdf5/reader.h5", "", [16, 8, 4], None, 512),
    ],
)
def test_public_samples_through_info(data, capsys, name, options, shape, voxel_size, total):
    main(["info", str(data / name), "--json", *options.split()])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["shape"], facts["voxel_size"], facts["sum"]) == (
        shape,
        pytest.approx(voxel_size),
        total,
    )


def test_the_public_series_with_a_gap_and_the_single_slice(data):
    refused(data / "formats/dicom/series_CT2", "gap between -99.48 and 103.02")
    refused(data / "formats/dicom/CT_small.dcm", "single slice")
