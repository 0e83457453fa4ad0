"""Draws scenes into PNG files, in a process of its own."""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.base.atomic import replacing
from scanfem.base.errors import InputError, PictureError
from scanfem.view.picture import child
from scanfem.view.picture.process import draw_in
from scanfem.view.scene.camera import ROOM, Camera
from scanfem.view.scene.scene import Scene


def draw(scenes: Mapping[Path, Scene | list[Scene]]) -> None:
    """Write each scene to its PNG file, with no display; those of a list, side by side.

    Raises PictureError if it cannot.
    """
    rows = [_at_one_size(each) if isinstance(each, list) else [each] for each in scenes.values()]
    arrays: dict[str, Any] = {}

    def described(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return asdict(value)
        arrays[key := str(len(arrays))] = value
        return {child.ARRAY: key}

    for path in scenes:
        if path.suffix.lower() != ".png":
            raise InputError(f"Pictures are PNG files: end the name {str(path)!r} in .png.")
    try:
        with tempfile.TemporaryDirectory(prefix="scanfem-") as name:
            folder = Path(name)
            (folder / child.SCENES).write_text(json.dumps(rows, default=described))
            np.savez(folder / child.ARRAYS, **arrays)
            draw_in(name)
            for number, path in enumerate(scenes):
                with replacing(path) as draft:
                    draft.write_bytes((folder / f"{number}.png").read_bytes())
                    _verify_png(draft)
    except OSError as error:
        raise PictureError(
            f"Cannot write the picture {str(path)!r} ({error.strerror or error}): check that its "
            "folder exists, and that it and the temporary folder are writable and have room."
        ) from error


def _at_one_size(scenes: list[Scene]) -> list[Scene]:
    """With the same pixels for each mm."""
    fitted = [Camera.fit(scene.extent, ROOM, scene.is_plane).pixels_per_mm for scene in scenes]
    return [
        scene._replace(room=min(fitted) / own) for scene, own in zip(scenes, fitted, strict=True)
    ]


def _verify_png(path: Path) -> None:
    from PIL import Image

    try:
        with Image.open(path) as image:
            image.verify()
    except SyntaxError as error:  # Pillow's error for a bad checksum
        raise OSError("the file did not read back whole") from error
