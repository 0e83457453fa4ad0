"""Preparation and the three ready tests, against closed forms, invariants and other solvers."""

import json

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from shapes import ROOT

import scanfem as sf
from scanfem.cli.main import main

pytestmark = pytest.mark.slow

SAMPLES = ROOT / "data_samples"
BONES = SAMPLES / "bones"
SPINE, HIP = (sf.Material(modulus_law=law, calibration=(1, 0)) for law in ("spine", "hip"))
FALL = sf.StandardTest("sideways-fall")


def centres(shape):
    """[z, y, x, 3], from the box's middle."""
    return np.stack(np.indices(shape)[::-1], axis=-1) + 0.5 - np.array(shape[::-1]) / 2


def grey(depths):
    return sf.segment(sf.Scan(np.clip(depths, -2, 2), 1), 0, 0)


def turned(scan, degrees, order):
    """As if it had lain otherwise in the scanner; with no degrees, its mirror image."""
    if degrees is None:
        return sf.Scan(scan.array[:, :, ::-1], scan.voxel_size)
    edges, shape = np.array(scan.voxel_size[::-1]), np.array(scan.array.shape)
    matrix = Rotation.from_rotvec(degrees, degrees=True).as_matrix() * edges / edges[:, None]
    larger = (1.3 * shape).astype(int)
    offset = (shape - 1) / 2 - matrix @ (larger - 1) / 2
    array = ndimage.affine_transform(
        scan.array, matrix, offset, tuple(larger), order=order, mode="grid-constant"
    )
    return sf.Scan(array, scan.voxel_size)


@pytest.mark.parametrize("method", ["immersed", "voxel"])
@pytest.mark.parametrize(
    "material",
    [sf.Material(1000), sf.Material(5000, modulus_law="power", law_reference=5, law_exponent=1)],
    ids=["uniform", "law"],
)
def test_caps_are_in_series(material, method, tmp_path):
    solid = sf.segment(sf.Scan(np.ones((20, 4, 4)), 1), "none")
    sf.simulate(solid, material, sf.StandardTest("confined"), caps="3mm", method=method).save(
        tmp_path
    )
    result = sf.load(tmp_path)
    assert result.stiffness == pytest.approx(16 * 0.7 / 0.52 / (20 / 1000 + 6 / 2500), rel=0.012)
    strain = -0.26 / (20 + 6 * 0.4)
    assert result.strain([2, 2, 10])[2] == pytest.approx(strain, rel=0.012)
    assert result.strain([2, 2, -2])[2] == pytest.approx(0.4 * strain, rel=0.05)
    assert result.statistics["min_principal_strain"]["p50"] == pytest.approx(strain, rel=0.012)
    assert result.statistics["min_principal_strain"]["p95"] < 0.8 * strain  # with no caps
    assert (tmp_path / "setup.png").exists()


@pytest.mark.parametrize("preparation", [{"align": "auto"}, {"rotate": (25, 0, 0)}])
@pytest.mark.parametrize("is_segmented", [False, True])
def test_a_slanted_rod_is_turned_upright_and_keeps_its_place(preparation, is_segmented, tmp_path):
    points, axis = (
        centres((60, 44, 22)),
        np.array([0, np.sin(np.radians(25)), np.cos(np.radians(25))]),
    )
    depths = np.minimum(
        8 - np.linalg.norm(np.cross(points, axis), axis=-1), 25 - abs(points @ axis)
    )
    solid = sf.segment(sf.Scan(depths > 0, 1)) if is_segmented else grey(depths)
    result = sf.simulate(solid, sf.Material(1000), sf.StandardTest("uniaxial"), **preparation)
    assert result.stiffness * result.size[2] == pytest.approx(1000 * np.pi * 64, rel=0.02)
    assert result.size[2] == pytest.approx(50, abs=2.5)
    stresses = result.von_mises(np.array([11, 22, 30]) + np.outer([-22, 0, 22, 27], axis))
    np.testing.assert_allclose(stresses, [10, 10, 10, np.nan], rtol=0.03)
    result.export(tmp_path / "a.nii.gz")
    export = nibabel.load(tmp_path / "a.nii.gz")
    middle = np.argwhere(export.get_fdata() > 0).mean(axis=0)
    np.testing.assert_allclose(export.affine[:3] @ [*middle, 1], [-11, -22, 30], atol=0.6)  # RAS


