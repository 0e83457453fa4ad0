"""Fixed colours, two results side by side, and the doubts beside the headlines."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from shapes import NO_CONTRACTION

import scanfem as sf
from scanfem.api.result import builder_of, solution_of
from scanfem.base.view_settings import View
from scanfem.results.headlines import headlines
from scanfem.view.scene.comparison import scenes_of
from scanfem.view.viewer.window import open_viewer


def block(side, strain, corner=0):
    """Its stress along z is 1000 MPa times the strain."""
    scan = sf.Scan(np.ones((side,) * 3, bool), 1, origin=[corner + 0.5] * 3)
    return sf.simulate(sf.segment(scan), NO_CONTRACTION, strain=strain)


@pytest.fixture(scope="module")
def blocks():
    return block(8, -0.01), block(4, 0.03, corner=100)


def scenes(results, **view):
    return scenes_of([builder_of(result) for result in results], View.checked(view))


def test_two_results_share_a_scale_and_are_cut_in_proportion(blocks):
    first, second = scenes(blocks, field="stress_zz", clip="z=2")
    assert (first.scale.low, first.scale.high) == (second.scale.low, second.scale.high) == (-30, 30)
    assert (first.scale.maximum, second.scale.maximum) == pytest.approx((-10, 30), rel=1e-3)
    assert second.layers[1].points[:, 2] == pytest.approx(101, abs=0.5)


@pytest.mark.parametrize("names", [("range", "colormap"), ("clim", "cmap")])
def test_a_fixed_scale_says_where_it_clips(blocks, names):
    first, second = scenes(blocks, **dict(zip(names, ("5,20", "Viridis"), strict=True)))
    assert (first.scale.low, first.scale.high) == (5, 20)
    assert not first.scale.clips_high and second.scale.clips_high
    assert np.array_equal(first.scale.colours, colormaps["viridis"](np.arange(256), bytes=True))


def test_a_lopsided_range_is_pale_at_zero(blocks):
    (scene,) = scenes(blocks[:1], range=(-10, 30))
    assert scene.scale.colours[:, :3].astype(int).sum(axis=1).argmax() == pytest.approx(64, abs=12)


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"range": "5,1"}, "lower end first"),
        ({"range": "0,1GPa"}, "own unit"),
        ({"range": 3}, "LOW,HIGH"),
        ({"cmap": "rainbows"}, "no colormap"),
        ({"clim": (0, 1), "range": (0, 2)}, "one setting"),
    ],
)
def test_colours_that_are_refused(view, message):
    with pytest.raises(sf.InputError, match=message):
        View.checked(view)


def test_results_of_different_physics_are_refused(blocks):
    conductor = sf.homogenize(sf.segment(sf.Scan(np.ones((4, 4, 4)), 1)), physics="conduction")
    with pytest.raises(sf.InputError, match="different physics"):
        scenes([blocks[0], conductor])


def areas(pixels, width=1.0):
    """Of the red and the blue in that share of each half's width, above any colour bar."""
    redness = np.array(pixels.convert("RGB"), int) @ [1, 0, -1]
    halves = np.array_split(redness[: int(0.85 * len(redness))], 2, axis=1)
    return [
        [(sign * half[:, : int(width * half.shape[1])] > 40).sum() for sign in (1, -1)]
        for half in halves
    ]


@pytest.mark.slow
def test_a_picture_of_two_has_one_size_for_a_mm(blocks, tmp_path):
    blocks[0].plot("stress_zz", beside=blocks[1], range=(-10, 10), screenshot=tmp_path / "a.png")
    (no_red, blue), (red, no_blue) = areas(Image.open(tmp_path / "a.png"), 0.85)
    assert no_red == no_blue == 0 and blue / red == pytest.approx(4, rel=0.05)


@pytest.mark.slow
def test_two_panes_turn_together_and_each_reads_its_own(blocks):
    view = View.checked({"field": "stress_zz", "range": (-10, 10)})
    viewer = open_viewer([builder_of(result) for result in blocks], view, True)
    found = []
    for angle in (0, -32):
        viewer.plotter.camera.Azimuth(angle)
        (_, blue), (red, _) = areas(viewer._frame())
        found.append(red)
        assert blue / red == pytest.approx(4, rel=0.1)
    assert abs(found[1] / found[0] - 1) > 0.1
    viewer.read_at(960, 400)
    assert viewer.reading.startswith("Stress zz: 30 MPa at (10") and viewer.spot[0] == 1
    viewer.change(field="displacement")
    assert viewer.view.range is None
    viewer.plotter.close()


def test_each_doubt_stands_beside_its_headline():
    is_solid = np.zeros((16, 12, 12), bool)
    is_solid[:, :8, :8], is_solid[6:8, 10:, 10:] = True, True
    result = sf.simulate(sf.segment(sf.Scan(is_solid, 1)), sf.Material(1000, 0.45), cell_size=1)
    report = solution_of(result).report
    doubts = {line.name: line.doubt for line in headlines(report)}
    assert doubts["Solid fraction"].startswith("Dropped 1 loose piece") and not doubts["Stiffness"]
    assert f"support it is {result.hot_spots[0]['von_mises']:.4g} MPa" in doubts["Worst hot spot"]
    assert doubts["Worst hot spot"] in repr(result)
    for error, doubt in ((0.2, "is wide"), (None, "far off")):
        assert doubt in headlines(report.model_copy(update={"stiffness_error": error}))[0].doubt


def test_the_phases_are_a_field():
    labels = np.where(np.indices((4, 4, 8))[2] < 4, 7, 3)
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), {3: sf.Material(1e3), 7: sf.Material(2e3)})
    assert result.evaluate("phase", [[7, 2, 2], [1, 2, 2]]).tolist() == [1, 2]
    assert scenes([result], field="phase")[0].notes == ("1: label 3, 2: label 7",)


def test_the_loads_of_two_results_are_stated(blocks):
    notes = [scene.notes[0] for scene in scenes(blocks)]
    assert notes == ["axial along z, strain -1 %", "axial along z, strain 3 %"]


@pytest.mark.slow
def test_a_zoom_says_whether_it_is_at_a_support():
    result = sf.simulate(sf.segment(sf.Scan(np.ones((12, 6, 6)), 1)), sf.Material(1000, 0.4))
    at_plate = result.zoom(1)
    assert at_plate.peak["at_support"] and "never converge" in repr(at_plate)
    assert at_plate.to_dict()["von_mises_peak"] == at_plate.peak["von_mises"]
    assert not result.zoom(at=(0, 3, 6)).peak["at_support"]
