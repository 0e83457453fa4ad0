"""The page that lists scans and results, under the folder where the server was started."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from scanfem.base.errors import InputError, ScanfemError
from scanfem.runtime.memory import format_bytes
from scanfem.web.paths import is_result, is_under
from scanfem.web.results import ResultPage
from scanfem.web.setup import SetupPage

_MOST = 5000  # entries of a folder
# The settings without which some files cannot be read, each with a hint.
_READING = {
    "voxel_size": "19.5um",
    "shape": "100,100,50",
    "dtype": "uint16",
    "dataset": "",
    "series": "",
    "stl_unit": "mm",
    "plane": "strain or stress",
}


class ChooserPage:
    """The page names files by their paths from the working folder."""

    def __init__(self, server: Any, setup: SetupPage, results: ResultPage) -> None:
        self.state, self.setup, self.results = server.state, setup, results
        self.state.update({"reading": dict.fromkeys(_READING, ""), "reading_hints": _READING})
        actions: dict[str, Callable[..., None]] = {
            "browse": self.open,
            "open_scan": self._open_scan,
            "open_result": self._open_result,
        }
        for name, action in actions.items():
            server.trigger(name)(partial(self._do, action))

    def open(self, folder: str = ".") -> None:
        path = _inside(folder)
        found = sorted(path.glob("[!.]*"), key=lambda p: (not p.is_dir(), p.name.lower()))
        found = [each for each in found if is_under(Path(), each) and each.exists()]
        self.state.page = "choose"
        self.state.listing = {
            "path": str(path),
            "title": "/".join([Path.cwd().name, *path.parts]),
            "parent": str(path.parent) if path.parts else None,
            "entries": [_described(each) for each in found[:_MOST]],
            "more": max(len(found) - _MOST, 0),
        }

    def _open_scan(self, path: str, reading: dict[str, str]) -> None:
        self.setup.open(_to_read(path), {n: reading[n] for n in _READING if reading.get(n)})
        self.state.reading = dict.fromkeys(_READING, "")  # they were for that file alone
        self.state.dirty("reading")

    def _open_result(self, path: str, is_beside: bool) -> None:
        self.results.open([*self.results.folders[:1] * is_beside, _to_read(path)])

    def _do(self, action: Callable[..., None], *arguments: Any) -> None:
        self.state.error = ""
        try:
            action(*arguments)
        except ScanfemError as error:
            self.state.error = str(error)
        except OSError as error:
            self.state.error = f"Cannot read it ({error.strerror}): check its permissions."


def _inside(name: str) -> Path:
    path = Path(name)
    if path.is_absolute() or ".." in path.parts or not is_under(Path(), path):
        raise InputError("That lies outside the folder: start scanfem view in one that holds it.")
    return path


def _to_read(name: str) -> str:
    path = str(_inside(name))
    return str(Path(path).absolute()) if path.startswith("~") else path  # that is no home folder


def _described(path: Path) -> dict[str, str]:
    kind, size = "folder", ""
    if not path.is_dir():
        kind, size = "file", format_bytes(path.stat().st_size)
    elif is_result(path):
        kind = "result"
    return {"name": path.name, "path": str(path), "kind": kind, "size": size}