def test_quarter_turns_resample_nothing():
    solid = sf.segment(sf.read(SAMPLES / "trabecular_bone.tif", crop="x=0:30,y=0:44,z=0:40"))
    plain = sf.simulate(solid, sf.Material(1000), sf.StandardTest(axis="x"), method="voxel")
    turned = sf.simulate(solid, sf.Material(1000), rotate=(0, 90, 0), method="voxel")
    assert turned.stiffness == pytest.approx(plain.stiffness, rel=1e-5)


def tube(length, outer=(7, 7), wall=3):
    x, y, _ = np.moveaxis(centres((length, 18, 24)), -1, 0)
    inner = np.subtract(outer, wall)
    return grey(
        np.minimum(
            7 - 7 * np.hypot(x / outer[0], y / outer[1]),
            4 * np.hypot(x / inner[0], y / inner[1]) - 4,
        )
    )


@pytest.mark.parametrize("span", [140, 200])
def test_a_tube_in_three_point_bending(span):
    """Timoshenko's beam, with Cowper's coefficient."""
    result = sf.simulate(
        tube(200), sf.Material(1e4), sf.StandardTest("three-point-bending", span=span)
    )
    area, moment, m = np.pi * 33, np.pi / 4 * (7**4 - 4**4), (4 / 7) ** 2
    cowper = 7.8 * (1 + m) ** 2 / (8.8 * (1 + m) ** 2 + 23.6 * m)
    compliance = span**3 / (48e4 * moment) + span * 2.6 / (4e4 * cowper * area)
    assert result.stiffness == pytest.approx(1 / compliance, rel=0.02)
    stress = result.applied_force * span / 8 * 6 / moment
    assert result.stress([18, 9, 100 + span / 4])[2] == pytest.approx(stress, rel=0.02)


def test_bending_follows_its_direction_and_reaches_the_plastic_moment():
    beam = sf.segment(sf.Scan(np.ones((4, 8, 90), bool), 1))
    for direction, width, depth in ((0, 4, 8), (90, 8, 4)):
        test = sf.StandardTest("three-point-bending", "x", span=80, direction=direction)
        result = sf.simulate(beam, sf.Material(1e4, yield_stress=50), test, cell_size=1)
        compliance = 80**3 / (4e4 * width * depth**3) + 80 * 2.6 * 1.18 / (4e4 * 32)
        assert result.stiffness == pytest.approx(1 / compliance, rel=0.02)
        # The hinge is a little stronger than a beam's, as the moment falls away beside it.
        assert 1 < result.strength / (50 * width * depth**2 / 80) < 1.12 and not result.collapsed


def test_a_cylinder_as_a_vertebra():
    """With PMMA's own constants it is one bar. Its bonded foot and its caps' rims stiffen it."""
    points, axis = centres((44, 50, 50)), np.array([0.6, 0, 0.8])
    body = (np.linalg.norm(np.cross(points, axis), axis=-1) < 14) & (abs(points @ axis) < 11)
    material, test = sf.Material(2500, yield_stress=20), sf.StandardTest("vertebra", caps=3)
    result = sf.simulate(sf.segment(sf.Scan(body, 1)), sf.Material(2500), test)
    assert result.height == pytest.approx(28, abs=1.1)
    assert result.stiffness * result.height / (2500 * np.pi * 14**2) == pytest.approx(
        1.025, abs=0.025
    )
    assert result.strength == pytest.approx(0.0068 * result.stiffness * result.height)
    plastic = sf.simulate(sf.segment(sf.Scan(body, 1)), material, test, cell_size=2)
    assert (
        plastic.strength
        == -plastic.load_curve["load"][-1]
        == pytest.approx(20 * np.pi * 14**2, rel=0.1)
    )


def real(data, name):
    return [sf.read(data / f"scans/{name}_qct/{each}.nii.gz") for each in ("density", "labels")]


