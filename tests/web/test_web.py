"""Drives the viewer's page and the report in a real browser."""

import http.client
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image
from shapes import MATERIAL, ROOT, sponge

import scanfem as sf
from scanfem.cli.main import main

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="its file names"),
]
NAME = "<img src=x onerror=alert(1)>.tif"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    tifffile.imwrite(folder / NAME, tifffile.imread(ROOT / "data_samples/cast_part.tif"))
    main(
        [
            "run",
            str(folder / NAME),
            *f"--voxel-size 0.25 --youngs-modulus 70 -o {folder / 'r'}".split(),
        ]
    )
    return folder


@contextmanager
def serving(folder, *words):
    command = [sys.executable, "-m", "scanfem", "view", *words, "--web"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0], server.pid
            server.send_signal(signal.SIGTERM)
            assert "Traceback" not in server.communicate(timeout=60)[1]
        finally:
            server.kill()


def pixels(element):
    return np.array(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), int)


def settled(element, condition):
    deadline, last = time.monotonic() + 60, None
    while not (condition(now := pixels(element)) and np.array_equal(now, last)):
        assert time.monotonic() < deadline
        last = now
        time.sleep(0.3)
    return now


@contextmanager
def changing(element):
    before = settled(element, lambda image: np.ptp(image, axis=2).mean() > 0.3)
    yield
    settled(element, lambda image: (abs(image - before) > 30).mean() > 0.003)


def test_a_result_in_the_browser(page, folder):
    with serving(folder, "r") as (address, _):
        page.goto(address)
        canvas = page.locator("#canvas")
        assert page.inner_text("h1") == NAME and page.title() == f"{NAME} - scanfem"
        with changing(canvas):
            page.select_option("#field", "Stress")
        with changing(canvas):
            page.select_option("#component", "zz")
        canvas.click()
        assert re.match(
            r"Stress zz: -[\d.]+ MPa at",
            page.wait_for_selector("#reading:has-text('MPa')").inner_text(),
        )
        for control, value in [
            ("#deformation", "10"),
            ("#clip-z", None),
            ("#clip", "0.2"),
            ("#scan", None),
            ("#next", None),
        ]:
            with changing(canvas):
                page.fill(control, value) if value else page.click(control)
        with page.expect_download() as download:
            page.click("#picture")
        assert np.array(Image.open(download.value.path())).std() > 20
        for name, start in (("report", b"<!doctype html>"), (".nii.gz", b"\x1f\x8b")):
            with page.expect_download() as download:
                page.click(f".files button:text-is('{name}')")
            assert download.value.path().read_bytes().startswith(start)
        canvas.click()
        page.click("#zoom")
        page.wait_for_selector("#headlines:has-text('Peak von Mises')")
        page.click("#leave-zoom")
        page.wait_for_selector("#headlines:has-text('Stiffness')")


