"""STL files as solids."""

import numpy as np
import pytest
import pyvista as pv

import scanfem as sf


def saved(mesh, folder, binary=True):
    mesh.triangulate().save(path := folder / "part.stl", binary=binary)
    return path


@pytest.mark.kernels
@pytest.mark.parametrize("binary", [True, False])
def test_a_sphere_has_its_own_distances_in_its_own_place(binary, tmp_path):
    ball = pv.Sphere(radius=3, center=(10, -5, 2), theta_resolution=90, phi_resolution=90)
    scan = sf.read(saved(ball, tmp_path, binary), 0.25)
    points = scan.origin + np.indices(scan.array.shape)[::-1].T * scan.voxel_size
    exact = 3 - np.linalg.norm(points - (10, -5, 2), axis=-1).T
    np.testing.assert_allclose(scan.array, np.clip(exact, -0.5, 0.5), atol=0.004)
    assert scan.shape == (26, 26, 26) and "has no unit" in scan.warnings[0]
    part = sf.read(tmp_path / "part.stl", 0.25, crop="x=9:20,z=3:8")
    np.testing.assert_allclose(part.array, scan.array[3:8, :, 9:20], atol=1e-6)


def test_a_rod_in_inches_ends_on_the_plates(tmp_path):
    rod = pv.Cylinder(direction=(0, 0, 1), radius=0.1, height=0.31, resolution=200)
    scan = sf.read(saved(rod, tmp_path), "0.25mm", stl_unit="in")
    result = sf.simulate(sf.segment(scan), sf.Material(1000), sf.StandardTest("uniaxial"))
    assert result.stiffness == pytest.approx(1000 * np.pi * 2.54**2 / 7.874, rel=0.003)
    assert result.warnings == []
    again = sf.read(scan.source, result.settings["voxel_size"], stl_unit="in")
    assert np.array_equal(again.array, scan.array)


def test_a_cavity_is_void_and_overlapping_shells_are_one(tmp_path):
    cavity = pv.Box((1, 3, 1, 3, 1, 3)).triangulate()
    cavity = pv.PolyData.from_regular_faces(cavity.points, cavity.regular_faces[:, ::-1])
    shells = pv.Box((0, 4, 0, 4, 0, 4)).triangulate().append_polydata(cavity)
    shells = shells.append_polydata(pv.Box((3.5, 6, 1, 3, 1, 3)).triangulate())
    solid = sf.segment(sf.read(saved(shells, tmp_path), 0.1))
    assert solid.volume() == pytest.approx(64 - 8 + 8, rel=0.005)


def test_a_wall_that_is_too_thin_draws_a_warning(tmp_path):
    sheet = pv.Box((0, 10, 0, 10, 0, 0.3)).rotate_x(30)
    assert "in volume" in " ".join(sf.read(saved(sheet, tmp_path), 1).warnings)


@pytest.mark.parametrize(
    ("change", "voxel_size", "message"),
    [
        (lambda data: data, None, "give a --voxel-size"),
        (lambda data: data[:-30], 1, "truncated"),
        (lambda data: data[:80] + (11).to_bytes(4, "little") + data[84:-50], 1, "no closed"),
        (lambda data: b"solid a\nvertex 1 2 x\nendsolid", 1, "not three points"),
        (lambda data: b"solid a\nendsolid", 1, "no facets"),
    ],
)
def test_what_is_refused(change, voxel_size, message, tmp_path):
    path = saved(pv.Box(), tmp_path)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(sf.InputError, match=message):
        sf.read(path, voxel_size)


def test_shells_that_touch_on_voxel_centres_carry_the_load(tmp_path):
    boxes = [pv.Box((0, 16, 0, 16, *ends)).triangulate() for ends in ((0, 10.5), (10.5, 21))]
    scan = sf.read(saved(boxes[0].append_polydata(boxes[1]), tmp_path), 1, stl_unit="mm")
    result = sf.simulate(sf.segment(scan), sf.Material(1000), sf.StandardTest("uniaxial"))
    assert result.apparent_modulus == pytest.approx(1000, rel=1e-3)
    assert "shells touch" in " ".join(result.warnings)
