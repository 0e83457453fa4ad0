"""Runs the recipes of docs/contributing.md as they stand there, against closed forms."""

import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import scanfem as sf
from scanfem.analyses.registry import REPORTS
from scanfem.analyses.standard_test import StandardTestAnalysis
from scanfem.api.simulation import solve
from scanfem.api.solid import domain_of
from scanfem.base.load_settings import LoadSettings, SpecimenSettings
from scanfem.base.settings import MethodSettings
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.registry import MATERIALS
from scanfem.mesh.mesh import boundary_triangles

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/contributing.md").read_text("utf-8")
BLOCKS = re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)
WIDTH, HEIGHT = 3.0, 4.0
POINT = (1.1, 1.7, 2.3)
METHODS = {"immersed": {"cell_size": 2}, "voxel": {"method": "voxel"}}
by_both_methods = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


@pytest.fixture
def recipes(monkeypatch):
    """Each block that begins with a file's path, as that module."""
    modules = {}
    for text in BLOCKS:
        if path := re.match(r"# (scanfem/\S+)\.py\n", text):
            name = path[1].replace("/", ".")
            module = modules[name.rpartition(".")[2]] = ModuleType(name)
            monkeypatch.setitem(sys.modules, name, module)
            exec(text, vars(module))
    return modules


@pytest.fixture
def settlement(recipes):
    """The analysis, with its report registered."""
    REPORTS.append(recipes["settlement"].SettlementReport)
    yield recipes["settlement"].SettlementAnalysis
    REPORTS.pop()


def block():
    return sf.segment(sf.Scan(np.ones((8, 6, 6), bool), voxel_size=0.5))


def reloaded(result, folder):
    result.save(folder / "result", pictures=False)
    return sf.load(folder / "result")


@pytest.mark.slow  # it compiles the kernels for another law
@by_both_methods
def test_a_new_material(options, recipes, monkeypatch, tmp_path):
    c11, c12, c44 = 168e3, 121e3, 75e3
    monkeypatch.setitem(MATERIALS, "cubic-elastic", recipes["cubic"].CubicElastic)
    copper = recipes["cubic"].CubicElastic((c11, c12, c44))
    tensor = np.diag([c11 - c12] * 3 + [c44] * 3)
    tensor[:3, :3] += c12
    modulus = 1 / np.linalg.inv(tensor)[2, 2]
    assert copper.modulus == pytest.approx(modulus)

    homogenized = sf.homogenize(block(), copper, tolerance=1e-6, **options)
    assert homogenized.stiffness_tensor == pytest.approx(tensor, abs=1e-5 * c11)
    test = sf.StandardTest("uniaxial", strain=0.01)
    result = reloaded(sf.simulate(block(), copper, test, tolerance=1e-6, **options), tmp_path)
    assert result.apparent_modulus == pytest.approx(modulus, rel=1e-5)
    assert result.stress(POINT) == pytest.approx([0, 0, 0.01 * modulus, 0, 0, 0], abs=0.01)


@by_both_methods
def test_a_new_term(options, recipes, tmp_path):
    """The foundation is on the top face, so it acts in parallel with the block."""
    modulus, foundation_modulus = 1000.0, 70.0

    class WithFoundation(StandardTestAnalysis):
        def terms(self, model):
            boundary = boundary_triangles(model.meshed.mesh, 3)
            top = boundary.select(boundary.faces == 5)
            return (recipes["foundation"].elastic_foundation(model.space, top, foundation_modulus),)

    material = IsotropicElastic.from_modulus(modulus, 0.0)
    analysis = WithFoundation(
        domain_of(block()), material, LoadSettings(), SpecimenSettings.picked({})
    )
    result = reloaded(solve(analysis, MethodSettings(**options)), tmp_path)
    expected = WIDTH**2 * (modulus / HEIGHT + foundation_modulus)
    assert result.stiffness == pytest.approx(expected, rel=1e-5)


@by_both_methods
def test_a_new_analysis(options, settlement, tmp_path):
    """The foundation of 500 N/mm^3 acts in series with the block."""
    modulus, pressure = 1000.0, 1 / WIDTH**2
    analysis = settlement(domain_of(block()), IsotropicElastic.from_modulus(modulus, 0.0))
    result = reloaded(solve(analysis, MethodSettings(tolerance=1e-6, **options)), tmp_path)
    expected = pressure * (1 / 500 + HEIGHT / modulus)
    assert result.settlement == pytest.approx(expected, rel=1e-5)
    assert result.stress(POINT) == pytest.approx([0, 0, -pressure, 0, 0, 0], abs=1e-4 * pressure)
    assert re.search(rf"Settlement +{expected:.5g}", repr(result))


@pytest.mark.slow
def test_the_new_analysis_on_the_sample_with_pictures(settlement, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    names = {}
    (call,) = (text for text in BLOCKS if not text.startswith("# scanfem/"))
    exec(call, names)
    result = names["result"]
    width, depth, height = result.size
    # The whole box, if it were solid and confined at its sides, would be stiffer.
    confined_modulus = 70e3 * (1 - 0.33) / ((1 + 0.33) * (1 - 2 * 0.33))
    assert result.settlement > (1 / 500 + height / confined_modulus) / (width * depth)
    result.save(tmp_path / "result")
    assert (tmp_path / "result/stress.png").exists()
    assert "Settlement" in (tmp_path / "result/report.html").read_text("utf-8")
