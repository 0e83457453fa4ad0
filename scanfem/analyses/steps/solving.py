"""The driver's second half: each load case of a model, solved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanfem.analyses.analysis import Case, LoadCase, Model, Seconds, Solved, SolvedCase
from scanfem.base.progress import announce, stage
from scanfem.base.settings import SolverSettings
from scanfem.estimate.error import Step
from scanfem.fields.field import Field
from scanfem.fields.transfer import transfer_matrix
from scanfem.solve.multigrid.geometric import CoarseOperators
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import (
    MultigridOptions,
    Preconditioner,
    build_preconditioner,
    with_null_space_projection,
)
from scanfem.solve.stopping import StoppingRule
from scanfem.solve.two_level import solve_on_two_levels
from scanfem.space.constraints import Dirichlet
from scanfem.space.transfer import polynomial_transfer
from scanfem.terms.stabilization import STABILIZATIONS


def solve_model(
    model: Model,
    operator: Operator,
    cases: Sequence[Case],
    solver: SolverSettings,
    seconds: Seconds,
    previous: Solved[Case] | None = None,
    shown_case: int = 0,
    loosest: float = 0.0,
) -> Solved[Case]:
    """Solve each case, starting from its solution on a `previous` grid if there is one.

    The first case on the first grid may loosen the tolerance up to `loosest`. All others keep to
    that one, so that it repeats the run.
    """
    earlier = [] if previous is None else _transferred(previous, model)
    coarse_operators, solved = CoarseOperators(keep=len(cases) > 1), list[SolvedCase[Case]]()
    stabilization = STABILIZATIONS[model.discretization.settings.stabilization]
    preconditioner, rule = None, StoppingRule.of(solver, loosest)
    for number, case in enumerate(cases):
        if not number or not _are_same(case.dirichlet, cases[number - 1].dirichlet):
            preconditioner = None  # its memory is free before the next one is built
            with stage("preconditioner", seconds):
                is_new = not _are_same(case.dirichlet, operator.constraints.dirichlet)
                if is_new and stabilization.depends_on_dirichlet:
                    operator, coarse_operators = (
                        _restabilized(model, operator, case),
                        CoarseOperators(),
                    )
                operator = operator.with_dirichlet(case.dirichlet)
                preconditioner = preconditioner_for(model, operator, case, solver, coarse_operators)
        assert preconditioner is not None
        with stage("solve", seconds):
            if case.name:
                announce("solve", f"case {case.name}")
            before = earlier.pop(0) if earlier else None
            if solved or previous:
                first = previous.cases[0] if previous else solved[0]
                rule = StoppingRule(first.tolerance or rule.tolerance, rule.max_iterations)
            solved.append(_solve_case(model, operator, preconditioner, case, rule, before))
    del preconditioner, coarse_operators
    return with_field(model, solved, shown_case)


def with_field(model: Model, solved: list[SolvedCase[Case]], shown_case: int) -> Solved[Case]:
    """The solved cases, with the field of the one that is shown first."""
    shown, space = solved[shown_case], model.field_space
    field = Field(
        mesh=model.meshed.mesh,
        placement=model.meshed.placement,
        materials=model.materials,
        bases=space.bases,
        element_dofs=space.element_dofs,
        coefficients=shown.coefficients,
        kinds=model.discretization.element_kinds(model.meshed.elements),
        difference=shown.difference,
        temperature_change=shown.case.temperature_change,
    )
    return Solved(model, solved, field)


def _transferred(previous: Solved[Case], model: Model) -> list[SolvedCase[Case]]:
    """The cases of another grid, with their fields in the model's `field_space`."""
    space, coarser = model.field_space, previous.model.hierarchy
    if model.hierarchy and coarser and model.hierarchy.base is coarser.base:
        donors = model.hierarchy.leaves_of(coarser)[space.dof_to_element]
        exact = polynomial_transfer(previous.field, donors, space, np.arange(len(space)))
        return [
            each._replace(
                coefficients=exact @ each.coefficients,
                difference=None if each.difference is None else exact @ each.difference,
            )
            for each in previous.cases
        ]
    transfer = transfer_matrix(previous.field, model.meshed, space)
    if transfer is None:
        return []
    return [
        each._replace(coefficients=transfer @ each.coefficients, difference=None)
        for each in previous.cases
    ]


