"""Compiled kernels on disk follow every source that is compiled into them."""

import subprocess
import sys

import pytest
from shapes import ROOT

from scanfem.runtime.kernel_cache import _CacheFiles, source_digest

CALLED = """
from scanfem.runtime.kernels import subroutine
from .constants import SHIFT

@subroutine
def scaled(x):
    return {factor} * x + SHIFT
"""
CALLER = """
from scanfem.runtime.kernels import kernel
from toy.called import scaled

@kernel
def outer(x):
    return scaled(x)
"""
MAIN = """
import resource, signal, sys
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))  # room for the index, not for the code
from toy.caller import outer
print(outer(10), len(outer.stats.cache_hits))
"""


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    sources = {"__init__": "", "constants": "SHIFT = 0", "caller": CALLER}
    for name, source in (sources | {"called": CALLED.format(factor=2)}).items():
        (package / f"{name}.py").write_text(source)
    return package


def answer(toy, *arguments):
    """The kernel's value in a new process, and whether it came from the cache."""
    command = [sys.executable, "-B", "-c", MAIN, *arguments]
    done = subprocess.run(command, cwd=toy.parent, capture_output=True, text=True, check=True)
    value, hits = map(int, done.stdout.split())
    return value, bool(hits)


@pytest.fixture(autouse=True)
def cache_beside_the_source(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)


def test_a_change_in_a_called_function_reaches_a_warm_cache(toy):
    assert [answer(toy), answer(toy)] == [(20, False), (20, True)]
    (toy / "called.py").write_text(CALLED.format(factor=3))
    assert answer(toy) == (30, False)
    assert len(list(toy.rglob("*.nbc"))) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_a_full_disk_or_a_damaged_cache_only_costs_time(toy):
    assert answer(toy) == (20, False)
    (toy / "constants.py").write_text("SHIFT = 1")
    assert [answer(toy, "full"), answer(toy)] == [(21, False), (21, False)]
    for ending in ("nbc", "nbi"):
        next(toy.rglob(f"*.{ending}")).write_bytes(b"\x80")
        assert [answer(toy), answer(toy)] == [(21, False), (21, True)]


@pytest.mark.parametrize(
    "line", ["import toy.far", "from toy import (\n    far,\n)", "from . import far as near"]
)
def test_every_form_of_import_is_followed(tmp_path, line):
    digests = set()
    for number, (far, unrelated) in enumerate([(1, 1), (1, 2), (2, 1)]):
        package = tmp_path / str(number) / "toy"
        package.mkdir(parents=True)
        sources = {"__init__": "", "a": line, "far": f"N = {far}", "other": f"N = {unrelated}"}
        for name, source in sources.items():
            (package / f"{name}.py").write_text(source)
        digests.add(source_digest(package / "a.py"))
    assert len(digests) == 2


def test_no_kernel_bypasses_the_cache_key():
    sources = {path.name: path.read_text() for path in (ROOT / "scanfem").rglob("*.py")}
    assert [name for name, text in sources.items() if "njit" in text] == ["kernels.py"]


def test_two_writers_never_take_one_file(tmp_path, monkeypatch):
    one, other = (_CacheFiles(str(tmp_path), "kernel", "stamp") for _ in range(2))
    one.save("float32", "single")
    index = one._load_index()
    monkeypatch.setattr(other, "_load_index", dict)  # as it was before the first had written
    other.save("float64", "double")
    one._save_index(index)
    assert one.load("float32") == "single"
