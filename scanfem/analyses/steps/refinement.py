"""Repeats an analysis on finer grids, until its error estimate is as small as was asked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from scanfem.analyses.analysis import Analysis, Solved
from scanfem.analyses.report import Refinement
from scanfem.analyses.steps.estimation import error_of
from scanfem.base.errors import MemoryShortage, SolveError
from scanfem.base.settings import MethodSettings
from scanfem.estimate.marking import marked_cells
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import format_bytes

_ROUGH = 0.05  # an error that nobody expects of default settings
_MOST_GRIDS, _MOST_LOCAL_GRIDS = 6, 10
_RATE = 1.7  # on scans the estimate falls as this power of the cell size
_AIM = 0.85  # of the accuracy, so that one more grid is seldom needed
_LEFT = 0.4  # of a cell's error, once it is refined
_SHARES = 0.35, 0.85  # the least and the most of the error that is marked at once
# With no accuracy asked for, refinement ends at so many times the base grid's elements, within
# these bounds. They do not depend on the machine, so that a result is the same everywhere.
_GROWTH, _BUDGET = 4, (150_000, 1_500_000)


class SolveOn(Protocol):
    """Solves an analysis, starting from a `previous` solution, whose `cells` it may refine."""

    def __call__(
        self,
        given: MethodSettings,
        previous: Solved[Any] | None = None,
        cells: list[Array] | None = None,
    ) -> Solved[Any]: ...


class _Attempt(NamedTuple):
    solve: Callable[[], Solved[Any]]
    takes: str  # in words


@dataclass
class Refined:
    """The solution on the last grid, and how it was reached."""

    solved: Solved[Any]
    grids: list[Refinement] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    memory_needed: float | None = None  # bytes, for a grid that did not fit


def refined(
    solve_on: SolveOn, analysis: Analysis[Any], given: MethodSettings, is_local: bool
) -> Refined:
    """The solution on the last grid that was needed, or that fitted in memory."""
    state = Refined(solve_on(given))
    goal = given.accuracy or (analysis.default_accuracy if is_local else np.inf)
    attempts, most = (_local, _MOST_LOCAL_GRIDS) if is_local else (_uniform, _MOST_GRIDS)
    state.grids.append(record_of(analysis, state.solved))
    obstacle = None
    while (state.grids[-1].error or 1) > goal and len(state.grids) < most:
        previous = state.solved
        for attempt in attempts(solve_on, previous, given, analysis):
            try:
                state.solved = attempt.solve()
                break
            except MemoryShortage as refusal:
                state.memory_needed = state.memory_needed or float(refusal.needed)
                needed = format_bytes(refusal.needed)
                obstacle = (
                    obstacle or f"that takes {attempt.takes}, and about {needed} of memory or more"
                )
            except SolveError:
                obstacle = "the solver did not converge on the next grid"
                break
        if state.solved is previous:
            break
        state.grids.append(record_of(analysis, state.solved))
        del previous

    error = state.grids[-1].error
    if (error or 1) <= goal:
        state.memory_needed = None
    elif given.accuracy or obstacle:
        state.warnings.append(_shortfall(error, goal, obstacle))
    if not (given.accuracy or given.cell_size) and (error or 0) > _ROUGH:
        state.warnings.append(analysis.if_rough.format(100 * (error or 0)))
    return state


def record_of(analysis: Analysis[Any], solved: Solved[Any]) -> Refinement:
    """The line of a grid in the report."""
    settings, hierarchy = solved.model.discretization.settings, solved.model.hierarchy
    return Refinement(
        cell_size=(settings.cell_size or 1) / 2 ** (len(hierarchy.levels) - 1 if hierarchy else 0),
        degree=settings.degree,
        dofs=solved.cases[0].unknowns,
        iterations=sum(len(each.residuals) for each in solved.cases),
        stiffness=analysis.stiffness(solved),
        ultimate_load=solved.path.results["ultimate_load"] if solved.path else None,
        error=error_of(solved.cases),
    )


def _local(
    solve_on: SolveOn, solved: Solved[Any], given: MethodSettings, analysis: Analysis[Any]
) -> Iterator[_Attempt]:
    """The cells that should do, and then ever fewer in case they do not fit."""
    hierarchy, indicators, error = solved.model.hierarchy, solved.indicators, error_of(solved.cases)
    leaves = solved.model.meshed.elements
    if hierarchy is None or indicators is None or not leaves.sum(indicators):
        if given.accuracy:  # the grid is too coarse for any estimate
            yield from _uniform(solve_on, solved, given, analysis)
        return
    most = count = leaves.count
    if not given.accuracy:
        budget = np.clip(_GROWTH * hierarchy.base.elements.count, *_BUDGET)
        added = 2**leaves.grid.dimension - 1  # by refining one cell
        most = int(budget - count) // added
        # Too few are not worth a solve, and a first level also doubles the memory.
        if added * most < count / (4 if len(hierarchy.levels) > 1 else 1):
            return
    to_lose = 1 - _AIM * (given.accuracy or analysis.default_accuracy) / error if error else 1
    share = float(np.clip(to_lose / (1 - _LEFT), *_SHARES))
    for fewer in (1, 2, 4):
        cells = marked_cells(hierarchy, indicators, share / fewer, most)
        yield _Attempt(partial(solve_on, given, solved, cells), "a finer grid")


def _uniform(
    solve_on: SolveOn, solved: Solved[Any], given: MethodSettings, analysis: Analysis[Any]
) -> Iterator[_Attempt]:
    """The grid that should do, and then ever coarser ones in case it does not fit."""
    settings, elements = solved.model.discretization.settings, solved.model.meshed.elements
    size, degree, error = settings.cell_size, settings.degree, error_of(solved.cases)
    assert given.accuracy and size
    finer = analysis.domain.finer_cell_sizes(size, is_resolved=error is not None)
    if not finer and error is None:
        return
    # Far from the limit the rate is a poor guide, so the cells shrink at most threefold.
    wanted = size * (max((0.9 * given.accuracy / error) ** (1 / _RATE), 1 / 3) if error else 0.5)
    first = max((each for each in finer if each <= wanted), default=0.0)
    grids = [(each, degree) for each in finer if each >= first]
    # Finer cells gain more for their cost than cubics do, but these take less memory. They follow
    # the bending of struts better, and do nothing for the cracks of a dense solid.
    is_porous = elements.volume < elements.grid.size.prod() / 2
    if degree == 2 and "degree" not in given.model_fields_set and is_porous:
        grids.append((size, 3))
    for size, degree in grids:
        settings = given.model_copy(update={"cell_size": size, "degree": degree})
        takes = f"cells of {size:.3g} or less{', of degree 3' if degree == 3 else ''}"
        yield _Attempt(partial(solve_on, settings, solved), takes)


def _shortfall(error: float | None, accuracy: float, obstacle: str | None) -> str:
    start = f"The accuracy of {100 * accuracy:g} % was not reached"
    if error:
        start += f", only {100 * error:.2g} %"
    return (
        f"{start}: {obstacle or 'finer grids gain too little, as at a crack or a sharp support'}."
    )
