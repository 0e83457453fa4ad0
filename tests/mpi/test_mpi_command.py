"""`scanfem run --mpi`: what it prints and writes, and how it fails."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
import pyvista
from jobs import SPONGE
from launching import mpiexec, succeed

import scanfem as sf
from scanfem.cli.main import main
from scanfem.results import storage

pytestmark = pytest.mark.slow

OPTIONS = ["--voxel-size", "1", "--youngs-modulus", "1000", "--cell-size", "2", "--quiet"]
OPTIONS += ["--threshold", "100", "--tolerance", "1e-6"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments of a run, whose result is in `serial` and in `parts` beside its scan."""
    folder = tmp_path_factory.mktemp("job")
    np.save(folder / "scan.npy", SPONGE)
    words = ["run", str(folder / "scan.npy"), *OPTIONS]
    main([*words, "-o", str(folder / "serial"), "--no-pictures"])
    done = succeed(4, "-m", "scanfem", *words, "--mpi", "-o", folder / "parts")
    assert done.stdout.count("Stiffness") == done.stdout.count("Saved in") == 1
    return words, folder


def one_error(done, status):
    assert done.returncode == status and "Traceback" not in done.stderr
    (line,) = done.stderr.splitlines()
    return line


def with_a_fault(code, words, folder):
    """Three ranks, of which the second runs `code` first."""
    script = "import os, resource, signal, sys\nimport scanfem.analyses.driver as driver\n"
    script += f"if os.environ['PMI_RANK'] == '1':\n    {code}\n"
    script += "from scanfem.cli.main import main\nmain()"
    return mpiexec(3, "-c", script, *words, "--mpi", "-o", folder, "--overwrite", timeout=200)


def test_one_process_zooms_exports_and_draws_the_parts(job, tmp_path):
    serial, parts = (sf.load(job[1] / name) for name in ("serial", "parts"))
    assert parts.zoom().peak["von_mises"] == pytest.approx(serial.zoom().peak["von_mises"], 1e-3)
    for name in ("serial", "parts"):
        main(["export", str(job[1] / name), str(tmp_path / f"{name}.vti")])
    ours, theirs = (pyvista.read(tmp_path / f"{name}.vti") for name in ("parts", "serial"))
    np.testing.assert_allclose(ours["von_mises"], theirs["von_mises"], atol=1e-2)
    assert parts.surface().area == pytest.approx(serial.surface().area)
    main(["view", str(job[1] / "parts"), "--screenshot", str(tmp_path / "view.png")])
    parts.save(tmp_path / "whole")
    assert (tmp_path / "whole/stress.png").exists() and (tmp_path / "view.png").exists()
    assert sf.load(tmp_path / "whole").stiffness == parts.stiffness


def test_a_point_needs_only_the_parts_near_it(job, monkeypatch):
    result, loaded, read = sf.load(job[1] / "parts"), [], storage.read_arrays
    monkeypatch.setattr(storage, "read_arrays", lambda path: loaded.append(path) or read(path))
    result.stress([6, 5, 0.1])
    assert 0 < len(loaded) <= 2


@pytest.mark.parametrize("damage", ["missing", "swapped", "cut short"])
def test_a_damaged_part_is_refused(job, tmp_path, damage):
    parts = shutil.copytree(job[1] / "parts", tmp_path / "copy") / "solution_parts"
    if damage == "missing":
        (parts / "00002.npz").unlink()
    elif damage == "swapped":
        shutil.copy(parts / "00001.npz", parts / "00002.npz")
    else:
        (parts / "00002.npz").write_bytes((parts / "00002.npz").read_bytes()[:-200])
    with pytest.raises(sf.InputError, match=r"incomplete or damaged \(solution_parts/00002"):
        sf.load(tmp_path / "copy")


def test_fewer_ranks_replace_all_parts(job, tmp_path):
    folder = shutil.copytree(job[1] / "parts", tmp_path / "out")
    words = ["-m", "scanfem", *job[0], "--mpi", "-o", folder]
    assert "already holds a result" in one_error(mpiexec(2, *words), 2)
    succeed(2, *words, "--overwrite")
    assert len(list((folder / "solution_parts").iterdir())) == sf.load(folder).ranks == 2
    sf.load(folder).save(folder, overwrite=True, pictures=False)
    assert not (folder / "solution_parts").exists() and sf.load(folder).stress([6, 5, 3]).shape


