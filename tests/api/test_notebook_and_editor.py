"""How objects print, and what an editor can complete."""

import base64
import inspect
import io
import re

import numpy as np
import pytest
from PIL import Image
from shapes import NO_CONTRACTION

import scanfem as sf
from scanfem.analyses.registry import REPORTS
from scanfem.base.load_settings import FailureSettings, HomogenizationSettings, LoadPathSettings
from scanfem.base.settings import MethodSettings

HALF = np.indices((8, 6, 12))[2] < 6


def picture_in(page):
    return np.array(
        Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', page)[1]))), int
    )


def test_a_scan_and_its_solid_show_a_slice(tmp_path):
    np.save(path := tmp_path / "a&b.npy", HALF)
    scan = sf.read(path, "20um")
    assert "a&amp;b.npy" in (page := scan._repr_html_()) and "12 x 6 x 8" in page
    assert picture_in(page).shape == (160, 320) and picture_in(page)[80, [10, 310]].tolist() == [
        255,
        0,
    ]
    solid = sf.segment(scan, invert=True)
    assert "the dark part" in repr(solid) and "0.24 x 0.12 x 0.16 mm" in repr(solid)
    is_tinted = picture_in(solid._repr_html_()) @ [1, 0, -1] > 30
    assert is_tinted[:, 165:].all() and not is_tinted[:, :155].any()


def test_inputs_print_as_the_calls_that_make_them():
    for given in (sf.Material("10GPa", yield_stress=50), sf.StandardTest("tension", "x")):
        assert eval(repr(given), vars(sf) | {n: getattr(sf, n) for n in sf.__all__}) == given
    assert repr(sf.Material("1GPa")) == "Material(youngs_modulus=1000.0, poisson_ratio=0.3)"
    assert "to (2, 3, 4) mm" in repr(sf.immerse(sf.Shape.sphere((0, 0, 0), 1), [0] * 3, (2, 3, 4)))


@pytest.mark.parametrize(
    ("call", "groups"),
    [
        (sf.simulate, [MethodSettings, FailureSettings, LoadPathSettings]),
        (sf.homogenize, [MethodSettings, HomogenizationSettings]),
    ],
)
def test_each_setting_is_a_keyword(call, groups):
    names = {name for group in groups for name in group.model_fields}
    assert names <= inspect.signature(call).parameters.keys()


def test_each_key_of_a_result_is_a_declared_attribute():
    keys = {name for report in REPORTS for name in report.model_fields}
    assert keys - sf.Result.__annotations__.keys() == {"fingerprint"}


@pytest.mark.parametrize(
    ("test", "strain", "force"),
    [("compression", None, -360), ("Compression", "2%", -720), ("tension", -0.02, 720)],
)
def test_compression_and_tension_have_their_sign(test, strain, force):
    solid, later = sf.segment(sf.Scan(HALF, 1)), {"strain": strain} if strain else {}
    for given, options in (
        (sf.StandardTest(test, strain=strain), {}),
        (sf.StandardTest(test), later),
    ):
        row = sf.simulate(solid, NO_CONTRACTION, given, **options).to_dict()
        assert row["reaction_force_z"] == pytest.approx(force, rel=1e-3)
        assert all(np.isscalar(value) or value is None for value in row.values())


def test_a_formulas_result_is_a_row_too():
    cube = sf.immerse(sf.Shape.box([-1] * 3, [3] * 3), [0] * 3, [2] * 3)
    assert sf.simulate(cube, NO_CONTRACTION, cell_size=1).to_dict()["stiffness"] == pytest.approx(
        2e3
    )
