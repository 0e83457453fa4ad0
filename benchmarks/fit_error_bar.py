"""Fits the error bar's constants, to the families that are not held out.

    python benchmarks/fit_error_bar.py

Needs SCANFEM_DATA. It takes the constants with the narrowest bars that cover 39 cases in 40,
which leaves room for cases that it has not seen.
"""

import argparse
from itertools import product
from unittest.mock import patch

import numpy as np
from bar_cases import Solid, fitted
from tables import header, row

from scanfem.analyses.steps import estimation
from scanfem.estimate.error import CONSTANTS, Constants, estimate_error

# The indicators never count for less than their sum, and an accuracy of 0.1 % stays within reach.
_TRIED = Constants(np.arange(1.0, 2.01, 0.1), np.arange(1.0, 3.01, 0.1), (2e-4, 4e-4))
_TO_COVER = 0.975


def error_and_arguments(solid: Solid, cell_size: float | None) -> tuple[float, list[tuple]]:
    """The true error, and what the estimate was given for each load case on the last grid."""
    with patch.object(estimation, "estimate_error", wraps=estimate_error) as spy:
        error, _ = solid.error_and_bar(cell_size)
    given = [call.args for call in spy.call_args_list]
    return error, [each for each in given if len(each[0]) == len(given[-1][0])]


def bar(cases: list[tuple], constants: Constants) -> float:
    estimates = [estimate_error(*each, constants=constants) for each in cases]
    return max(each.at_most if each else np.inf for each in estimates)


def fit(errors: np.ndarray, arguments: list[list[tuple]]) -> None:
    found = {}
    for constants in (*map(Constants._make, product(*_TRIED)), CONSTANTS):
        bars = np.array([bar(cases, constants) for cases in arguments])
        known = np.isfinite(bars)
        found[constants] = np.median(bars), np.mean(abs(errors[known]) <= bars[known])
    best = min(found, key=lambda each: (found[each][1] < _TO_COVER, found[each][0]))
    header(
        "Constants",
        *(name.replace("_", " ") for name in Constants._fields),
        "Median bar",
        "Covered",
    )
    for name, constants in (("fitted", best), ("in use", CONSTANTS)):
        row(
            name,
            *(f"{each:.2g}" for each in constants),
            *(f"{100 * n:.2f} %" for n in found[constants]),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="only those whose names start so")
    solids = [each for each in fitted() if each.name.startswith(tuple(parser.parse_args().cases))]
    errors, arguments = zip(
        *(error_and_arguments(s, size) for s in solids for size in s.cell_sizes), strict=True
    )
    fit(np.array(errors), arguments)