def test_a_scan_from_its_threshold_to_its_result(page, folder, monkeypatch):
    with serving(folder, NAME, "-o", "it's mine") as (address, pid):
        page.goto(address)
        assert page.inner_text("h1") == NAME
        assert "no voxel size" in page.inner_text("#error")
        with changing(page.locator("#slice-y")):
            page.fill("#threshold-slider", "170")
        entries = {
            "voxel_size": "250 um",
            "crop-z1": "60",
            "threshold": "110",
            "youngs_modulus": "70 GPx",
        }
        for name, text in entries.items():
            page.fill(f"#{name}", text)
            page.press(f"#{name}", "Tab")
        page.wait_for_selector("#youngs_modulus-answer:has-text('70 GPx')")
        assert page.locator("input.wrong").get_attribute("id") == "youngs_modulus"
        assert page.inner_text("#voxel_size-answer") == "read as 0.25 mm"
        page.fill("#youngs_modulus", "70GPa")
        page.select_option("#test", "uniaxial")
        page.wait_for_selector("#command:has-text('uniaxial')")
        assert re.search(r"about \d+ MB", page.inner_text("#advice"))

        page.click("#run")
        page.click("#cancel")
        page.wait_for_selector("#error:has-text('cancelled')")
        assert not psutil.wait_procs(psutil.Process(pid).children(), 30)[1]
        assert not (folder / "it's mine").exists()

        command = shlex.split(page.inner_text("#command"))
        page.click("#run")
        page.wait_for_selector("#stage:has-text('ing')")
        shown = re.search(r"Stiffness\s+([\d.]+) N/mm", page.inner_text("#headlines"))[1]
        settled(page.locator("#canvas"), lambda image: np.ptp(image, axis=2).mean() > 3)
    monkeypatch.chdir(folder)
    assert command[:3] == ["scanfem", "run", NAME] and command[-2:] == ["-o", "it's mine"]
    main([*command[1:-1], "again", "--no-pictures"])
    typed = "--voxel-size 0.25 --threshold 110 --crop z=0:60 --youngs-modulus 70000 --test uniaxial"
    main(["run", NAME, *typed.split(), "-o", "typed", "--no-pictures"])
    assert (
        sf.load("it's mine").stiffness == sf.load("again").stiffness == sf.load("typed").stiffness
    )
    assert float(shown) == pytest.approx(sf.load("typed").stiffness, rel=1e-3)


def test_from_choosing_a_file_to_two_results_side_by_side(page, tmp_path):
    """Two layers along z, of 3 and 10 GPa in the first run; the second is cropped to the softer."""
    (tmp_path / "scans").mkdir()
    labels = np.indices((16, 16, 24), np.uint8)[2] // 8
    tifffile.imwrite(tmp_path / "scans/layers.tif", labels)

    def run():
        page.click("#run")
        return page.inner_text("#headlines")

    with serving(tmp_path) as (address, _):
        page.goto(address)
        page.click("text=scans/")
        page.click("text=layers.tif")
        for name, text in {"voxel_size": "1", "youngs_modulus": "10GPa"}.items():
            page.fill(f"#{name}", text)
        # As on a slow machine, where the browser's own state has not been sent before the reload.
        page.evaluate("() => { trame.state.flush = () => {} }")
        page.select_option("#label-1", "epoxy")
        page.select_option("#test", "uniaxial")
        phases = "--phase 1:3GPa:0.35 --phase 2:10GPa:0.3"
        page.wait_for_selector(f"#command:has-text('{phases}'):has-text('uniaxial')")
        page.reload()
        assert page.input_value("#label-1") == "epoxy" and page.input_value("#test") == "uniaxial"
        is_tinted = pixels(page.locator("#slice-z")) @ [1, 0, -1] > 30
        assert is_tinted.mean() == pytest.approx(2 / 3, abs=0.03) and not is_tinted[:, :50].any()
        stiffness = float(re.search(r"Stiffness\s+(\d+)", run())[1])
        assert stiffness == pytest.approx(8 * 13_000, rel=0.002)

        page.click("#change")
        box = page.locator("#slice-z").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 3, box["y"] + 1)
        page.mouse.down()
        page.mouse.move(box["x"] + 2 * box["width"] / 3, box["y"] + box["height"] + 9, steps=3)
        page.mouse.up()
        page.wait_for_selector("#command:has-text('--crop x=8:16 ')")
        page.click("#study")
        page.wait_for_selector("#advice:has-text('layers_study.toml')")
        assert "24000 N/mm" in run()

        page.click("#choose")
        page.click("#up")
        page.click("tr:has(button:text-is('layers_result')) .beside")
        page.wait_for_selector("#alone")
        assert re.search(r"24000 N/mm.*?104\d00 N/mm", page.inner_text("#headlines"), re.S)
        page.select_option("#colormap", "turbo")
        page.fill("#range", "25,100")
        page.press("#range", "Tab")

        def shares(image):
            """Of the blue of 30 MPa and the red of 100 MPa, in each half."""
            halves = np.array_split(image[100:640] @ [1, 0, -1], 2, axis=1)
            return np.array([[(half < -40).mean(), (half > 40).mean()] for half in halves])

        image = settled(page.locator("#canvas"), lambda image: shares(image)[0, 0] > 0.05)
        (_, left_red), (right_blue, right_red) = shares(image)
        assert left_red < 0.002 and right_blue > 0.03 and right_red > 0.1
    (row,) = sf.run_batch(tmp_path / "layers_study.toml", tmp_path / "out", pictures=False)
    assert row["stiffness"] == pytest.approx(24_000, rel=1e-3)