@pytest.mark.parametrize(
    ("name", "labels", "material", "test", "reference", "error"),
    [
        (
            "vertebra",
            "1-4",
            SPINE,
            sf.StandardTest("vertebra", body_labels=(1, 2), caps=3),
            10_547,
            0.1,
        ),
        ("femur", "2", HIP, FALL, 1602, 0.15),
    ],
    ids=["vertebra", "femur"],
)
def test_real_bones_however_they_lie(data, name, labels, material, test, reference, error):
    def stiffness(density, mask, **options):
        return sf.simulate(
            sf.segment(density, mask=mask, mask_labels=labels), material, test, **options
        ).stiffness

    density, mask = real(data, name)
    assert stiffness(density, mask) == pytest.approx(reference, rel=error)
    upright = stiffness(density, mask, cell_size=3)
    for degrees in (None, (20, 0, 0), (0, 20, 0), (0, 0, 20), (11, -12, 11.6)):
        found = stiffness(turned(density, degrees, 3), turned(mask, degrees, 0), cell_size=3)
        assert found == pytest.approx(upright, rel=0.03), degrees


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_the_prepared_femur_against_ogo_and_parosol(data, method):
    scan = sf.read(data / "scans/femur_qct/moduli.nii.gz")
    loads = [
        sf.Load(face="y-", hold="y"),
        sf.Load(name="head", face="y+", move={"y": -3.52}),
        sf.Load(plane=((26, 31, 1.6), (0, 0.39, -1)), hold="xz"),
    ]
    solid = sf.segment(sf.Scan(scan.array, 1))
    result = sf.simulate(solid, sf.Material(modulus_law="identity"), loads, method=method)
    assert result.regions["head"]["force"][1] / -3.52 == pytest.approx(1602, rel=0.03)


def test_the_labels_shares_at_each_end(data):
    """A stiff pillar that ends half way up bears much of the load below, and none above."""
    labels = np.ones((24, 8, 8), np.uint8)
    labels[:12, :, :4], materials = 2, {1: sf.Material(1000, 0), 2: sf.Material(3000, 0)}
    for method in ("immersed", "voxel"):
        result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, method=method)
        assert result.phases["2"]["load_share_far"] == 0
        assert 0.6 < result.phases["2"]["load_share_near"] < 0.75
    tibia = sf.segment(sf.read(data / "scans/tibia_hrpqct/labels.nii.gz"))
    materials = dict.fromkeys((100, 127), sf.Material(8748))
    smooth, voxels = (sf.simulate(tibia, materials, method=m) for m in ("immersed", "voxel"))
    assert voxels.stiffness == pytest.approx(16_436.4, rel=1e-3)
    assert smooth.phases["127"] == pytest.approx(voxels.phases["127"], abs=0.02)


def test_doubtful_bones_are_named(tmp_path):
    def doubts(image, test):
        return " ".join(
            sf.draw_setup(
                sf.segment(sf.Scan(image, 1.5)), sf.Material(1000), test, tmp_path / "a.png"
            )
        )

    femur, vertebra = (
        sf.read(BONES / f"{name}_labels.tif").array for name in ("femur", "vertebra")
    )
    assert not doubts(femur, FALL)
    assert "too short" in doubts(femur[18:], FALL)
    assert "elsewhere than at its shaft" in doubts(femur[:, :, 6:], FALL)
    assert "include the arch" in doubts(vertebra > 0, sf.StandardTest("vertebra"))
    assert "border cuts" in doubts(vertebra[14:] == 1, sf.StandardTest("vertebra"))
    assert "axis is in doubt" in doubts(np.ones((9, 9, 9), bool), sf.StandardTest(align="auto"))
    for image, test, message in (
        (vertebra > 0, FALL, "No femoral head"),
        (np.vstack([vertebra == 1] * 2), sf.StandardTest("vertebra"), "several pieces"),
        (femur, sf.StandardTest("three-point-bending", span=500), "does not fit"),
        (femur, sf.StandardTest("three-point-bending"), "give --span"),
    ):
        with pytest.raises(sf.InputError, match=message):
            doubts(image, test)


def test_a_phantom_gives_its_line(capsys):
    scan, phantom = str(BONES / "vertebra.tif"), str(BONES / "vertebra_phantom.tif")
    main(["calibrate", scan, "--phantom", phantom, "--densities", "0,100,200"])
    assert capsys.readouterr().out.startswith("--calibration 0.8,4\n")
    for densities, message in (("0,100", "2 densities"), ("200,100,0", "not brighter")):
        with pytest.raises(sf.InputError, match=message):
            sf.calibrate(sf.read(scan), phantom, densities)


