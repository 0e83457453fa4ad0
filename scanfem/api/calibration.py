"""The line from grey values to densities, from the rods of a phantom."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scanfem.api.inputs import require
from scanfem.api.masks import on_grid_of
from scanfem.base.errors import InputError
from scanfem.base.labels import format_labels
from scanfem.base.units import parse_number, parse_several
from scanfem.scan.scan import Scan

_GOOD_FIT = 0.99


class Calibration(NamedTuple):
    """density = slope * grey value + intercept"""

    slope: float
    intercept: float
    r_squared: float
    rods: list[dict[str, float]]  # each one's label, voxels, mean, density and fitted density
    warnings: list[str]


def calibrate(scan: Scan, phantom: Any, densities: Any) -> Calibration:
    """Fit a line of density on the mean grey value of each rod, by least squares.

    Args:
        scan: From `read` or `Scan`.
        phantom: A label image on the scan's grid, with a label of its own for each rod.
        densities: Those of the rods, by rising label; for the named laws, in mg/ccm.
    """
    require(scan, Scan, "scanfem.read(path)")
    parse, form = partial(parse_number, name="density"), "two or more, like 0,100,200"
    known = np.array(parse_several(densities, parse, tuple(range(2, 100)), "densities", form))
    image, _, notes = on_grid_of(scan, phantom, "phantom")
    labels, numbers, counts = np.unique(image[image != 0], return_inverse=True, return_counts=True)
    if len(labels) != len(known):
        found = (
            f"the labels {format_labels(labels)}"
            if 0 < len(labels) < 20
            else f"{len(labels)} labels"
        )
        raise InputError(
            f"The phantom has {found} on the scan, but there are {len(known)} densities: give one "
            "for "
            "each label but 0, by rising label."
        )
    means = np.bincount(numbers, scan.array[image != 0].astype(np.float64)) / counts
    if not (np.ptp(means) > 0 and np.ptp(known) > 0):
        raise InputError(
            "The rods do not differ in grey value or in density: check the phantom and the "
            "densities."
        )
    slope, intercept = np.polyfit(means, known, 1)
    fitted, warnings = slope * means + intercept, [*scan.warnings, *notes]
    r_squared = float(1 - np.var(known - fitted) / np.var(known))
    if (np.greater.outer(known, known) & np.less_equal.outer(means, means)).any():
        raise InputError(
            f"The rods' mean grey values are {', '.join(f'{n:.5g}' for n in means)}, so a denser "
            "one is "
            "not brighter: give the densities by rising label."
        )
    if r_squared < _GOOD_FIT:
        warnings.append(
            f"The rods lie far from a line (R^2 = {r_squared:.3f}): check their labels and "
            "densities."
        )
    if np.ptp(known) < 5:
        warnings.append("The densities seem to be in g/ccm, but the named laws take mg/ccm.")
    columns = {"label": labels, "voxels": counts, "mean": means, "density": known, "fitted": fitted}
    rods = [{name: values[n].item() for name, values in columns.items()} for n in range(len(known))]
    return Calibration(float(slope), float(intercept), r_squared, rods, warnings)
