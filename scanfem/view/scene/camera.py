"""The parallel view that the 3-D rendering and the axes drawn over it have in common."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

ROOM = (1060, 1120)  # pixels of a PNG file, for the specimen's box
# From +x, -y and above. The axes rely on this octant to lie on the box's outline.
_AZIMUTH, _ELEVATION = np.radians(-58), np.radians(22)
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_BACK = np.append(np.cos(_ELEVATION) * np.cross(_RIGHT, (0, 0, 1))[:2], np.sin(_ELEVATION))
_OBLIQUE = np.array([_RIGHT, np.cross(_BACK, _RIGHT), _BACK])


@dataclass(frozen=True)
class Camera:
    """Shows the box from `low` to `high` (mm) in the middle of an image."""

    low: np.ndarray
    high: np.ndarray
    pixels_per_mm: float
    size: tuple[int, int]  # the image's width and height
    frame: np.ndarray  # as rows: to the right, up, and towards the viewer

    @classmethod
    def fit(cls, points: np.ndarray, room: ArrayLike, from_above: bool = False) -> "Camera":
        """The largest view of the points' box that fits in `room` pixels."""
        low, high = points.min(axis=0).astype(float), points.max(axis=0).astype(float)
        frame = np.eye(3) if from_above else _OBLIQUE
        extent = np.abs(frame[:2]) @ (high - low)
        pixels_per_mm = float(1 / np.max(np.divide(extent, room)))
        width, height = (int(n) + 4 for n in extent * pixels_per_mm)
        return cls(low, high, pixels_per_mm, (width, height), frame)

    @property
    def center(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.high - self.low))

    @property
    def corners(self) -> np.ndarray:
        """The box's corners, indexed [x end, y end, z end]."""
        return np.reshape(list(product(*zip(self.low, self.high, strict=True))), (2, 2, 2, 3))

    def project(self, points: np.ndarray) -> np.ndarray:
        """From points (..., 3) in mm to pixels (..., 2) right of and above the image's middle."""
        return (points - self.center) @ self.frame[:2].T * self.pixels_per_mm
