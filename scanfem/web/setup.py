"""The page that takes a scan to a result. It runs the very command that it shows."""

import json
import os
import shlex
import subprocess
from dataclasses import replace
from functools import lru_cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.api.job import Job
from scanfem.api.masks import region_of
from scanfem.base.errors import InputError, ScanfemError
from scanfem.base.notebook import as_address
from scanfem.base.settings import ScanSettings, SolidSettings
from scanfem.geometry.segmentation.choice import segment_scan
from scanfem.geometry.segmentation.grey_values import few_values
from scanfem.geometry.segmentation.solid import ScanSolid
from scanfem.geometry.segmentation.threshold import histogram, value_range
from scanfem.results.folder import writing_file
from scanfem.runtime.memory import format_bytes
from scanfem.scan.read import read
from scanfem.view.report.slices import slice_picture
from scanfem.web import form as forms
from scanfem.web.form import Form
from scanfem.web.paths import is_result, is_under
from scanfem.web.process import Runner
from scanfem.web.results import ResultPage

_BINS, _MOST_MASKS = 128, 500
_NO_IMAGES = (".toml", ".csv", ".xlsx", ".json", ".html", ".md", ".txt", ".py", ".pdf")


class SetupPage:
    """The form for a scan's solid, material and analysis."""

    def __init__(self, server: Any, results: ResultPage, folder: str | None) -> None:
        """`folder` is for the results; by default it is named after the scan."""
        self.state, self.results, self.folder = server.state, results, folder
        self.runner = Runner(server)
        actions = {"preview": self._preview, "check": self._changed, "drag_crop": self._drag_crop}
        for name, action in (actions | {"run": self._run, "save_study": self._save_study}).items():
            server.trigger(name)(action)

    def open(self, path: str, options: dict[str, Any]) -> None:
        """`options` are the typed settings for reading the scan."""
        reading = {n: v for n, v in options.items() if n not in ("crop", "voxel_size")}
        scan_with = lru_cache(1)(partial(read, path, **reading))  # by the voxel size
        scan = scan_with(options.get("voxel_size"))
        if scan.shape[2] == 1 and not scan.plane:
            raise InputError("It is a single picture: give --plane strain or --plane stress.")
        solid = segment_scan(scan, SolidSettings(), None)
        self.path, self.reading, self.scan_with = path, reading, scan_with
        self.masks = ["", *_images_beside(Path(path))]
        self._show(solid)
        self.state.trame__title, self.state.page = f"{Path(path).name} - scanfem", "setup"
        self._check(self._sent(self._first_form(options)))

    def _sent(self, form: Form) -> Form:
        self.state.form = form
        self.state.dirty("form")
        return form

    def _changed(self, form: Form) -> None:
        """Keep the form for a reload: a browser holds back its state while it awaits an answer."""
        self.state.form = form
        self.state.clean("form")  # to send it back would undo what was typed since
        self._check(form)

    def _show(self, solid: ScanSolid) -> None:
        """Take in a scan that was read anew."""
        scan, path = solid.scan, self.path
        self.solid, self.shape = solid, scan.shape
        self.greys = greys = value_range(solid.grey)
        self.region_of = lru_cache(1)(lambda mask, labels: region_of(mask, scan, labels))
        counts, edges = histogram(solid.grey, None, _BINS)
        self.state.setup = {
            "name": Path(path).name,
            "shape": scan.shape,
            "greys": greys,
            "step": 1 if scan.array.dtype.kind != "f" else (greys[1] - greys[0]) / 500,
            "histogram": np.column_stack(
                [edges[:-1], np.diff(edges), np.sqrt(counts / counts.max())]
            ).tolist(),
            "sections": {
                title: [entry._asdict() | {"applies": None} for entry in entries]
                for title, entries in forms.SECTIONS.items()
            },
            "kinds": forms.KINDS,
            "masks": [(mask, Path(mask).name) for mask in self.masks],
            "materials": forms.MATERIALS,
            "roles": [forms.VOID, forms.SHARED, *forms.MATERIALS, forms.OWN],
        }

    def _first_form(self, options: dict[str, Any]) -> Form:
        solid, asked = self.solid, ScanSettings.picked(options).crop or [(None, None)] * 3
        values = few_values(solid.scan.array) if solid.threshold is None else None
        labels = [f"{v:.15g}" for v in values] if values is not None and len(values) > 2 else []
        own = {"youngs_modulus": "", "poisson_ratio": "0.3"}
        return {entry.name: (entry.choices or [""])[0] for entry in forms.ENTRIES} | {
            **own,
            "kind": "compression",
            "axis": "y" if solid.scan.plane else "",
            "threshold": solid.threshold,
            "smooth": f"{solid.smooth:g}",
            "invert": False,
            "crop": [[a or 0, b or n] for (a, b), n in zip(asked, self.shape, strict=True)],
            "slices": [n // 2 for n in self.shape],
            "voxel_size": options.get("voxel_size") or "",
            "phases": [
                {"label": label, "material": forms.SHARED if number else forms.VOID, **own}
                for number, label in enumerate(labels)
            ],
        }

    def _preview(self, form: Form) -> None:
        """Of the solid as it was last checked, but for the threshold, which follows its slider."""
        solid = self.solid
        if forms.has_threshold(form) and isinstance(form["threshold"], int | float):
            solid = replace(solid, level=form["threshold"])
        pictures = (slice_picture(solid, a, int(form["slices"][a]), self.greys) for a in range(3))
        self.state.slices = [as_address(picture) for picture in pictures]

    def _segment(self, form: Form) -> None:
        scan = self.scan_with(str(form["voxel_size"]).strip() or None)
        if scan is not self.solid.scan:
            if scan.shape != self.shape:  # a surface is sampled with the voxel size
                form["crop"] = [[0, count] for count in scan.shape]
                form["slices"] = [count // 2 for count in scan.shape]
                self._sent(form)
            self._show(segment_scan(scan, SolidSettings(), None))
        if form["mask"] not in self.masks:
            raise InputError("The mask is not one of the files beside the scan: choose another.")
        typed = forms.solid_options(form) | {n: form[n] for n in ("smooth", "mask_labels")}
        given = SolidSettings.checked({n: value for n, value in typed.items() if value != ""})
        region = self.region_of(form["mask"], given.mask_labels) if form["mask"] else None
        self.solid = segment_scan(scan, given, region)
        if form["modulus_law"] == "identity" and forms.is_elastic(form):
            self.solid = replace(self.solid, level=0.0, smooth=0.0, warnings=scan.warnings)

    def _drag_crop(self, form: Form, drag: dict[str, Any]) -> None:
        """`drag` has two `axes`, and the corners `start` and `end` as shares of each."""
        spans = np.sort(np.clip([drag["start"], drag["end"]], 0, 1), axis=0).T
        crops = np.rint(spans * np.take(self.shape, drag["axes"])[:, None]).astype(int)
        is_click = (np.diff(crops) < 2).any()
        for axis, ends in zip(drag["axes"], crops.tolist(), strict=True):
            form["crop"][axis] = [0, self.shape[axis]] if is_click else ends
        self._check(self._sent(form))

    def _check(self, form: Form) -> dict[str, Any] | None:
        """Show what the run needs, or what is wrong. Return its settings, if they are whole."""
        answers, options = forms.answers(form), None
        if not any("error" in answers.get(n, {}) for n in ("voxel_size", "smooth", "mask_labels")):
            try:
                self._segment(form)
            except InputError as error:
                answers["solid"] = {"error": str(error)}
        self._preview(form)
        checked: dict[str, Any] = {
            "has_threshold": forms.has_threshold(form),
            "is_elastic": forms.is_elastic(form),
            "warnings": self.solid.warnings,
        }
        if not (self.solid.scan.voxel_size or form["voxel_size"]):
            answers["voxel_size"] = {"error": "The file has no voxel size: enter it."}
        elif not form["voxel_size"]:
            edges = forms.VOXEL_SIZE.echo(self.solid.voxel_size)
            answers["voxel_size"] = {"echo": f"{edges}, from the file"}
        try:
            forms.crop_of(form, self.shape)
        except InputError as error:
            answers["crop"] = {"error": str(error)}
        self.state.error = " ".join(each["error"] for each in answers.values() if "error" in each)
        if "youngs_modulus" in answers and not (form["youngs_modulus"] or form["modulus_law"]):
            checked["advice"] = "Enter Young's modulus, such as 10GPa."
        elif not self.state.error:
            try:
                options = self.reading | forms.options_of(form, self.shape)
                checked |= {"advice": self._memory(form, options)}
                join = subprocess.list2cmdline if os.name == "nt" else shlex.join
                checked["command"] = join(["scanfem", *self._command(form, options)])
            except ScanfemError as error:
                self.state.error, options = str(error), None
        self.state.checked = checked | {"answers": answers}
        return options

    def _memory(self, form: Form, options: dict[str, Any]) -> str:
        job, scan = Job.checked(options, forms.is_tensor(form)), self.solid.scan
        needed, limit = job.memory(scan.cropped(options.get("crop"))), job.memory_limit
        return f"It needs about {format_bytes(needed)} of memory, out of {format_bytes(limit)}."

    def _command(self, form: Form, options: dict[str, Any]) -> list[str]:
        """The words after `scanfem`. The last is the result's folder."""
        words = ["homogenize" if forms.is_tensor(form) else "run", _not_an_option(self.path)]
        for name, values in options.items():
            for value in values if isinstance(values, list) else [values]:
                words += ["--" + name.replace("_", "-"), *([] if value is True else [str(value)])]
        return [*words, "-o", _not_an_option(_unused(self.folder or f"{self._stem}_result"))]

    @property
    def _stem(self) -> str:
        return Path(self.path).resolve().name.partition(".")[0]

    async def _run(self, form: Form) -> None:
        with self.state:
            if not self.runner.process and (options := self._check(form)):
                words = self._command(form, options)
                self.runner.start(words, partial(self._finished, words[-1]))

    def _finished(self, folder: str) -> None:
        self._check(self.state.form)  # the next run has another folder
        self.state.error = ""
        self.results.open([folder])

    def _save_study(self, form: Form) -> None:
        if not (options := self._check(form)):
            return
        toml = partial(json.dumps, ensure_ascii=False)  # these values are written alike in both
        lines = [f"scans = {toml([self.path])}", "", "[settings]"]
        lines += [f"{name} = {toml(value)}" for name, value in options.items()]
        name = _unused(f"{self._stem}_study", ".toml")
        try:
            with writing_file(Path(name), overwrite=False) as draft:
                draft.write_text("\n".join([*lines, ""]), "utf-8", "replace")
        except InputError as error:
            self.state.error = str(error)
            return
        advice = f"Saved {name}. Add more scans to it, and run it with scanfem batch."
        self.state.checked = self.state.checked | {"advice": advice}


def _images_beside(scan: Path) -> list[str]:
    """What may be its mask. A link may not lead out of both its folder and the working one."""
    homes = scan.parent.resolve(), Path.cwd().resolve()
    found = (
        path
        for path in scan.parent.glob("[!.]*")
        if path != scan and path.suffix.lower() not in _NO_IMAGES and not is_result(path)
    )
    inside = (path for path in found if any(is_under(home, path) for home in homes))
    return sorted(map(str, inside))[:_MOST_MASKS]


def _unused(stem: str, ending: str = "") -> str:
    names = (stem + (f"_{number}" if number > 1 else "") + ending for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _not_an_option(path: str) -> str:
    return os.curdir + os.sep + path if path.startswith("-") else path
