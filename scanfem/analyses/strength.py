"""Takes a solved linear analysis beyond yield, and refines its grid where the strength needs it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scanfem.analyses.analysis import LoadPath, Solved
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.analyses.steps.refinement import Refined, SolveOn, record_of
from scanfem.base.errors import InputError, MemoryShortage, SolveError
from scanfem.base.settings import MethodSettings
from scanfem.estimate.marking import marked_cells
from scanfem.fields.records import LoadCurve
from scanfem.runtime.kernels import Array
from scanfem.solve.increments import Control, elastic_start, increments
from scanfem.solve.newton import PlasticProblem
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import Preconditioner
from scanfem.terms.plastic import PlasticTerm

_SHARE = 0.7  # of the indicators, that is marked at once
# Times the linear solver's tolerance. A reaction's error is about the square of the residual; but
# under a force, the flow amplifies that into the displacement.
_FOR_MOVES = 8
_FARTHEST = 1000  # times the strain at yield
_SOFTER = 0.03  # by which B-bar may lower the initial slope with no warning; on bone it is 1 %
_MOST_GRIDS = 5
_BUDGET = 40_000  # elements, if no accuracy is asked for


def load_path(
    solved: Solved[Any],
    operator: Operator,
    preconditioner: Preconditioner,
    tolerance: float,
    points: int | None,
) -> Solved[Any]:
    """With the field at the end of the load curve. `points` are those of the curve after zero."""
    model, (only,) = solved.model, solved.cases
    case, elements, loading = only.case, model.meshed.elements, only.case.loading(model)
    term = PlasticTerm(model.space, model.materials, model.discretization.pressure_window)
    loads, negligible = (
        (loading.load, loading.consistency_load),
        1e6 * case.lifting.negligible_energy,
    )
    if not loading.has_forces:
        tolerance *= _FOR_MOVES
    problem = PlasticProblem(
        operator, preconditioner.apply, term, only.coefficients, loads, tolerance, negligible
    )
    if not loading.has_forces and problem.onset * _FARTHEST < 1:
        raise InputError(
            f"The solid would be strained {1 / problem.onset:.2g} times as far as it takes to "
            "yield: "
            "check the units of the yield limit and of the motion."
        )
    stops = np.linspace(0, 1, (points or 1) + 1).tolist()
    control = Control(
        has_forces=loading.has_forces,
        has_moves=loading.has_moves,
        ends_by_work=loading.ends_by_work,
        stops=stops,
        offset=loading.offset,
    )
    start, factors, curve = elastic_start(problem, control), [0.0], [(0.0, 0.0)]
    for last in increments(problem, control, start):
        factors.append(last.progress)
        curve.append(case.curve_point(operator, only.coefficients, last))
    displacements, values = np.array(curve).T
    # Beyond the last stop that it reached, a collapsing curve lists every point.
    reached = max(stop for stop in stops if stop <= factors[-1])
    is_listed = np.isin(factors, stops) | (np.array(factors) > reached) | (points is None)

    fits, energy = term.fitted(last.balance.field)
    strains = term.state.equivalent
    mean, strengths = term.means(strains), np.nan_to_num(term.constants.strength, posinf=0)
    results = {
        "load_curve": LoadCurve(
            displacement=displacements[is_listed].tolist(), load=values[is_listed].tolist()
        ),
        "yield_load": _yield_load(
            np.array(factors), values, loading.offset, start.slope * loading.slope
        ),
        "ultimate_load": float(values[abs(values).argmax()]),
        "yielded_fraction": float(elements.sum(elements.volumes * term.means(strains > 1e-9)))
        / elements.volume,
        "collapsed": bool(factors[-1] < 1),
        "strain_energy": energy,
    }
    # The plastic work of the strain's departures from its element's mean, as a share of all work.
    works = elements.volumes * strengths
    indicators = works * np.sqrt(term.means((strains - mean[:, None]) ** 2))
    indicators /= elements.sum(works * mean) + 2 * energy + 1e-300
    field = replace(solved.field, coefficients=last.balance.field, difference=None, inelastic=fits)
    path = LoadPath(last, results, indicators, problem.iterations, start.slope)
    return replace(solved, field=field, path=path)


def _yield_load(factors: Array, loads: Array, offset: float | None, slope: float) -> float | None:
    """Where the curve first meets the line of that `slope` by the factor, shifted by `offset`."""
    if offset is None:
        return None
    beyond = factors - offset - loads / slope
    if beyond.max() < 0:
        return None
    ends = np.argmax(beyond >= 0) + np.array([-1, 0])
    return float(np.interp(0, beyond[ends], loads[ends]))


def beyond_yield(
    reached: Refined,
    follow: Callable[[Solved[Any]], Solved[Any]],
    solve_on: SolveOn,
    analysis: SpecimenAnalysis[Any],
    given: MethodSettings,
    is_local: bool,
) -> None:
    """Gives `reached` its load path, by `follow`, on grids that are refined until that settles."""
    goal, change, obstacle = (given.accuracy or analysis.default_accuracy) / 2, None, None
    reached.solved = solved = follow(reached.solved)
    reached.grids[-1] = record_of(analysis, solved)
    for _ in range(_MOST_GRIDS - 1 if is_local else 0):
        if (cells := _to_refine(solved, goal, np.inf if given.accuracy else _BUDGET)) is None:
            break
        try:
            reached.solved = finer = follow(solve_on(given, solved, cells))
        except MemoryShortage as refusal:
            reached.memory_needed, obstacle = float(refusal.needed), "does not fit in memory"
            break
        except SolveError:
            obstacle = "did not converge"
            break
        reached.grids.append(record_of(analysis, finer))
        change, solved = _change(solved, finer), finer
        if change <= goal:
            break
    assert solved.path is not None
    solved.path.results["strength_change"] = change
    if (softer := 1 - solved.path.slope) > _SOFTER:
        reached.warnings.append(
            f"The load curve starts {100 * softer:.0f} % under the stiffness, so trilinear "
            "elements do not resolve this solid, and neither figure is sure: use the default "
            "--method and --degree."
        )
    if obstacle:
        reached.warnings.append(f"The strength may be too high: a finer grid for it {obstacle}.")
    elif change is None and _is_coarse(solved, goal):
        reached.warnings.append(
            "Only a few cells span the solid, so its strength may be 5 to 25 % too high: give an "
            "--accuracy, or a smaller --cell-size."
        )
    elif (change or 0) > 2 * goal:
        reached.warnings.append(
            f"The load curve has not settled: the last refinement moved its end by "
            f"{100 * (change or 0):.2g} %, and more may follow. Give a smaller --accuracy or "
            "--cell-size."
        )


def _is_coarse(solved: Solved[Any], goal: float) -> bool:
    """Whether it flows unevenly, on cells of over 0.6 of a plate's thickness or a rod's radius."""
    model, elements = solved.model, solved.model.meshed.elements
    if elements.areas is None or solved.path is None:
        return False
    is_uneven = elements.sum(solved.path.indicators) > goal
    return bool(
        is_uneven and model.space.cell_size * elements.sum(elements.areas) > 1.2 * elements.volume
    )


def _to_refine(solved: Solved[Any], goal: float, budget: float) -> list[Array] | None:
    """None if the plastic strain is even enough, or if the budget has too little room."""
    hierarchy, path, leaves = solved.model.hierarchy, solved.path, solved.model.meshed.elements
    assert hierarchy is not None and path is not None
    most = int(min(budget - leaves.count, 7 * leaves.count)) // 7
    if leaves.sum(path.indicators) < goal or most < leaves.count / 10:
        return None
    return marked_cells(hierarchy, path.indicators, _SHARE, most)


def _change(coarser: Solved[Any], finer: Solved[Any]) -> float:
    """Of the curve's last load; or of its last displacement, where the load is given and borne."""
    curves: Sequence[LoadCurve] = [e.path.results["load_curve"] for e in (coarser, finer) if e.path]
    before, after = (each.load[-1] for each in curves)
    if before == after == 1:
        before, after = (each.displacement[-1] for each in curves)
    return abs(before - after) / (abs(after) or 1)
