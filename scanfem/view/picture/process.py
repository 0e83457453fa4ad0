"""Starts the drawing process, and turns its failures into errors."""

import errno
import json
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scanfem.base.errors import PictureError
from scanfem.runtime.memory import has_room_for_a_helper
from scanfem.runtime.processes import child_environment, module_command
from scanfem.view.picture import child

_TIMEOUT = 600  # seconds; a driver that hangs must not hang the run
_STOPS = (2, 9, 15)  # SIGINT, SIGKILL and SIGTERM come from outside, unlike a crash

_waiting: list["subprocess.Popen[str]"] = []


def _started(*arguments: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        module_command(child.__name__, *arguments),
        env=child_environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def _end(process: "subprocess.Popen[str]") -> None:
    with process:  # which closes its pipes, and waits
        process.kill()


@contextmanager
def drawing_soon(max_memory: float | None = None) -> Iterator[None]:
    """Start a process for the block's first drawing now: half of its time goes to imports."""
    if not _waiting and has_room_for_a_helper(max_memory):
        with suppress(OSError):  # the drawing tries again, and reports it
            _waiting.append(_started(child.DRAW))
    try:
        yield
    finally:
        if process := _taken():
            _end(process)


def _taken() -> "subprocess.Popen[str] | None":
    """The one that waits, unless it has died meanwhile."""
    with suppress(IndexError):
        if (process := _waiting.pop()).poll() is None:
            return process
        _end(process)
    return None


def draw_in(folder: str) -> None:
    """Turn the scenes in that folder into pictures there."""
    with _as_picture_errors():
        _output(_taken() or _started(child.DRAW), json.dumps(folder))


def has_display() -> bool:
    """Whether a window can be opened. Raises PictureError if nothing can be drawn at all."""
    with _as_picture_errors():
        kind = _output(_started(), "").partition(child.OPENGL_WORKS)[2]
    return "EGL" not in kind and "OSOpenGL" not in kind


@contextmanager
def _as_picture_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PictureError(
            "The drawing process did not start or did not finish: check the free memory and the "
            "graphics driver."
        ) from error


def _output(process: "subprocess.Popen[str]", request: str) -> str:
    try:
        output, errors = process.communicate(request, _TIMEOUT)
    finally:
        _end(process)
    if process.returncode == 0:
        return output
    was_stopped = -process.returncode in _STOPS
    if child.TRYING_OPENGL in output and child.OPENGL_WORKS not in output and not was_stopped:
        raise PictureError(
            "Cannot draw, because OpenGL is missing: install OSMesa (Debian, Ubuntu: "
            "`apt install libosmesa6`), or EGL (`apt install libegl1 libgl1-mesa-dri`)."
        )
    errors = re.sub(r"\x1b\[[\d;]*m", "", errors)  # VTK colours its messages
    cause = (errors.strip().splitlines() or ["no message"])[-1][:200]
    if any(f"[Errno {code}]" in cause for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        raise PictureError(
            f"Cannot write a picture in {tempfile.gettempdir()!r} ({cause}): make room there, or "
            "set TMPDIR to another folder."
        )
    raise PictureError(
        f"Drawing failed with status {process.returncode} ({cause}): check the free memory and the "
        "graphics driver, or open the surface in ParaView."
    )
