"""A file or folder is replaced whole or not at all, and keeps its permissions."""

import os
import stat
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from shapes import MATERIAL, solid_above_zero, sponge

import scanfem as sf
from scanfem.results.folder import writing, writing_file

resource = pytest.importorskip("resource")
ENDINGS = [".nii", ".nii.gz", ".nrrd", ".vti", ".tif", ".vtu", ".vtp", ".stl"]


@pytest.fixture(scope="module")
def result():
    return sf.simulate(solid_above_zero(sponge((10, 8, 8), seed=4) + 0.05), MATERIAL, cell_size=4)


@contextmanager
def disk_with_room_for(size):
    """No file can grow beyond that many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_leaves_the_earlier_export(result, tmp_path, ending):
    path = tmp_path / f"f{ending}"
    result.export(path, "stress")
    before, size = contents(tmp_path), path.stat().st_size
    for room in (0, 200, size // 2, size - 1):
        with pytest.raises(sf.InputError, match="free space") as error, disk_with_room_for(room):
            result.export(path, "stress", overwrite=True)
        assert "\n" not in str(error.value) and path.name in str(error.value)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("ending", "writer"),
    [
        (".nrrd", "nrrd.write"),
        (".tif", "tifffile.imwrite"),
        (".vtp", "scanfem.results.export.vtk_files._write"),
        (".stl", "scanfem.results.export.vtk_files._write"),
    ],
)
def test_a_writer_that_hides_its_failure_is_found_out(
    result, tmp_path, monkeypatch, ending, writer
):
    path = tmp_path / f"f{ending}"
    result.export(path)
    whole = path.read_bytes()

    def write_half(*_, **__):
        (folder,) = tmp_path.glob(".scanfem-unfinished-*")
        (folder / f"draft{ending}").write_bytes(whole[: len(whole) // 2])

    monkeypatch.setattr(writer, write_half)
    with pytest.raises(sf.InputError, match="read back"):
        result.export(path, overwrite=True)
    assert contents(tmp_path) == {path: whole}


def test_a_full_disk_leaves_the_earlier_result(result, tmp_path):
    result.save(tmp_path / "out", pictures=False)
    before = contents(tmp_path)
    with pytest.raises(sf.InputError, match="free space"), disk_with_room_for(2000):
        result.save(tmp_path / "out", overwrite=True, pictures=False)
    assert contents(tmp_path) == before


def test_a_picture_is_replaced_whole_or_not_at_all(result, tmp_path, monkeypatch):
    def draw_a_stump(folder):
        Image.fromarray(np.eye(64, dtype=np.uint8)).save(f"{folder}/0.png")
        os.truncate(f"{folder}/0.png", 60)

    monkeypatch.setattr("scanfem.view.picture.drawing.draw_in", draw_a_stump)
    (tmp_path / "a.png").write_bytes(b"earlier")
    with pytest.raises(sf.PictureError, match="room"):
        result.plot(screenshot=tmp_path / "a.png")
    assert contents(tmp_path) == {tmp_path / "a.png": b"earlier"}


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_pictures(result, tmp_path):
    result.save(tmp_path / "out")
    files = {"screenshot": tmp_path / "a.png", "animation": tmp_path / "a.gif"}
    result.plot(**files)
    before = contents(tmp_path)
    for option, path in files.items():
        room = path.stat().st_size // 2
        with pytest.raises(sf.ScanfemError, match=r"room|free space"), disk_with_room_for(room):
            result.plot(**{option: path})
    room = (tmp_path / "out/surface.vtp").stat().st_size - 1
    with pytest.raises(sf.InputError, match="free space"), disk_with_room_for(room):
        result.save(tmp_path / "out", overwrite=True)
    assert contents(tmp_path) == before


def another_group():
    groups = [os.getgid() + 1] if os.getuid() == 0 else os.getgroups()
    return max(groups, key=lambda group: group != os.getgid(), default=os.getgid())


@pytest.mark.parametrize("wanted", [0o700, 0o2770])
def test_overwriting_keeps_modes_and_groups(result, tmp_path, wanted):
    folder, group = tmp_path / "out", another_group()
    result.save(folder, pictures=False)
    result.export(folder / "f.stl")
    modes = {folder: wanted, folder / "result.json": 0o600, folder / "f.stl": 0o640}
    for path, bits in modes.items():
        os.chown(path, -1, group)
        path.chmod(bits)
    result.save(folder, overwrite=True, pictures=False)
    result.export(folder / "f.stl", overwrite=True)
    assert {path: mode(path) for path in modes} == modes
    assert {path.stat().st_gid for path in modes} == {group}


def test_new_files_follow_the_umask_and_drafts_are_private(tmp_path):
    earlier = os.umask(0o022)
    try:
        with (
            writing(tmp_path / "out", False) as scratch,
            writing_file(tmp_path / "f", False) as new,
        ):
            for path in (scratch / "result.json", new):
                path.write_text("secret")
            assert [mode(path) for path in tmp_path.iterdir()] == [0o700, 0o700]
    finally:
        os.umask(earlier)
    assert {path.name: mode(path) for path in tmp_path.iterdir()} == {"out": 0o755, "f": 0o644}


def test_an_export_follows_a_link(result, tmp_path):
    (tmp_path / "real").write_text("earlier")
    (tmp_path / "f.stl").symlink_to("real")
    result.export(tmp_path / "f.stl", overwrite=True)
    assert (tmp_path / "f.stl").is_symlink()
    assert (tmp_path / "real").read_bytes().startswith(b"scanfem")


@pytest.mark.parametrize("share", [1, 0.9, 0])
@pytest.mark.parametrize(
    "names", [("result.json", "solution.npz"), ("solution.npz", "result.json")]
)
def test_a_result_that_lost_a_file_can_be_replaced(result, tmp_path, names, share):
    folder = tmp_path / "out"
    lost, left = (folder / name for name in names)
    result.save(folder, pictures=False)
    lost.unlink()
    os.truncate(left, int(share * left.stat().st_size))
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(sf.InputError, match="--overwrite"):
        result.save(folder, pictures=False)
    result.save(folder, overwrite=True, pictures=False)
    assert sf.load(folder).stiffness == result.stiffness
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["result.json", "solution.npz"])
def test_another_programs_file_of_the_same_name_stays(result, tmp_path, name):
    (tmp_path / name).write_text('{"loss": 0.1}')
    with pytest.raises(sf.InputError, match="no result"):
        result.save(tmp_path, overwrite=True, pictures=False)
    assert contents(tmp_path) == {tmp_path / name: b'{"loss": 0.1}'}
