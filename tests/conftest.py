import gc
import os
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

gc.set_threshold(100_000)  # as the command line does: numba then compiles a tenth sooner


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real scans that SCANFEM_DATA names. Tests that need it skip without it."""
    folder = os.environ.get("SCANFEM_DATA")
    if not folder:
        pytest.skip("set SCANFEM_DATA to the folder of real scans")
    if not Path(folder).is_dir():
        pytest.fail(f"SCANFEM_DATA names {folder}, which is not a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("install Chromium")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-quic", "--enable-unsafe-swiftshader", "--disable-background-networking"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def page(browser):
    """A laptop's page. An error, an alert or a request beyond this machine fails the test."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    page = context.new_page()
    page.set_default_timeout(120_000)
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    elsewhere = re.compile(r"^https?://(?!127\.0\.0\.1:)")
    context.route(elsewhere, lambda route: (faults.append(route.request.url), route.abort()))
    yield page
    found = list(faults)
    context.close()
    assert found == []


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module