def test_the_server_is_local_needs_its_token_and_serves_no_file_of_the_users(folder):
    with serving(folder, "r") as (address, pid):
        parts = urlsplit(address)

        def get(path, method="GET", **headers):
            connection = http.client.HTTPConnection(parts.netloc, timeout=30)
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            connection.close()
            return response

        assert {c.laddr.ip for c in psutil.Process(pid).net_connections()} == {"127.0.0.1"}
        cookie = get(f"/?{parts.query}").getheader("Set-Cookie").partition(";")[0]
        socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
        socket["Sec-WebSocket-Key"] = "AAAAAAAAAAAAAAAAAAAAAA=="
        for path in ("/", "/index.html", "/?token=wrong", "/?token=%C3%A9", "/vue.global.js"):
            assert get(path).status == 403
        assert get("/", Cookie=cookie).status == get("/ws", Cookie=cookie, **socket).status == 403
        assert get(f"/ws?{parts.query}", **socket).status == 101
        assert get("/vue.global.js", Cookie=cookie).status == 200
        for method in ("GET", "POST"):
            assert get("/session", method, Cookie=cookie).status == 403
            assert get(f"/session?{parts.query}", method).status == 200
        for path in ("/result.json", "/r/result.json", f"{folder}/r/result.json"):
            assert get(f"{path}?{parts.query}").status == 404


def test_the_report_opens_offline_and_its_model_turns(page, folder):
    page.context.set_offline(True)
    page.goto((folder / "r/report.html").as_uri())
    text = page.inner_text("body")
    assert page.inner_text("h1") == NAME and page.title().startswith(NAME)
    assert text.index("thousand times off") < text.index("Stiffness") < text.index("Pistoia W")
    assert f"{sf.load(folder / 'r').stiffness:.5g} N/mm" in text
    assert (
        page.evaluate("[...document.images].map(image => image.naturalWidth > 400)") == [True] * 4
    )
    model = page.locator("#model")
    with changing(model):
        model.hover()
        page.mouse.down()
        page.mouse.move(900, 300)
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize("physics", ["elasticity", "conduction"])
def test_the_report_of_a_tensor(page, tmp_path, physics):
    solid = sf.segment(sf.Scan(sponge(), 1), 0, 0)
    result = sf.homogenize(solid, MATERIAL, physics=physics, cell_size=3)
    result.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    tensor = result.stiffness_tensor if physics == "elasticity" else result.conductivity_tensor
    shown = np.array(re.findall(r"-?[\d.]+", page.inner_text("pre >> nth=0")), float)
    np.testing.assert_allclose(shown, tensor.ravel(), atol=1e-4 * tensor.max())
    assert page.locator("img[alt*=direction]").count() == 1


def test_trame_takes_no_options_from_the_environment_or_the_command_line(monkeypatch):
    from scanfem.web.server import _without_trame_options

    monkeypatch.setenv("TRAME_ARGS", "--debug")
    monkeypatch.setattr(sys, "argv", ["scanfem", "view", "--hot-reload"])
    before = dict(os.environ)
    with _without_trame_options():
        assert sys.argv == ["scanfem"] and "TRAME_ARGS" not in os.environ
    assert sys.argv == ["scanfem", "view", "--hot-reload"] and dict(os.environ) == before
