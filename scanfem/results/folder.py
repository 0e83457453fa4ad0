"""Writes a folder whole or not at all."""

import mmap
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scanfem.base.atomic import (
    UNFINISHED,
    copy_permissions,
    private_folder,
    replacing,
    sync_file,
    sync_folder,
)
from scanfem.base.errors import InputError

RESULT_JSON, SOLUTION, SURFACE, PICTURE = "result.json", "solution.npz", "surface.vtp", "stress.png"
FLUX_PICTURE, DIRECTIONS, REPORT = "flux.png", "directions.png", "report.html"
SETUP, SETUP_SIGNATURE = "setup.png", "scanfem's set-up"  # a dry run leaves it alone in a folder
PARTS = "solution_parts"  # a folder, if several ranks have written the solution
# The last one marks a folder as complete.
_OUR_FILES = (
    PARTS,
    SOLUTION,
    SURFACE,
    PICTURE,
    FLUX_PICTURE,
    DIRECTIONS,
    SETUP,
    REPORT,
    RESULT_JSON,
)
_REPORT_TITLE = b" - scanfem report</title>"


def check_destination(folder: Path, overwrite: bool) -> None:
    """Raise what `writing` would, before time is spent on a result."""
    name = str(folder)
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{str(nearest)!r} is a file: name a new folder for the result.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {str(nearest)!r}: name a folder that is writable.")
        if nearest != folder or _is_empty(folder):
            return
        if not _holds_result(folder):
            raise InputError(
                f"{name!r} holds files that are no result: name a new or empty folder."
            )
    except OSError as error:
        raise write_error(folder, error) from error
    if not overwrite:
        raise InputError(
            f"{name!r} already holds a result: name another folder, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )
    if Path.cwd().is_relative_to(folder.resolve()) or folder.resolve().is_mount():
        raise InputError(f"{name!r} is in use and cannot be replaced whole: name another folder.")


@contextmanager
def writing(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch folder, whose files become the result if the block ends well."""
    check_destination(folder, overwrite)
    target = folder.resolve()
    # An empty folder may be a mount point, so it is filled and not replaced.
    fill = target.is_dir() and _is_empty(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with private_folder(target if fill else target.parent) as private:
            scratch = private / "result"
            scratch.mkdir()
            if target.exists():  # now, so that new files inherit what they would in the target
                copy_permissions(target, scratch)
            yield scratch
            for path in scratch.iterdir():
                (sync_folder if path.is_dir() else sync_file)(path)
                if (target / path.name).exists():
                    copy_permissions(target / path.name, path)
            check_destination(folder, overwrite)  # another run may have finished meanwhile
            if fill and _is_empty(target):
                (target / SETUP).unlink(missing_ok=True)
                for name in _OUR_FILES:
                    if (scratch / name).exists():
                        (scratch / name).rename(target / name)
            elif target.exists():
                _replace(target, scratch)
            else:
                scratch.rename(target)
    except OSError as error:
        raise write_error(folder, error) from error
    sync_folder(target)
    sync_folder(target.parent)


@contextmanager
def writing_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch file with the same ending, which becomes `path` if the block ends well."""
    try:
        _check_file(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            yield draft
            _check_file(path, overwrite)  # another program may have written it meanwhile
    except OSError as error:
        raise write_error(path, error) from error


def _check_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{str(path)!r} exists already, as a folder: name another file.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{str(path)!r} exists already: name another file, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )


def _replace(target: Path, new: Path) -> None:
    """Swap the folders. What users added to the earlier one moves to the new one."""
    earlier = target.with_name(f"{target.name}.earlier-{secrets.token_hex(4)}")
    with private_folder(target.parent) as beside:
        new = new.rename(beside / new.name)  # it may lie inside the target
        try:
            target.rename(earlier)
            new.rename(target)
        except BaseException:
            if not target.exists():
                earlier.rename(target)
            raise
    for path in earlier.iterdir():
        if path.name not in _OUR_FILES:
            path.rename(target / path.name)
    shutil.rmtree(earlier)


def _is_empty(folder: Path) -> bool:
    """But for what a killed run or a dry run has left."""
    paths = (path for path in folder.iterdir() if not path.name.startswith(UNFINISHED))
    return all(path.name == SETUP and _is_ours(path, SETUP_SIGNATURE.encode()) for path in paths)


def _holds_result(folder: Path) -> bool:
    """Or what is left of one. Other programs use these names too, so a lone file must be ours."""
    report, solution = folder / RESULT_JSON, folder / SOLUTION
    if report.is_file() and solution.is_file():
        return True
    if report.is_file():
        return _is_ours(report, b'"scanfem_version"')
    if solution.is_file():
        return _is_ours(solution, b"element_functions.npy")
    report = folder / REPORT
    return (folder / SURFACE).is_file() and report.is_file() and _is_ours(report, _REPORT_TITLE)


def _is_ours(path: Path, signature: bytes) -> bool:
    """A truncated file may still hold the signature, and an empty one holds nothing to lose."""
    if not path.stat().st_size:
        return True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(signature) >= 0


def write_error(folder: Path, error: OSError) -> InputError:
    """What users are told if writing fails."""
    return InputError(
        f"Cannot write the result to {str(folder)!r} ({error.strerror or error}): "
        "check the free space and the permissions."
    )
