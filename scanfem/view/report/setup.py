"""A test's set-up: the specimen as it lies in the box, with its caps, supports and load."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from scanfem.fields.records import SetupMark
from scanfem.geometry.level_set import LevelSet
from scanfem.materials.field import MaterialField
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement

_POINTS = 130  # along the box's longest edge
_CAP, _HELD, _LOADED = (0.45, 0.72, 0.95), "#1b8a4a", "#d8321f"


def setup_figure(
    level_set: LevelSet,
    materials: MaterialField,
    has_caps: bool,
    placement: Placement,
    marks: Sequence[SetupMark],
) -> Figure:
    """Three views, as radiographs. With `has_caps`, the last phase is theirs."""
    size = np.array([level_set.nodes(axis)[-1] for axis in range(3)])
    counts = np.maximum(np.round(_POINTS * size / size.max()), 24).astype(int)
    x, y, z = ((np.arange(n) + 0.5) / n * length for n, length in zip(counts, size, strict=True))
    k, j, i = inside = np.nonzero(level_set.sample(x, y, z) > 0)
    phases, found = materials.at(np.column_stack([x[i], y[j], z[k]]), i, None)
    stiffness, caps = np.zeros((2, *counts[::-1]))
    if has_caps and materials.modulus_image is not None:
        caps[inside] = phases == len(materials.modulus_image.groups) - 1
    stiffness[inside] = np.sqrt(found.scales) * (1 - caps[inside])

    figure = Figure((11, 4.6), layout="constrained")
    for panel, (across, up) in zip(figure.subplots(1, 3), ((0, 2), (1, 2), (0, 1)), strict=True):
        along = 2 - (3 - across - up)
        shade = np.sqrt(stiffness.sum(axis=along) / (stiffness.sum(axis=along).max() or 1))
        colours = (1 - 0.85 * shade)[:, :, None] * np.where(
            caps.any(axis=along)[:, :, None], _CAP, 1
        )
        panel.imshow(
            colours, origin="lower", extent=(0, size[across], 0, size[up]), interpolation="bilinear"
        )
        for mark in marks:
            _draw(
                panel,
                mark,
                placement.to_box(np.array(mark.position)),
                [across, up],
                0.14 * size.max(),
            )
        margin = 0.17 * size.max()
        panel.set(xlim=(-margin, size[across] + margin), ylim=(-margin, size[up] + margin))
        panel.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    handles = [
        Line2D([], [], color=_HELD if m.is_support else _LOADED, lw=3, label=m.name)
        for m in {m.name: m for m in marks}.values()
    ]
    handles += [Line2D([], [], color=_CAP, lw=8, label="caps")] * has_caps
    legend = figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw(panel: Axes, mark: SetupMark, point: Array, axes: list[int], length: float) -> None:
    colour, tip = _HELD if mark.is_support else _LOADED, point[axes]
    panel.plot(*tip, "o", color=colour, markersize=4)
    for direction in np.array(mark.directions).reshape(-1, 3)[:, axes]:
        if np.hypot(*direction) > 0.2:
            style = {"arrowstyle": "-|>" if not mark.is_support else "-[", "color": colour, "lw": 2}
            panel.annotate("", tuple(tip), tuple(tip - length * direction), arrowprops=style)
