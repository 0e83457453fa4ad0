"""The colours and range with which a field is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.ticker import MaxNLocator

from scanfem.base.view_settings import Colors

_PERCENTILE = 99
_ROUND_OFF = 1e-6
# Most of a specimen bears little load, and only light colours show its shape through shading.
# So small values are light, and magma's near-black end is left out.
_SEQUENTIAL = ListedColormap(colormaps["magma"](np.linspace(0.98, 0.2, 256)))
_DIVERGING = colormaps["coolwarm"]


@dataclass(frozen=True)
class ColorScale:
    """The range that the colours span, and the field's true extremes."""

    low: float
    high: float
    minimum: float
    maximum: float
    name: str | None = None  # of a colormap of Matplotlib's

    @classmethod
    def fit(cls, values: np.ndarray) -> "ColorScale":
        """A range that holds zero and all but the largest hundredth of the finite magnitudes."""
        finite = values[np.isfinite(values)].astype(np.float64)
        minimum, maximum = float(finite.min()), float(finite.max())
        peak = max(-minimum, maximum)
        typical = float(np.percentile(np.abs(finite), _PERCENTILE))
        limit = _round_up(typical if typical > _ROUND_OFF * peak else peak or 1.0)
        if minimum >= -_ROUND_OFF * limit:
            return cls(0.0, limit, minimum, maximum)
        if maximum <= _ROUND_OFF * limit:
            return cls(-limit, 0.0, minimum, maximum)
        return cls(-limit, limit, minimum, maximum)

    def taking_in(self, values: np.ndarray) -> "ColorScale":
        """With the same colours, and the extremes of these values too."""
        minimum, maximum = values.min(initial=self.minimum), values.max(initial=self.maximum)
        return replace(self, minimum=float(minimum), maximum=float(maximum))

    def as_asked(self, colors: Colors) -> "ColorScale":
        low, high = colors.range or (self.low, self.high)
        return replace(self, low=low, high=high, name=colors.colormap)

    def spanning(self, scales: Sequence["ColorScale"]) -> "ColorScale":
        """With a range that holds those of all the scales, and its own extremes."""
        low, high = min(each.low for each in scales), max(each.high for each in scales)
        if low < 0 < high and any((each.low, each.high) != (low, high) for each in scales):
            low, high = min(low, -high), max(high, -low)
        return replace(self, low=low, high=high)

    @property
    def color_map(self) -> Colormap:
        if self.name:
            return colormaps[self.name]
        if self.low < 0 < self.high:
            return _DIVERGING if self.low == -self.high else self._white_at_zero()
        return _SEQUENTIAL if self.high > 0 else _SEQUENTIAL.reversed()

    def _white_at_zero(self) -> Colormap:
        values = np.linspace(self.low, self.high, 256)
        return ListedColormap(_DIVERGING(0.5 + values / (2 * abs(values).max())))

    @property
    def colours(self) -> np.ndarray:
        """uint8 RGBA of shape (256, 4), from `low` to `high`."""
        return self.color_map((np.arange(256) + 0.5) / 256, bytes=True)

    @property
    def ticks(self) -> np.ndarray:
        values = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(self.low, self.high))
        slack = _ROUND_OFF * (self.high - self.low)
        return values[(values >= self.low - slack) & (values <= self.high + slack)] + 0.0

    @property
    def clips_low(self) -> bool:
        return self.minimum < self.low - _ROUND_OFF * (self.high - self.low)

    @property
    def clips_high(self) -> bool:
        return self.maximum > self.high + _ROUND_OFF * (self.high - self.low)


def _round_up(value: float) -> float:
    """Up to two significant digits, so that the bar ends on a readable number."""
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10**exponent * (1 - _ROUND_OFF / 2))}e{exponent}")