def _are_same(a: Dirichlet, b: Dirichlet) -> bool:
    return np.array_equal(a.faces, b.faces) and a.dofs is b.dofs


def _restabilized(model: Model, operator: Operator, case: LoadCase) -> Operator:
    stabilized = model.discretization.operator(model.space, model.materials, case.dirichlet)
    penalties = tuple(term for term in stabilized.terms if term.is_stabilization)
    others = tuple(term for term in operator.terms if not term.is_stabilization)
    return replace(stabilized, terms=penalties).with_terms(others)


def preconditioner_for(
    model: Model,
    operator: Operator,
    case: LoadCase,
    solver: SolverSettings,
    coarse_operators: CoarseOperators,
) -> Preconditioner:
    """It has a coarse correction if the case's lifting allows one."""
    options = MultigridOptions(model.discretization.cycle(model.space), coarse_operators)
    preconditioner = build_preconditioner(operator, solver, options)
    lacks_one = solver.solver != "multigrid" and model.space.hanging is None
    if case.no_estimate_because:
        preconditioner = preconditioner._replace(coarse_correction=None)
    elif lacks_one and model.discretization.estimates_error:
        # Borrowed for the estimate only: a start from it would hide this solver's own iterations.
        multigrid = build_preconditioner(operator, SolverSettings().for_solver(0.1), options)
        preconditioner = preconditioner._replace(coarse_correction=multigrid.coarse_correction)
    return (
        with_null_space_projection(preconditioner, operator)
        if case.has_null_space
        else preconditioner
    )


def _solve_case(
    model: Model,
    operator: Operator,
    preconditioner: Preconditioner,
    case: Case,
    rule: StoppingRule,
    before: SolvedCase[Case] | None,
) -> SolvedCase[Case]:
    """`before` is from another grid. If it has a `difference`, that grid is nested in this one."""
    space, to_unknown, start = operator.space, model.field_to_unknown, None
    affine = 0.0 if case.gradient is None else model.field_space.positions @ case.gradient.T
    in_space = model.materials.physics.in_space
    if before:
        start = np.empty_like(case.lifting.field)
        start[to_unknown] = before.coefficients[:, : start.shape[1]] / case.scale - affine
        space.ghosts.update(start)
    solved = solve_on_two_levels(
        operator,
        preconditioner,
        case.lifting,
        case.load,
        rule,
        start,
        wants_difference=model.discretization.estimates_error,
    )
    energy, field = case.measure(operator, solved.fine), solved.fine.field
    coefficients = in_space(case.scale * (field[to_unknown] + affine))
    difference, gain, steps = None, solved.difference_energy, tuple[Step, ...]()
    if before and before.difference is not None:
        assert start is not None
        difference, steps = before.difference + (coefficients - before.coefficients), before.steps
        # The first misses what Nitsche's terms gain; the second can cancel, under mixed loads.
        gain = max(operator.volume.energy(space, field - start), abs(energy - before.energy))
    elif solved.difference is not None:
        difference = in_space(case.scale * solved.difference[to_unknown])
    if difference is not None and case.name:  # one of several
        difference = difference.astype(np.float32)
    return SolvedCase(
        case=case,
        coefficients=coefficients,
        difference=difference,
        residuals=solved.fine.residuals,
        unknowns=operator.constraints.unknowns,
        energy=energy,
        gain=gain,
        stabilization=operator.stabilization_energy(field),
        steps=steps,
        tolerance=solved.fine.tolerance,
    )
