"""What there is to see, as plain arrays: for the window, the web page, the PNG and the report.

Positions are in mm along the array's own axes, which the stresses follow too.
"""

from typing import NamedTuple

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.view.scene.color_scale import ColorScale


class Layer(NamedTuple):
    """Triangles, lines or dots. `points` (mm) and `normals` are (n, 3), and `values` is (n,)."""

    points: Array
    cells: Array  # rows of three points for triangles, two for lines, or one for dots
    normals: Array | None = None  # without them it is not shaded
    values: Array | None = None  # at the points, coloured by the scene's scale
    colours: Array | None = None  # or uint8 rows of red, green and blue; or else:
    colour: str = "#808080"
    opacity: float = 1.0
    width: float = 1.0  # of lines and dots, in pixels of a window


class Scene(NamedTuple):
    """Layers with their colour scale and captions. `bounds` is (2, 3), in mm."""

    layers: list[Layer]
    scale: ColorScale
    label: str  # of the colour bar, with the unit
    bounds: Array  # the low and the high corner of the specimen
    title: str = ""
    notes: tuple[str, ...] = ()
    legend: tuple[tuple[str, str], ...] = ()  # names and colours
    oversampling: int = 2  # of a PNG file; 1 will do for one that is shown small
    is_plane: bool = False  # of a 2-D image, which is seen from above
    room: float = 1.0  # the share of a PNG file's room that it fills, beside a larger specimen

    @property
    def extent(self) -> Array:
        """The bounds, widened to take in every layer."""
        ends = [end(layer.points, axis=0) for layer in self.layers for end in (np.min, np.max)]
        corners = np.array([*self.bounds, *ends])
        return np.array([corners.min(axis=0), corners.max(axis=0)])
