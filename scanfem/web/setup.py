"""The page that takes a scan to a result. It runs the very command that it shows."""

import asyncio
import os
import shlex
import subprocess
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.analyses.conditions.plates import FIXTURES
from scanfem.api.job import Job
from scanfem.base.errors import InputError, ScanfemError
from scanfem.base.settings import ScanSettings, SolidSettings
from scanfem.base.view_settings import View
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.segmentation.choice import segment_scan
from scanfem.geometry.segmentation.threshold import value_range
from scanfem.results.storage import read_solution
from scanfem.runtime.memory import format_bytes
from scanfem.runtime.processes import child_environment, module_command
from scanfem.scan.read import read
from scanfem.scan.scan import Scan
from scanfem.web.progress import RunProgress
from scanfem.web.results import ResultPage
from scanfem.web.slices import slice_address

_TENSOR = "effective tensor"


class SetupPage:
    """The form for a scan's solid, material and test, with its Run and Cancel buttons."""

    def __init__(
        self,
        path: str,
        options: dict[str, Any],
        folder: str | None,
        server: Any,
        results: ResultPage,
    ) -> None:
        """`options` are the typed settings for reading the scan; `folder` is for its result."""
        self.state, self.results = server.state, results
        self.process: subprocess.Popen[str] | None = None
        self.path = path
        self.folder = folder or f"{Path(path).resolve().name.partition('.')[0]}_result"
        self.options = {n: v for n, v in options.items() if n not in ("crop", "voxel_size")}
        self.scan = scan = read(path, options.get("voxel_size"), **self.options)
        edges: tuple[float, ...] = scan.voxel_size or ()
        if len(set(edges)) == 1:
            edges = edges[:1]
        solid, self.greys = segment_scan(scan, SolidSettings(), None), value_range(scan.array)
        self.solid, asked = solid, ScanSettings.picked(options).crop or [(None, None)] * 3
        span, is_whole = self.greys[1] - self.greys[0], scan.array.dtype.kind != "f"
        self.state.trame__title, self.state.page = f"{Path(path).name} - scanfem", "setup"
        self.state.setup = {
            "name": Path(path).name,
            "shape": scan.shape,
            "greys": self.greys,
            "step": 1 if is_whole else span / 500,
            "is_grey": solid.threshold is not None,
            "tests": {name: fixture.measure for name, fixture in FIXTURES.items()} | {_TENSOR: ""},
            "voxel_size": " x ".join(f"{edge:g}" for edge in edges),
            "warnings": scan.warnings,
        }
        self.state.form = form = {
            "threshold": solid.threshold,
            "smooth": solid.smooth,
            "invert": False,
            "crop": [[a or 0, b or n] for (a, b), n in zip(asked, scan.shape, strict=True)],
            "slices": [n // 2 for n in scan.shape],
            "voxel_size": options.get("voxel_size") or "",
            "poisson_ratio": "0.3",
            "test": "axial",
            "axis": "z",
            **dict.fromkeys(("youngs_modulus", "strain", "angle", "cell_size"), ""),
        }
        server.trigger("preview")(self._preview)
        server.trigger("check")(self._check)
        server.trigger("run")(self._run)
        server.trigger("cancel")(self._cancel)
        server.controller.on_server_exited.add(lambda **_: self._cancel())
        self._check(form)

    def _preview(self, form: dict[str, Any]) -> None:
        try:
            given = SolidSettings.checked({name: form[name] for name in ("threshold", "smooth")})
            crop = _crop(form, self.scan)
        except InputError:
            return  # `_check` says why
        level = given.threshold if isinstance(given.threshold, float) else self.solid.level
        level_set = ImageLevelSet(self.scan.array, self.solid.voxel_size, level, given.smooth or 0)
        self.state.slices = [
            slice_address(level_set, a, int(form["slices"][a]), self.greys, crop) for a in range(3)
        ]

    def _check(self, form: dict[str, Any]) -> list[str] | None:
        """Show what the run needs, or what is wrong. Return its arguments."""
        self._preview(form)
        self.state.checked, self.state.error = None, ""
        try:
            options = self._options(form)
            if not (self.scan.voxel_size or "voxel_size" in options):
                raise InputError("The file has no voxel size: enter it, such as 19.5um.")
            if "youngs_modulus" not in options:
                self.state.checked = {"advice": "Enter Young's modulus, such as 10GPa."}
                return None
            job = Job.checked(options, form["test"] == _TENSOR)
            scan = Scan(
                self.scan.array, job.scan.voxel_size or self.scan.voxel_size, plane=self.scan.plane
            )
            needed = job.memory(scan.cropped(options.get("crop")))
        except ScanfemError as error:
            self.state.error = str(error)
            return None
        names = (self.folder + (f"_{number}" if number > 1 else "") for number in count(1))
        self.destination = next(name for name in names if not os.path.lexists(name))
        words = ["homogenize" if form["test"] == _TENSOR else "run", _not_an_option(self.path)]
        for name, value in options.items():
            words.append("--" + name.replace("_", "-"))
            if value is not True:
                words.append(str(value))
        words += ["-o", _not_an_option(self.destination)]
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        memory = (
            f"It needs about {format_bytes(needed)} of memory, out of "
            f"{format_bytes(job.memory_limit)}."
        )
        self.state.checked = {"advice": memory, "command": join(["scanfem", *words])}
        return words

    def _options(self, form: dict[str, Any]) -> dict[str, Any]:
        names = ["voxel_size", "threshold", "smooth", "invert", "youngs_modulus", "poisson_ratio"]
        if form["test"] in FIXTURES:
            names += ["test", "axis", FIXTURES[form["test"]].measure]
        typed = {name: form[name] for name in (*names, "cell_size")}
        options = self.options | {
            n: v for n, v in typed.items() if v is not False and v not in (None, "")
        }
        ranges = zip("xyz", _crop(form, self.scan), self.scan.shape, strict=True)
        crop = ",".join(f"{axis}={a}:{b}" for axis, (a, b), n in ranges if (a, b) != (0, n))
        return options | ({"crop": crop} if crop else {})

    async def _run(self, form: dict[str, Any]) -> None:
        with self.state:
            words = None if self.process else self._check(form)
            if words is None:
                return
            self.state.progress = asdict(RunProgress())
        self.process = process = subprocess.Popen(
            module_command("scanfem.cli.events", *words, "--quiet"),
            env=child_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
        )
        # The run goes on in a task, since the page's calls are answered one at a time.
        self._watcher = asyncio.create_task(self._watch(process, self.destination))

    async def _watch(self, process: Any, folder: str) -> None:
        """Show the process's events, and then its result or error; nothing once it is cancelled."""
        progress = RunProgress()
        with process:
            while line := await asyncio.to_thread(process.stdout.readline):
                progress.receive(line)
                if self.process is process:
                    with self.state:
                        self.state.progress = asdict(progress)
            status = await asyncio.to_thread(process.wait)
        if self.process is not process:
            return
        with self.state:
            self.process = self.state.progress = None
            if status == 0:
                self.results.open(read_solution(Path(folder)), View(), folder)
            else:
                crash = f"The run stopped with status {status}: check the free memory."
                self.state.error = progress.error or crash

    def _cancel(self) -> None:
        if process := self.process:
            self.process = self.state.progress = None
            process.terminate()
            self.state.error = "The run was cancelled."


def _crop(form: dict[str, Any], scan: Scan) -> list[list[int]]:
    for axis, ends, length in zip("xyz", form["crop"], scan.shape, strict=True):
        if not all(isinstance(end, int) for end in ends) or not 0 <= ends[0] < ends[1] <= length:
            raise InputError(
                f"The crop along {axis} does not fit: give rising whole numbers from 0 to {length}."
            )
    return np.array(form["crop"]).tolist()


def _not_an_option(path: str) -> str:
    return os.curdir + os.sep + path if path.startswith("-") else path
