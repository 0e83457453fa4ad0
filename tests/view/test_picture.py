import os
import sys
import time
from itertools import combinations

import numpy as np
import psutil
import pytest
import pyvista as pv
from matplotlib.text import Text
from PIL import Image

from scanfem.base.errors import PictureError
from scanfem.view.picture.drawing import draw
from scanfem.view.picture.figure import lay_out
from scanfem.view.picture.process import drawing_soon
from scanfem.view.scene.camera import ROOM, Camera
from scanfem.view.scene.color_scale import ColorScale
from scanfem.view.scene.scene import Layer, Scene

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's OpenGL libraries")


def scene_of(values_at, title=""):
    ball = pv.Sphere(radius=2, center=(10, 20, 30))
    points, values = np.array(ball.points), values_at(ball.points[:, 2] - 30)
    layer = Layer(points, ball.regular_faces, np.array(ball.point_normals), values)
    return Scene([layer], ColorScale.fit(values), "z (mm)", points[[0, 1]], title)


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)


def specimen_pixels(path):
    """The picture to the left of the colour bar."""
    with Image.open(path) as image:
        assert image.size == (1800, 1400)
        return np.asarray(image.convert("RGB"), int)[:, :1450]


def test_two_pictures_in_a_row(tmp_path, capfd):
    draw({tmp_path / "é 1.png": scene_of(lambda z: z, title=r"$\nonsense{$ | _^")})
    draw({tmp_path / "2.png": scene_of(lambda z: np.where(z > 0, 7.0, np.nan))})
    assert capfd.readouterr() == ("", "")

    signed = specimen_pixels(tmp_path / "é 1.png")
    assert (signed[0, 0] == 255).all()
    redness = signed[..., 0] - signed[..., 2]
    red_rows, blue_rows = np.nonzero(redness > 40)[0], np.nonzero(redness < -40)[0]
    assert min(len(red_rows), len(blue_rows)) > 20_000
    assert red_rows.mean() < blue_rows.mean() - 200  # z is up

    gappy = specimen_pixels(tmp_path / "2.png")
    coloured = np.ptp(gappy, axis=2) > 30
    assert coloured.sum() > 50_000
    assert (~coloured & (gappy.max(axis=2) < 200)).sum() > 50_000  # grey where there is no value


def drawing_processes():
    time.sleep(0.2)  # a process that has only just started may have no command line yet
    children = psutil.Process().children()
    alive = (child for child in children if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in alive if "scanfem.view.picture.child" in child.cmdline()]


def test_a_process_that_was_started_early_draws(tmp_path):
    with drawing_soon(max_memory=8e9), drawing_soon(max_memory=8e9):
        assert len(drawing_processes()) == 1
        draw({tmp_path / "ball.png": scene_of(abs)})
        assert drawing_processes() == []
    assert np.ptp(specimen_pixels(tmp_path / "ball.png"), axis=2).max() > 100


@linux_only
def test_a_process_that_died_while_waiting_is_replaced(tmp_path):
    with drawing_soon(max_memory=8e9):
        (process,) = drawing_processes()
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        draw({tmp_path / "ball.png": scene_of(abs)})
    assert np.ptp(specimen_pixels(tmp_path / "ball.png"), axis=2).max() > 100


@pytest.mark.parametrize(("memory", "processes"), [(8e9, 1), (1e9, 0)])
def test_a_run_that_fails_leaves_no_drawing_process(memory, processes):
    with pytest.raises(KeyboardInterrupt), drawing_soon(memory):
        assert len(drawing_processes()) == processes
        raise KeyboardInterrupt
    assert drawing_processes() == []


@linux_only
def test_missing_opengl_is_an_error_that_says_what_to_install(tmp_path, monkeypatch):
    # The loader stops at these empty files, and never reaches the real libraries.
    for name in ("EGL", "GL", "OSMesa"):
        for version in ("", ".1", ".6", ".8"):
            (tmp_path / f"lib{name}.so{version}").touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    with pytest.raises(PictureError, match="apt install libosmesa6") as caught:
        draw({tmp_path / "ball.png": scene_of(abs)})
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "ball.png").exists()


@pytest.mark.parametrize(
    ("values", "low", "high", "clips"),
    [
        ([*np.linspace(0, 50, 1000), 1e6], 0, 50, (False, True)),
        ([*np.linspace(-50, 10, 1000), -1e6], -50, 50, (True, False)),
        ([-3, -3, -1, np.nan], -3, 0, (False, False)),
        ([10 + 1e-12, 10 - 1e-12], 0, 10, (False, False)),
        ([-1e-15, 4, 4], 0, 4, (False, False)),
        ([0] * 1000 + [5], 0, 5, (False, False)),
        ([0, 0], 0, 1, (False, False)),
    ],
)
def test_colour_ranges(values, low, high, clips):
    scale = ColorScale.fit(np.array(values, float))
    assert (scale.low, scale.high) == (low, high)
    assert (scale.clips_low, scale.clips_high) == clips


@pytest.mark.parametrize("corner", [0, -123.4])
@pytest.mark.parametrize(
    "size",
    [(0.1, 0.1, 0.1), (200, 200, 200), (5, 5, 15), (10, 10, 200), (200, 150, 1), (0.1, 20, 0.1)],
)
def test_labels_are_whole_and_apart(size, corner):
    camera = Camera.fit(corner + np.array([(0, 0, 0), size]), ROOM)
    scale = ColorScale.fit(np.array([*np.linspace(-4e-4, 4e-4, 999), -1, 1]))
    image = np.zeros((*camera.size[::-1], 4), np.uint8)
    figure = lay_out(
        image, camera, Scene([], scale, "normal strain along z", None, "a long title " * 12)
    )
    figure.canvas.draw()
    axes, bar = figure.axes
    ticks = [t for t in bar.get_yticklabels() if scale.low <= t.get_position()[1] <= scale.high]
    texts: list[Text] = [t for t in [*figure.texts, *axes.texts, *ticks] if t.get_text()]
    assert sum("mm" in text.get_text() for text in texts) == 3
    assert sum("clipped" in text.get_text() for text in texts) == 2
    for text in texts:
        assert all(figure.bbox.contains(*point) for point in text.get_window_extent().corners()), (
            text
        )
    for one, other in combinations(texts, 2):
        assert not one.get_window_extent().overlaps(other.get_window_extent()), (one, other)
