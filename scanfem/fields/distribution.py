"""The distribution of a quantity over the solid's volume, gathered slab by slab.

Values fall in bins by the leading bits of their float32 form, so a bin is under 0.4 % wide whatever
the scale. Each keeps its least and largest value, between which quantiles are interpolated.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from scanfem.runtime.kernels import Array, bare_kernel

_DROPPED_BITS = 15
_BINS = 1 << 32 - _DROPPED_BITS
_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_HISTOGRAM_BARS = 50
# What a bin keeps of its samples: their volume in mm^3, extremes, and sum of volume times value.
_TALLY = np.dtype([(name, np.float64) for name in ("volume", "least", "largest", "integral")])


class Distribution(NamedTuple):
    """A histogram by volume, of which only the occupied bins are kept."""

    bins: Array  # their numbers, rising with the value
    tallies: Array  # [bin] of _TALLY

    @classmethod
    def of(cls, values: Array, volumes: Array) -> "Distribution":
        """From samples [point] that each stand for a volume."""
        tallies, places = np.empty(min(len(values), _BINS), _TALLY), np.zeros(_BINS, np.uint32)
        bits = values.astype(np.float32).view(np.uint32)
        _tally(np.ascontiguousarray(values), bits, volumes, places, tallies)
        bins = np.flatnonzero(places > 0)
        return cls(bins, tallies[places[bins] - 1])

    @classmethod
    def merged(cls, parts: Iterable["Distribution"]) -> "Distribution":
        """That of all the parts' samples together."""
        bins, tallies = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(bins, kind="stable")
        bins, starts = np.unique(bins[order], return_index=True)
        merged = np.empty(len(bins), _TALLY)
        ways = {"volume": np.add, "least": np.minimum, "largest": np.maximum, "integral": np.add}
        for name, way in ways.items():
            merged[name] = way.reduceat(tallies[name][order], starts)
        return cls(bins, merged)

    def _curve(self) -> tuple[Array, Array]:
        """Rising values, and the share of the volume below each."""
        shares = np.append(0, np.cumsum(self.tallies["volume"]))
        values = np.column_stack([self.tallies["least"], self.tallies["largest"]]).ravel()
        return values, np.repeat(shares / shares[-1], 2)[1:-1]

    def quantile(self, share: float) -> float:
        """The value below which that share of the volume lies."""
        values, below = self._curve()
        return float(np.interp(share, below, values))

    def summary(self) -> dict[str, Any]:
        """The statistics of result.json: mean, deviation, extremes, percentiles, histogram."""
        volumes, integrals = self.tallies["volume"], self.tallies["integral"]
        mean = integrals.sum() / volumes.sum()
        variance = np.average((integrals / volumes - mean) ** 2, weights=volumes)
        # The outer bars take in the tails, which a hot spot would otherwise stretch.
        low, high = self.quantile(0.001), self.quantile(0.999)
        margin = 0.01 * (abs(high) or 1.0) if high - low <= 1e-6 * abs(high) else 0.0
        edges = np.linspace(low - margin, high + margin, _HISTOGRAM_BARS + 1)
        below = np.concatenate([[0], np.interp(edges[1:-1], *self._curve()), [1]])
        return {
            "mean": float(mean),
            "std": float(np.sqrt(variance)),
            "min": float(self.tallies["least"][0]),
            "max": float(self.tallies["largest"][-1]),
            **{f"p{percent}": self.quantile(percent / 100) for percent in _PERCENTILES},
            "histogram": {"edges": edges.tolist(), "shares": np.diff(below).tolist()},
        }


@bare_kernel
def _tally(values: Array, bits: Array, volumes: Array, places: Array, tallies: Array) -> None:
    """Add each sample to the tally of its bin. `bits` are those of the values as float32.

    `places` [bin] starts as zeros, and gets 1 + the place of each occupied bin's tally.
    """
    count = 0
    for at in range(len(values)):
        if not volumes[at]:
            continue
        leading, value = np.int64(bits[at] >> _DROPPED_BITS), values[at]
        # Negative floats have the top bit set, and fall as their other bits rise.
        number = _BINS - 1 - leading if leading >= _BINS // 2 else leading + _BINS // 2
        if not places[number]:
            tally = tallies[count]
            tally.volume, tally.least, tally.largest, tally.integral = 0, value, value, 0
            places[number] = count = count + 1
        tally = tallies[places[number] - 1]
        tally.least, tally.largest = min(tally.least, value), max(tally.largest, value)
        tally.volume += volumes[at]
        tally.integral += volumes[at] * value
