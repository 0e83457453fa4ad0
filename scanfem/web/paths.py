"""What the pages may list."""

import os
from pathlib import Path

from scanfem.results.folder import RESULT_JSON


def is_under(folder: Path, path: Path) -> bool:
    """Whether the path, with its links followed, lies in the folder."""
    try:
        return path.resolve().is_relative_to(folder.resolve())
    except (RuntimeError, ValueError):  # a loop of links, or a name that no file can have
        return False


def is_result(path: Path) -> bool:
    """False too if it may not be read."""
    return os.path.isfile(path / RESULT_JSON)  # noqa: PTH113