def test_mpiexec_without_the_flag_solves_nothing(job, tmp_path):
    done = mpiexec(3, "-m", "scanfem", *job[0], "-o", tmp_path / "out")
    assert "add --mpi" in one_error(done, 2) and not list(tmp_path.iterdir())


def test_the_flag_without_the_extra_names_it(job, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(SystemExit, match="2"):
        main([*job[0], "--mpi", "-o", str(tmp_path)])
    assert "pip install 'scanfem[mpi]'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message", "status"),
    [
        (["--poisson-ratio", "0.7"], "Poisson ratio cannot be", 2),
        (["--threshold", "255"], "no solid|No voxel", 2),
        (["--solver", "direct"], "one process only", 2),
        (["--max-iterations", "1"], "did not converge", 3),
    ],
)
def test_an_error_of_all_ranks_is_told_once(job, tmp_path, options, message, status):
    done = mpiexec(3, "-m", "scanfem", *job[0], *options, "--mpi", "-o", tmp_path / "out")
    assert re.search(message, one_error(done, status)) and not list(tmp_path.iterdir())


def test_a_job_that_is_too_large_is_told_its_nodes(tmp_path):
    np.save(tmp_path / "scan.npy", np.ones((600, 100, 100), bool))
    words = ["-m", "scanfem", "run", tmp_path / "scan.npy", *OPTIONS[:4], "--cell-size", "1"]
    done = mpiexec(2, *words, "--quiet", "--mpi", "--max-memory", "1GB", "-o", tmp_path / "out")
    assert re.search(r"Each rank .* use \d+ such nodes with 2 ranks", one_error(done, 2))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("driver.solve_model = lambda *_: os.kill(os.getpid(), signal.SIGKILL)", None),
        ("driver.solve_model = lambda *_: bytearray(1 << 60)", "memory ran out"),
        (
            "driver.morphometry = lambda m, own=driver.morphometry: "
            "resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)) or own(m)",
            "check the free space",
        ),
        (
            "import scanfem.runtime.mpi as mpi, types, numpy; mpi.np = "
            "types.SimpleNamespace(**vars(numpy)); "
            "mpi.np.empty = lambda n, t=float: numpy.empty(1 << 60 if t == numpy.uint8 and n > "
            "900 else n, t)",
            "memory ran out",
        ),
    ],
    ids=["killed", "no memory", "full disk", "no room for a message"],
)
def test_one_failing_rank_ends_all_and_keeps_the_earlier_result(job, tmp_path, code, message):
    folder = shutil.copytree(job[1] / "serial", tmp_path / "out")
    done = with_a_fault(code, job[0], folder)
    assert done.returncode and "Saved" not in done.stdout
    assert message is None or message in one_error(done, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert json.loads((folder / "result.json").read_text())["ranks"] == sf.load(folder).ranks == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("sf.simulate(solid, sf.Material(1000 + comm.rank), comm=comm)", "differ in their youngs"),
        ("comm.rank or sf.simulate(solid, sf.Material(1000), comm=comm)", "not doing the same"),
        ("sf.simulate(own_voxels, sf.Material(1000), comm=comm)", "differ in their scan"),
    ],
    ids=["other settings", "rank 0 alone", "other voxels"],
)
def test_ranks_that_disagree_do_not_hang(job, call, message):
    script = "from mpi4py.MPI import COMM_WORLD as comm\nimport scanfem as sf\n"
    script += f"solid = sf.segment(sf.read({str(job[1] / 'scan.npy')!r}, 1, comm=comm), 100)\n"
    script += "import numpy as np\nnoise = np.random.default_rng(comm.rank).random((9, 9, 9))\n"
    script += "own_voxels = sf.segment(sf.Scan(noise > 0.1, 1))\n"
    done = mpiexec(2, "-c", script + call, timeout=200)
    assert done.returncode and message in done.stderr