@pytest.mark.parametrize("more", [[], ["--method", "voxel"], ["--modulus-law", "grey"]], ids=str)
def test_a_shared_copy_has_no_grey_values_and_no_names(more, tmp_path):
    scan = sf.read(SAMPLES / "cast_part.tif", crop="z=0:24").array.copy()
    scan[:, :4, :4] = np.random.default_rng(0).integers(0, 60, (24, 4, 4))  # in the void
    (folder := tmp_path / "Doe^Jane").mkdir()
    np.save(folder / "scan.npy", scan)
    np.save(folder / "mask.npy", 1 + (np.indices(scan.shape)[0] > 5))  # it draws a warning
    words = [
        "run",
        str(folder / "scan.npy"),
        "--mask",
        str(folder / "mask.npy"),
        "--voxel-size",
        "1",
    ]
    main(
        [
            *words,
            "--youngs-modulus",
            "1000",
            "--cell-size",
            "3",
            *more,
            "-o",
            str(tmp_path / "a"),
            "--no-pictures",
            "--quiet",
        ]
    )
    main(["share", str(tmp_path / "a"), "-o", str(tmp_path / "b")])
    with pytest.raises(sf.InputError, match="replace the result itself"):
        sf.load(tmp_path / "a").share(tmp_path / "a", overwrite=True)
    assert b"Jane" in (tmp_path / "a/result.json").read_bytes()
    assert not [path for path in (tmp_path / "b").iterdir() if b"Jane" in path.read_bytes()]
    original = sf.load(tmp_path / "a")
    assert json.loads((tmp_path / "b/result.json").read_text())["stiffness"] == original.stiffness
    if "grey" in more:
        assert not (tmp_path / "b/solution.npz").exists()
        return
    with np.load(tmp_path / "b/solution.npz") as arrays:
        assert (
            np.ptp(1.0 * arrays["image"][:, :4, :4]) == 0 and abs(1.0 * arrays["image"]).max() <= 1
        )
    points = np.random.default_rng(0).random((500, 3)) * original.size
    np.testing.assert_allclose(sf.load(tmp_path / "b").stress(points), original.stress(points))


def test_a_turn_about_the_load_keeps_every_piece():
    x, y, _ = np.moveaxis(centres((16, 16, 36)), -1, 0)
    pillars = grey(np.maximum(5 - np.hypot(x + 9, y), 4 - np.hypot(x - 9, y)))
    result = sf.simulate(pillars, sf.Material(1000, 0), rotate=(0, 0, 10), cell_size=2)
    assert result.stiffness == pytest.approx(1000 * np.pi * (25 + 16) / result.size[2], rel=0.02)
    capped = sf.simulate(pillars, sf.Material(1000), caps=1, cell_size=2)
    assert not capped.warnings and capped.phases is None


def test_an_aligned_shaft_is_measured_across_its_own_axis():
    points, along = centres((60, 24, 50)), np.array([np.sin(0.4), 0, np.cos(0.4)])
    heights = points @ along
    radii = np.linalg.norm(points - heights[..., None] * along, axis=-1)
    rod = grey(np.minimum(6 - radii, 26 - abs(heights)))
    assert rod.morphometry()["section_tilt"] == pytest.approx(np.degrees(0.4), abs=2)
    found = sf.simulate(rod, sf.Material(1000), align="auto", morphometry=True, cell_size=3)
    for name in ("i_max", "i_min"):
        assert found.morphometry[name] == pytest.approx(np.pi * 6**4 / 4, rel=0.05)


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_a_shared_copy_has_no_labels_from_outside_the_mask(method, tmp_path):
    labels = np.random.default_rng(0).integers(1, 3, (8, 8, 30))
    labels[:, :, :14] = 1 + (np.arange(14) > 3)
    mask = np.indices(labels.shape)[2] < 8
    solid = sf.segment(sf.Scan(labels, 1), mask=mask)
    result = sf.simulate(solid, {1: sf.Material(1000), 2: sf.Material(2000)}, method=method)
    result.share(tmp_path, pictures=False)
    with np.load(tmp_path / "solution.npz") as arrays:
        assert np.ptp(arrays["medium_phases"][:, :, 14:]) == 0
    np.testing.assert_allclose(sf.load(tmp_path).stress([7, 4, 4]), result.stress([7, 4, 4]))


def test_a_coarse_femur_equals_its_mirror_images():
    scan, labels = (sf.read(BONES / f"femur{name}.tif") for name in ("", "_labels"))
    found = []
    for axes in ((), 0, 1, 2):
        density, mask = (np.flip(each.array, axes).copy() for each in (scan, labels))
        bone = sf.segment(sf.Scan(density, scan.voxel_size), mask=mask)
        found.append(sf.simulate(bone, HIP, FALL, method="voxel").stiffness)
    assert found == pytest.approx([found[0]] * 4, rel=0.01)
