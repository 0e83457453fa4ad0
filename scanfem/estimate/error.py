"""The error estimate: how far a result may lie from its limit on ever finer grids.

The error is taken to be a multiple of the sum of the indicators, and each run measures that
multiple for itself: it is the energy that finer cells have gained, over what they took off the sum.
`benchmarks/fit_error_bar.py` fits the constants; `docs/error_estimate.md` has the method.
"""

from collections.abc import Sequence
from typing import NamedTuple


class Constants(NamedTuple):
    """All that is fitted."""

    least_multiple: float  # of the indicators, where both grids may have missed the same
    safety: float  # the bar over the likely error
    floor: float  # the solver's and the tessellation's error


CONSTANTS = Constants(least_multiple=1.0, safety=1.6, floor=2e-4)
LARGEST_ERROR = 0.5  # beyond it, the grid does not see the solid's features

NOT_RESOLVED = (
    "The grid does not resolve the solid or its supports, so there is no error bar and the result "
    "may be far off: give a smaller --cell-size, or an --accuracy."
)
MATERIAL_NOT_RESOLVED = (
    "The material varies more sharply than the grid can follow, as at a thin soft layer, so there "
    "is no error bar and the result may be many times too stiff: give the layer as a --phase of a "
    "label image, or compare the result with --method voxel."
)


class Step(NamedTuple):
    """One of the nested grids that a load case was solved on. Both are energies."""

    residual: float  # the sum of the indicators
    gain: float  # over the grid before


class ErrorEstimate(NamedTuple):
    """Of the energy, relative to its limit."""

    at_most: float  # the error bar that users see
    likely: float | None  # None if only its size is known


def multiple(steps: Sequence[Step], constants: Constants = CONSTANTS) -> float:
    """The error over the sum of the indicators, measured since that sum was twice as large."""
    last, gain, fall = steps[-1].residual, 0.0, 0.0
    for before, after in zip(steps[-2::-1], steps[:0:-1], strict=True):
        gain, fall = gain + after.gain, before.residual - last
        if fall >= last:
            break
    # Where the coarser grid was blind to a feature, the sum hardly falls, or even rises.
    return max(gain / max(fall, last / 2, 1e-300), constants.least_multiple)


def estimate_error(
    steps: Sequence[Step],
    energy: float,
    stabilization: float = 0.0,
    in_series: float = 0.0,
    constants: Constants = CONSTANTS,
) -> ErrorEstimate | None:
    """None where nothing can be said.

    `stabilization` is the penalty's part of the `energy`. No residual shows it, and it stiffens as
    its root. `in_series` is a relative error that a graded material may add.
    """
    if len(steps) < 2:
        return None
    missed = (multiple(steps, constants) * steps[-1].residual + 2 * stabilization) / energy
    if not missed < LARGEST_ERROR:
        return None
    likely = missed / (1 - missed)
    at_most = constants.safety * (likely + in_series) + constants.floor
    if not at_most <= LARGEST_ERROR:
        return None
    return ErrorEstimate(at_most, likely if in_series <= max(likely, constants.floor) else None)
