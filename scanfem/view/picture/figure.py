"""Lay out a rendering with its axes, colour bar and title. Positions are in pixels."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scanfem.view.scene.camera import Camera
from scanfem.view.scene.color_scale import ColorScale
from scanfem.view.scene.scene import Scene

WIDTH, HEIGHT, DPI = 1800, 1400, 300
_MIDDLE = (810, 710)
_FONT, _SMALL_FONT = 8.5, 7.5  # points
_DIGIT, _LINE = 20, 36  # the room that a small character needs
_TICK = 12
_INK = "#222222"
_ROUND_STEPS = [1, 2, 5, 10]
# Of an axis's labels: their direction and alignment, and the name's shift in widths of a label.
_SIDES = {
    "lower left": ((-0.5, -0.87), "right", "top", -0.5),
    "lower right": ((0.75, -0.66), "left", "top", 1.0),
    "below": ((0.0, -1.0), "center", "top", 0.0),
    "left": ((-1.0, 0.0), "right", "center", 0.0),
}


def lay_out(image: np.ndarray, camera: Camera, scene: Scene) -> Figure:
    """The figure around `image`, which is uint8 RGBA of shape (height, width, 4)."""
    figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI, facecolor="white")
    FigureCanvasAgg(figure)
    left, bottom = (middle - n // 2 for middle, n in zip(_MIDDLE, camera.size, strict=True))
    figure.figimage(image, left, bottom, origin="upper", zorder=1)

    behind = figure.add_axes((0, 0, 1, 1), zorder=0)
    x, y = left + camera.size[0] / 2, bottom + camera.size[1] / 2
    behind.set(xlim=(-x, WIDTH - x), ylim=(-y, HEIGHT - y))
    behind.set_axis_off()
    _draw_far_edges(behind, camera)
    # These three edges are on the box's outline, so the specimen never hides their labels.
    corners = camera.corners
    if scene.is_plane:
        _draw_axis(behind, camera, 0, corners[0, 0, 0], "below")
        _draw_axis(behind, camera, 1, corners[0, 0, 0], "left")
    else:
        _draw_axis(behind, camera, 0, corners[0, 0, 0], "lower left")
        _draw_axis(behind, camera, 1, corners[1, 0, 0], "lower right")
        _draw_axis(behind, camera, 2, corners[0, 0, 0], "left")

    _draw_color_bar(figure, scene.scale, scene.label)
    caption = ". ".join(filter(None, [scene.title, *scene.notes]))
    _fitted_text(figure, (0.5, 0.965), caption, _FONT, 0.94 * WIDTH)
    if scene.legend:
        entries = [Patch(color=color, label=name) for name, color in scene.legend]
        figure.legend(
            handles=entries, loc="lower right", fontsize=7, frameon=False, labelspacing=0.2
        )
    return figure


def _draw_far_edges(axes: Any, camera: Camera) -> None:
    corners = camera.project(camera.corners)
    for wall in (corners[0], corners[:, 1], corners[:, :, 0]):
        loop = wall[[0, 0, 1, 1, 0], [0, 1, 1, 0, 0]]
        axes.plot(*loop.T, color="#d0d0d0", linewidth=0.4)


def _draw_axis(axes: Any, camera: Camera, axis: int, start: np.ndarray, side: str) -> None:
    low, high = camera.low[axis], camera.high[axis]
    outward, ha, va, widths = _SIDES[side]
    out = np.array(outward)

    def pixel(value: float) -> np.ndarray:
        return camera.project(np.where(np.arange(3) == axis, value, start))

    def write(position: np.ndarray, text: str, size: float, **style: Any) -> None:
        axes.text(*position, text, fontsize=size, color=_INK, ha=ha, va=va, **style)

    ends = np.array([pixel(low), pixel(high)])
    axes.plot(*ends.T, color=_INK, linewidth=0.6)
    ticks = _ticks(low, high, np.abs(ends[1] - ends[0]))
    name = "xyz"[axis]
    if not ticks:  # too short for two labels
        write(ends.mean(axis=0) + 34 * out, f"Δ{name} = {high - low:.3g} mm", _SMALL_FONT)
        return
    for value, text in ticks:
        axes.plot(*np.transpose([pixel(value), pixel(value) + _TICK * out]), color=_INK, lw=0.6)
        write(pixel(value) + (_TICK + 8) * out, text, _SMALL_FONT)
    widest = _DIGIT * max(len(text) for _, text in ticks)
    clear = (-widest - 16, 0) if side == "left" else (widths * widest, -_LINE - 12)
    position = ends.mean(axis=0) + (_TICK + 8) * out + clear
    write(position, f"{name} (mm)", _FONT, rotation=90 if side == "left" else 0)


def _ticks(low: float, high: float, span: np.ndarray) -> list[tuple[float, str]]:
    """The most round values whose labels don't touch along an edge that spans `span` pixels."""
    slack = 1e-4 * (high - low)
    if span.max() <= _LINE:
        return []
    for bins in range(6, 0, -1):
        values = MaxNLocator(bins, steps=_ROUND_STEPS).tick_values(low, high)
        step = values[1] - values[0]
        decimals = max(0, -int(np.floor(np.log10(step) + 1e-6)))
        ticks = [
            (value, f"{value:z.{decimals}f}".replace("-", "−"))
            for value in values
            if low - slack <= value <= high + slack
        ]
        if len(ticks) >= 2:
            dx, dy = span * step / (high - low)
            if dy > 1.2 * _LINE or dx > _DIGIT * (1 + max(len(text) for _, text in ticks)):
                return ticks
    return []


def _draw_color_bar(figure: Figure, scale: ColorScale, label: str) -> None:
    if scale.clips_low:
        ends = "both" if scale.clips_high else "min"
    else:
        ends = "max" if scale.clips_high else "neither"
    bar = figure.colorbar(
        ScalarMappable(Normalize(scale.low, scale.high), scale.color_map),
        cax=figure.add_axes((0.865, 0.24, 0.022, 0.54)),
        extend=ends,
        ticks=scale.ticks,
        format=lambda value, _: f"{value:zg}".replace("-", "−"),
    )
    bar.ax.tick_params(labelsize=_SMALL_FONT, width=0.6, length=2.5, colors=_INK)
    for spine in bar.ax.spines.values():
        spine.set_linewidth(0.5)
    _fitted_text(figure, (0.846, 0.51), label, _FONT, 0.8 * HEIGHT, rotation=90)
    for clipped, height, limit, name, extreme in (
        (scale.clips_high, 0.825, scale.high, "highest drawn", scale.maximum),
        (scale.clips_low, 0.195, scale.low, "lowest drawn", scale.minimum),
    ):
        if clipped:
            text = f"clipped at {limit:g}\n{name} {float(f'{extreme:.3g}'):g}".replace(" -", " −")
            _fitted_text(figure, (0.9, height), text, 7, 0.19 * WIDTH)


def _fitted_text(
    figure: Figure, middle: tuple[float, float], text: str, size: float, room: float, **style: Any
) -> None:
    """Write text as it is, with no mathtext, and smaller if it is longer than `room`."""
    artist = figure.text(
        *middle,
        text,
        fontsize=size,
        color=_INK,
        ha="center",
        va="center",
        parse_math=False,
        **style,
    )
    length = max(artist.get_window_extent().size)
    if length > room:
        artist.set_fontsize(size * room / length)
