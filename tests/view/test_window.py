"""Drives the real window with a mouse, on a virtual screen."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image, ImageGrab
from shapes import MATERIAL, solid_above_zero, sponge

import scanfem as sf

pytestmark = pytest.mark.slow
SCENE = np.s_[100:700, 320:1280]


@pytest.fixture
def screen():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("install Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x780x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield ":" + server.stdout.readline().strip()
        server.terminate()


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_window(screen, tmp_path):
    sf.simulate(solid_above_zero(sponge()), MATERIAL, cell_size=3).save(
        tmp_path / "r", pictures=False
    )
    environment = os.environ | {"DISPLAY": screen}

    def grab():
        return np.array(ImageGrab.grab(xdisplay=screen).convert("RGB"), int)

    def mouse(*words):
        subprocess.run(["xdotool", *map(str, words)], env=environment, check=True)

    def click(x, y, changes=SCENE):
        before = grab()[changes]
        mouse("mousemove", x, y, "click", 1)
        until(lambda: (abs(grab()[changes] - before) > 30).mean() > 0.003)
        time.sleep(0.3)

    def row(number):
        return round(780 * (0.015 + number / 28)) + 9

    command = [sys.executable, "-m", "scanfem", "view", "r"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE) as window:
        try:
            until(lambda: np.ptp(grab()[SCENE], axis=2).mean() > 10)
            click(45, row(2))  # the stress, whose signed colours have blue
            assert (grab()[SCENE] @ [-1, 0, 1] > 40).mean() > 0.002
            click(60, row(8.2))  # its next component
            click(90, row(10.6))  # a colormap
            click(150, row(11.6))  # a narrower range
            click(100, row(14))  # a cut
            click(70, row(15))  # moved
            click(800, 540, np.s_[:130, 320:])  # a value is read
            click(250, row(17.1))  # deformed
            click(40, row(19))  # the scan
            click(115, row(21.3))  # a hot spot
            mouse("mousemove", 45, row(23.6), "click", 1)
            until((tmp_path / "scanfem_1.png").exists)
            mouse("key", "q")
            assert window.communicate(timeout=60)[1] == b"" and window.returncode == 0
        finally:
            window.kill()
    with Image.open(tmp_path / "scanfem_1.png") as saved:
        assert saved.size == (979, 780) and np.array(saved).std() > 20
