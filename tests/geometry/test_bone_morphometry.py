"""Bone morphometry on shapes whose measures are known."""

import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import scanfem as sf
from scanfem.api.solid import domain_of
from scanfem.cli.main import main
from scanfem.geometry.morphometry.measures import bone_measures

pytestmark = pytest.mark.slow

SLANT = np.array([2, 3, 6]) / 7
# The distance from each one's middle.
SHAPES = {
    "plate": lambda p: abs(p[..., 2]),
    "slanted plate": lambda p: abs(p @ SLANT),
    "rod": lambda p: np.hypot(p[..., 0], p[..., 1]),
    "slanted rod": lambda p: np.linalg.norm(np.cross(p, SLANT), axis=-1),
    "sphere": lambda p: np.linalg.norm(p, axis=-1),
}


def points_in(size, edges=(1, 1, 1), shift=(0, 0, 0)):
    """From the box's middle."""
    axes = [np.arange(h / 2, size, h) - size / 2 - s for h, s in zip(edges, shift, strict=True)]
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)


def measures(image, edges=1, **options):
    return bone_measures(domain_of(sf.segment(sf.Scan(image, edges), **options)).solid)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("thickness", [6, 7, 10, 15])
@pytest.mark.parametrize("shift", [(0, 0, 0), (0.5, 0.5, 0.5), (0.2, 0.35, 0.1)])
@pytest.mark.parametrize("kind", ["grey", "two-valued", "long voxels"])
def test_thickness(shape, thickness, shift, kind, request):
    edges = (0.5, 0.8, 1) if kind == "long voxels" else (1, 1, 1)
    depths = thickness / 2 - SHAPES[shape](points_in(40, edges, shift))
    if kind == "grey":
        found = measures(np.clip(depths, -2, 2), edges, threshold=0, smooth=0)
    else:
        found = measures(depths > 0, edges)
        # A shape along the grid is rounded to whole voxels, which are all that can be measured.
        counts = (depths > 0).sum() * np.prod(edges), (depths[0] > 0).sum() * edges[0] * edges[1]
        voxels = {
            "plate": counts[0] / 1600,
            "rod": np.sqrt(4 * counts[1] / np.pi),
            "sphere": np.cbrt(6 * counts[0] / np.pi),
        }
        thickness = voxels.get(shape, thickness)
    # The thinnest of those rods and spheres are nearly square, and hold a smaller sphere.
    is_angular = kind != "grey" and shape in ("rod", "sphere") and thickness < 8
    if (kind, shape, round(thickness), shift) == ("two-valued", "rod", 15, (0, 0, 0)):
        request.applymarker(
            pytest.mark.xfail(reason="Its flat sides make it 5.2 % thin.", strict=True)
        )
    assert found["tb_th"] == pytest.approx(thickness, rel=0.09 if is_angular else 0.05)


def test_parallel_plates_in_a_mask():
    points = points_in(90, (0.5, 0.5, 0.5))[::2, 45:135, 45:135]
    plates, mask = (
        abs(points[..., 2] % 15 - 7.5) > 4.5,
        np.hypot(points[..., 0], points[..., 1]) < 20,
    )
    found = measures(plates, (0.05, 0.05, 0.1), mask=mask)
    assert found["bv_tv"] == pytest.approx(0.4) and found["degree_of_anisotropy"] is None
    assert [found["tb_th"], found["tb_sp"]] == pytest.approx([0.6, 0.9], rel=0.05)
    assert measures(plates, (0.05, 0.05, 0.1))["tb_n"] == pytest.approx(1 / 1.5, rel=0.05)
    # The mask's wall leaves corners, 15 % of the volume, that hold spheres about half as large.
    assert found["tb_n"] == pytest.approx(1 / 1.5 / (1 - 0.15 / 2), rel=0.05)


@pytest.mark.parametrize("nodes", [2, 3, 5])
def test_a_lattices_euler_number_is_its_nodes_less_its_struts(nodes):
    near = (np.indices((10 * nodes - 6,) * 3) % 10 < 4).sum(axis=0) >= 2
    lattice = np.pad(near, 3)
    lattice[4, 4, 4], lattice[0, 0, 0] = False, True  # a cavity and a loose piece do not count
    found, euler = measures(lattice, 0.1), nodes**3 - 3 * nodes**2 * (nodes - 1)
    assert found["euler_number"] == euler
    assert found["conn_d"] == pytest.approx((1 - euler) / (lattice.size * 1e-3))


@pytest.mark.parametrize("stretch", [1, 1.5, 2.5])
def test_the_anisotropy_of_a_stretched_structure_is_its_stretch(stretch):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(90, 90, 90)), 2.5)
    assert measures(noise > 0, (1, stretch, 1))["degree_of_anisotropy"] == pytest.approx(
        stretch, rel=0.05
    )


def test_a_shafts_sections_from_the_command_line_and_in_a_batch(tmp_path, capsys):
    x, y, _ = np.moveaxis(points_in(60)[:6], -1, 0)
    u, v = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
    np.save(tmp_path / "a.npy", (np.hypot(u / 26, v / 18) < 1) & (np.hypot(u / 18, v / 10) > 1))
    main(["morphometry", str(tmp_path / "a.npy"), "--voxel-size", "1", "--json"])
    found = json.loads(capsys.readouterr().out)
    expected = {
        "section_area": np.pi * (26 * 18 - 18 * 10),
        "i_max": np.pi / 4 * (26**3 * 18 - 18**3 * 10),
        "i_min": np.pi / 4 * (26 * 18**3 - 18 * 10**3),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.015)
    study = 'scans = ["a.npy"]\n[settings]\nvoxel_size = 1\nyoungs_modulus = 1\nmorphometry = true'
    (tmp_path / "study.toml").write_text(study)
    (row,) = sf.run_batch(tmp_path / "study.toml", tmp_path / "out", pictures=False, workers=1)
    assert row["tb_th"] == pytest.approx(8, rel=0.05) and row["i_max"] == pytest.approx(
        found["i_max"]
    )
