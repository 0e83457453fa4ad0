import sys

import numpy as np
import pytest
import pyvista
from PIL import Image
from shapes import MATERIAL, NO_CONTRACTION, centres, solid_above_zero, sponge

import scanfem as sf
from scanfem.api.result import solution_of
from scanfem.base.view_settings import View
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.viewer.window import open_viewer

X, Y, Z = centres((24, 22, 20))
TUBE = np.minimum(9 - np.hypot(X - 12, Y - 11), np.hypot(X - 12, Y - 11) - 4)


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)


@pytest.fixture(scope="module", params=["immersed", "voxel"])
def tube(request):
    """Its stress is -10 MPa along z everywhere. The box's corner is at (100, 0, 0)."""
    solid = sf.segment(sf.Scan(TUBE, 1, origin=(100.5, 0.5, 0.5)), 0, 0)
    return sf.simulate(solid, NO_CONTRACTION, method=request.param)


def scene_of(result, triangles=400_000, **view):
    return SceneBuilder(solution_of(result), triangles=triangles).scene(View.checked(view))


def mesh_of(layer):
    return pyvista.PolyData.from_regular_faces(layer.points, layer.cells)


def enclosed(layers):
    a, b, c = np.concatenate([layer.points[layer.cells] for layer in layers]).swapaxes(0, 1) - [
        112,
        11,
        9,
    ]
    return (np.cross(a, b) * c).sum() / 6


@pytest.mark.parametrize(
    ("clip", "flip", "share"), [("z=5", False, 0.25), ("z=5", True, 0.75), ("x", False, 0.5)]
)
def test_a_cut_is_capped_and_shows_the_stress_inside(tube, clip, flip, share):
    scene = scene_of(tube, field="stress_zz", clip=clip, flip=flip)
    surface, cap = scene.layers
    assert mesh_of(cap).area == pytest.approx(np.pi * 65 if clip[0] == "z" else 200, rel=0.03)
    np.testing.assert_allclose(cap.values, -10, rtol=1e-3)
    assert enclosed([surface, cap]) == pytest.approx(np.pi * 65 * 20 * share, rel=0.11)
    assert scene.label == "Stress zz (MPa)"


def test_the_deformed_shape(tube):
    shown = scene_of(tube, deformation=25).layers[0].points
    assert (shown[:, 2].min(), shown[:, 2].max()) == pytest.approx((0, 15), abs=1e-3)


def test_a_large_surface_is_thinned_out_for_display_alone():
    result = sf.simulate(solid_above_zero(sponge((50, 50, 50), blur=3)), MATERIAL, cell_size=4)
    exact, thinned = result.surface(), scene_of(result, triangles=20_000).layers[0]
    assert len(thinned.cells) < exact.n_cells / 3
    assert mesh_of(thinned).area == pytest.approx(exact.area, rel=0.06)
    true = result.von_mises(thinned.points)
    assert np.isclose(thinned.values, true, rtol=1e-4).sum() > 0.99 * np.isfinite(true).sum() > 5000


def test_the_grid_tells_inside_cut_and_aggregated_cells_apart():
    slab = sf.immerse(sf.Shape.box((-1, 0.4, -1), (5, 3.05, 5)), (0, 0, 0), (4, 4, 4))
    result = sf.simulate(slab, MATERIAL, cell_size=1, stabilization="aggregation")
    scene = scene_of(result, show_grid=True, clip="z=1.5")
    names = {colour: name for name, colour in scene.legend}
    filled = {names[n.colour]: mesh_of(n).area for n in scene.layers[2:] if n.cells.shape[1] == 3}
    assert filled == pytest.approx({"inside cells": 8, "cut cells": 4, "aggregated cells": 4})


def test_hot_spots_are_at_the_pores_and_worst_first():
    pores = sf.Shape.cylinder((8, 0, 9), (0, 1, 0), 3) | sf.Shape.cylinder(
        (22, 0, 21), (0, 1, 0), 1.5
    )
    result = sf.simulate(sf.immerse(~pores, (0, 0, 0), (30, 1, 30)), NO_CONTRACTION, cell_size=0.5)
    spots = result.hot_spots[:4]
    found = np.array([spot["position"] for spot in spots])[:, [0, 2]]
    np.testing.assert_allclose(
        found[np.argsort(found[:, 0])], [[5, 9], [11, 9], [20.5, 21], [23.5, 21]], atol=0.5
    )
    assert [spot["von_mises"] for spot in spots] == sorted(
        (s["von_mises"] for s in spots), reverse=True
    )
    assert not any(spot["at_support"] for spot in spots)
    block = sf.simulate(sf.segment(sf.Scan(np.ones((8, 8, 8)), 1)), sf.Material(1000, 0.45))
    assert block.hot_spots[0]["at_support"]


def test_a_click_reads_the_value_and_the_place(tube):
    viewer = open_viewer(
        [SceneBuilder(solution_of(tube))], View.checked({"field": "displacement_z"}), True
    )
    viewer.picture()
    renderer = viewer.plotter.renderer
    renderer.SetWorldPoint(112, 4.5, 20, 1)
    renderer.WorldToDisplay()
    viewer.read_at(*map(round, renderer.GetDisplayPoint()[:2]))
    assert viewer.reading.startswith("Displacement z: -0.2 mm at (11") and viewer.reading.endswith(
        ", 20) mm"
    )
    viewer.read_at(3, 300)
    assert viewer.reading == ""
    viewer.plotter.close()


def test_files_and_the_plotter_need_no_display(tmp_path, capfd):
    result = sf.simulate(
        solid_above_zero(sponge()), MATERIAL, sf.StandardTest("torsion"), cell_size=3
    )
    everything = {"show_scan": True, "show_grid": True, "show_loads": True, "hot_spot": 1}
    result.plot(
        "stress_zx",
        screenshot=tmp_path / "a.png",
        animation=tmp_path / "a.gif",
        deformation=9,
        **everything,
    )
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        first = np.array(film.convert("L"), int)
        film.seek(film.n_frames // 2)
        assert (abs(np.array(film.convert("L")) - first) > 20).mean() > 0.005
        assert (np.array(picture.convert("L")) < 240).mean() > 0.15
    plotter = result.plot(return_plotter=True)
    assert isinstance(plotter, pyvista.Plotter) and plotter.screenshot().std() > 20
    plotter.close()
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_a_window_needs_a_display(tube, monkeypatch):
    monkeypatch.setattr(pyvista, "OFF_SCREEN", False)
    with pytest.raises(sf.PictureError, match="no display"):
        tube.plot()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "stres"}, "choose one of"),
        ({"field": "stress"}, "stress_zz"),
        ({"clip": "x=5"}, "from 100 to 124"),
        ({"clip": "w"}, "z=1.5"),
        ({"hot_spot": 99}, "no hot spot 99"),
        ({"grid": True}, "show_grid"),
        ({"screenshot": "a.pdf"}, "PNG"),
    ],
)
def test_a_view_that_cannot_be_shown_is_refused(tube, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sf.InputError, match=message):
        tube.plot(**{"screenshot": "a.png"} | options)
