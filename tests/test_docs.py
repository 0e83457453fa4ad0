"""Runs every command and snippet of the docs, page by page, in a copy of the samples."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from shapes import ROOT

import scanfem as sf
from scanfem.cli.main import command, main

PAGES = [ROOT / "README.md", ROOT / "data_samples/README.md", *sorted(ROOT.glob("docs/*.md"))]
QUICK_PAGES = ("README", "reference", "formats", "api", "method", "contributing", "glossary")
# Studies take minutes at their full size, so they are run smaller.
STUDIES = {
    "benchmarks/against_peers.py": ["--crop", "32", "--repeats", "0", "--plot", "{folder}/a.png"],
    "benchmarks/against_fans.py": ["--crop", "16", "--tolerances", "1e-3"],
    "benchmarks/serial_share.py": ["--side", "48"],
    "benchmarks/start_up.py": ["--no-compiling"],
    "benchmarks/kernel.py": ["--crop", "48"],
    "benchmarks/large_scans.py": ["--cases", "bone 64, Lagrange on 32³"],
    "benchmarks/error_bars.py": ["--cases", "bone 64"],
    "benchmarks/part_bars.py": ["--cases", "hook"],
    "benchmarks/fit_error_bar.py": ["--cases", "hook"],
    "benchmarks/refinement.py": ["--cases", "cement a", "--plot", "{folder}/a.png"],
    "benchmarks/surface_stress.py": ["--side", "40", "--positions", "1"],
    "benchmarks/real_scans.py": ["--cases", "cement 48"],
    "benchmarks/standard_tests.py": ["--crop", "32"],
    "benchmarks/whole_tensor.py": ["--crop", "32", "--repeats", "1"],
    "benchmarks/pictures.py": ["--crop", "32", "--repeats", "1"],
    "benchmarks/batches.py": ["--jobs", "3"],
    "benchmarks/ranks.py": ["--side", "80", "--ranks", "1", "2"],
    "benchmarks/strength.py": ["--sides", "24", "32"],
    "benchmarks/whole_bones.py": ["--bones", "vertebra", "--accuracy", "20%"],
    "benchmarks/pore_space.py": ["--flows", "--crop", "32", "--no-peers"],
    "benchmarks/flow_bars.py": ["--cases", "cross"],
    "pipelines/verify.py": ["--quick", "--output", "{folder}"],
}
INSTALLS = [["pip", "install", "."], ["pip", "install", ".[mpi]", "mpich"]]


def blocks(page):
    """The language and the text of each, in the page's order."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


ALL_COMMANDS = [
    w for page in PAGES for kind, text in blocks(page) if kind == "sh" for w in commands(text)
]


def run(words, folder):
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        words, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{words}\n{done.stderr}"
    return done.stdout


def with_a_local_queue(folder, monkeypatch):
    """SLURM's two commands, for a cluster that is this machine's loopback."""
    scripts = {
        # The script is deleted as soon as this returns, so it is read first.
        "sbatch": 'job=$(<"$1")\nsetsid bash -c "$job" &>/dev/null &\necho Submitted batch job $!',
        "scancel": "kill -- -$1",
    }
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CLUSTER_INTERFACE", "lo")


def open_and_stop(words):
    """A viewer runs until it is closed. test_web.py and test_window.py use its controls."""
    environment = os.environ | {"PYVISTA_OFF_SCREEN": "true"}
    command = [sys.executable, "-m", *words]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as viewer:
        if "--web" in words:
            line = viewer.stdout.readline()
            viewer.terminate()
            assert "?token=" in line
        else:
            assert viewer.wait() == 0


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.stem not in QUICK_PAGES)) for p in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_page(page, tmp_path, monkeypatch):
    for folder in ("data_samples", "pipelines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        if language == "python" and page.stem == "contributing":
            continue  # see test_recipes.py
        if language == "python" and "SLURMCluster" in text:
            with_a_local_queue(tmp_path, monkeypatch)
        if language == "python":
            exec(text, names)
        elif language == "bash":  # a SLURM script
            srun = 'srun() { shift; mpiexec -n 2 "$@"; }\n'
            assert "Saved in" in run(["bash", "-c", srun + text], tmp_path)
        elif language == "toml":  # a command of the page runs the file
            assert text in [path.read_text("utf-8") for path in ROOT.glob("pipelines/*.toml")]
        for words in commands(text) if language == "sh" else ():
            if words[0] == "make":  # running it here would recurse, so CI does
                assert " ".join(words) in (ROOT / ".ci/run").read_text().splitlines()
            elif words[0] == "pip":
                assert words in INSTALLS  # see test_an_installed_copy_runs
            elif words[:2] == ["scanfem", "view"] and "--screenshot" not in words:
                open_and_stop(words)
            elif words[0] == "scanfem":
                main(words[1:])
            elif words[1] not in STUDIES:
                run(words, tmp_path)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
@pytest.mark.parametrize("words", [w for w in ALL_COMMANDS if w[1] in STUDIES], ids=lambda w: w[1])
def test_study(words, data, tmp_path):
    if "fans" in words[1] and not shutil.which("micromamba"):
        pytest.skip("install micromamba")
    smaller = [word.format(folder=tmp_path) for word in STUDIES[words[1]]]
    assert "|---|" in run([*words, *smaller], ROOT)


def test_the_reference_names_every_option_and_export():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    flags = {p.opts[-1] for c in command.commands.values() for p in c.params if p.opts[0][0] == "-"}
    assert [name for name in (*flags, *sf.__all__) if name not in text] == []


@pytest.mark.slow
def test_the_notebook_shows_results_as_tables(tmp_path):
    import nbclient
    import nbformat

    for folder in ("data_samples", "pipelines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    notebook = nbformat.read(ROOT / "pipelines/bone_biopsy.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path / "pipelines")
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    test, tensor = (data["text/html"] for data in shown if "text/html" in data)
    assert "Failure load</th>" in test and "Shear moduli</th>" in tensor
    assert any("image/png" in data for data in shown)


@pytest.mark.slow
def test_an_installed_copy_runs(tmp_path):
    run([sys.executable, "-m", "venv", "fresh"], tmp_path)
    run([tmp_path / "fresh/bin/pip", "install", "."], ROOT)
    sample = ROOT / "data_samples/cast_part.tif"
    run(["fresh/bin/scanfem", "run", sample, "--youngs-modulus", "70GPa", "-o", "out"], tmp_path)
    expected = sf.simulate(sf.segment(sf.read(sample)), sf.Material("70GPa"))
    assert sf.load(tmp_path / "out").stiffness == pytest.approx(expected.stiffness, rel=1e-6)
    assert (tmp_path / "out/stress.png").exists()

    run([tmp_path / "fresh/bin/pip", *INSTALLS[1][1:]], ROOT)
    shared = ["fresh/bin/mpiexec", "-n", "2", "fresh/bin/scanfem", "run", sample, "--mpi"]
    run([*shared, "--youngs-modulus", "70GPa", "-o", "shared"], tmp_path)
    assert sf.load(tmp_path / "shared").stiffness == pytest.approx(expected.stiffness, rel=1e-4)
