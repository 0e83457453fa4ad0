"""The one driver: from an analysis to its solution.

    domain -> mesh -> space -> operator -> preconditioner -> each load case -> fields -> report

It owns the memory check, the timing, the error estimate, the refinement and the common warnings.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scanfem import __version__
from scanfem.analyses.analysis import Analysis, Case, LoadCase, Model, Solved, SolvedCase
from scanfem.analyses.discretization import DISCRETIZATIONS, Discretization
from scanfem.analyses.estimation import error_of, estimated
from scanfem.analyses.phase_checks import phase_warnings
from scanfem.analyses.plausibility import cost_warnings, locking_warnings, step_warnings
from scanfem.analyses.refinement import refined
from scanfem.analyses.report import FORMAT_VERSION, Report
from scanfem.analyses.solution import Solution
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.analyses.strength import beyond_yield, load_path
from scanfem.base.errors import InputError, MemoryShortage, ScanfemError
from scanfem.base.groups import unused
from scanfem.base.progress import announce, stage
from scanfem.base.settings import MethodSettings, SolverSettings
from scanfem.estimate.error import LARGEST_ERROR, MATERIAL_NOT_RESOLVED, NOT_RESOLVED, Step
from scanfem.estimate.memory import Demand, element_bytes, refined_memory, tie_bytes
from scanfem.fields.field import Field
from scanfem.fields.morphometry import morphometry
from scanfem.fields.transfer import transfer_matrix
from scanfem.materials.elasticity import Elasticity
from scanfem.materials.field import MaterialField
from scanfem.mesh.levels.hierarchy import Hierarchy
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import require_memory
from scanfem.runtime.ranks import Ranks
from scanfem.runtime.threads import using_threads
from scanfem.solve.multigrid import CoarseOperators
from scanfem.solve.operator import Operator
from scanfem.solve.preconditioners import (
    MultigridOptions,
    Preconditioner,
    build_preconditioner,
    with_null_space_projection,
)
from scanfem.solve.two_level import solve_on_two_levels
from scanfem.space.constraints import Dirichlet
from scanfem.space.hierarchical import hierarchical_space
from scanfem.space.space import build_space
from scanfem.space.transfer import polynomial_transfer
from scanfem.terms.stabilization import STABILIZATIONS, covers_round_off

Seconds = dict[str, float]  # by stage


class _VoxelCheck(NamedTuple):
    """A second solve, for the error estimate of a material that varies."""

    energies: list[float] | None = None  # of each load case; None if it was not solved
    memory_needed: float | None = None  # bytes, if that is why not


def run(analysis: Analysis[Any], given: MethodSettings) -> Solution:
    """Solve on the given or the default grid, and on finer ones until the error is small enough."""
    seconds, checks = Seconds(), list[_VoxelCheck]()

    def voxel_energies() -> list[float] | None:
        if not checks:
            checks.append(_check_by_voxels(analysis, given))
        return checks[0].energies

    with using_threads(given.threads or analysis.domain.ranks.cores):
        method, _ = choose_method(analysis, given)
        solve_on = partial(_solve_on, analysis, seconds, voxel_energies)
        reached = refined(solve_on, analysis, given, method.refinement == "local")
        if isinstance(analysis, SpecimenAnalysis) and analysis.yields:
            follow = partial(_load_path, analysis, method, seconds)
            beyond_yield(reached, follow, solve_on, analysis, given, method.refinement == "local")
        with stage("statistics", seconds):
            solution = _solution(analysis, reached.solved, given)
    report = solution.report
    report.warnings += reached.warnings
    report.seconds = seconds
    if given.accuracy or method.refinement == "local":
        report.refinements = reached.grids
    if not given.accuracy:
        report.warnings += cost_warnings(solution.field.mesh, report)
    if needed := reached.memory_needed or (checks and checks[0].memory_needed):
        report.memory_needed = needed
    return solution


def memory_needed(analysis: Analysis[Any], given: MethodSettings) -> float:
    """The bytes with which `run` is not refused on its first grid."""
    _, discretization = choose_method(analysis, given)
    estimate = discretization.memory(analysis.domain, analysis.domain.ranks.memory)
    needed = float(estimate.fixed + analysis.copies * estimate.of_cells)
    if analysis.memory_needs_mesh():
        # If the mesh does not fit or a region is wrong, the run will say which.
        with using_threads(given.threads), suppress(InputError):
            needed = max(
                needed, _bytes_with_terms(analysis, discretization, analysis.mesh(discretization))
            )
    return needed


def set_up(
    analysis: Analysis[Any], given: MethodSettings
) -> tuple[MeshedDomain, MaterialField, list[str]]:
    """What `run` would solve on its first grid, and the warnings that are known by then."""
    with using_threads(given.threads):
        materials, meshed = analysis.materials(), analysis.mesh(choose_method(analysis, given)[1])
        volume = meshed.elements.volume + meshed.dropped.volume
        warnings = [*meshed.domain.warnings(volume, None, materials.modulus), *materials.warnings]
    return (
        meshed,
        materials,
        warnings + meshed.dropped_warnings(analysis.why_dropped, *analysis.pieces),
    )


def _solve_on(
    analysis: Analysis[Case],
    seconds: Seconds,
    voxel_energies: Callable[[], list[float] | None],
    given: MethodSettings,
    previous: Solved[Case] | None = None,
    cells: list[Array] | None = None,
) -> Solved[Case]:
    """On a new base grid, or on that of `previous` with the `cells` of each level refined."""
    method, discretization = choose_method(analysis, given)
    if previous and cells:
        model, operator, cases = refined_model(analysis, previous.model, cells, seconds)
    else:
        model, operator, cases = build_model(analysis, discretization, seconds)
    for case in cases:
        if given.accuracy and case.no_estimate_because:
            raise InputError(
                f"{case.no_estimate_because}: leave out --accuracy, or free one of those faces."
            )
    if solver := analysis.own_solver:
        return _with_field(
            model, solver(model, operator, cases, method, seconds), analysis.shown_case
        )
    solved = solve_model(model, operator, cases, method, seconds, previous, analysis.shown_case)
    del operator  # the estimate and the statistics then add nothing to the peak of memory
    if not discretization.estimates_error:
        return solved
    with stage("check", seconds):
        return estimated(solved, voxel_energies)


def _load_path(
    analysis: SpecimenAnalysis[Case], solver: SolverSettings, seconds: Seconds, solved: Solved[Case]
) -> Solved[Case]:
    """The linear solver is built again, as only the last of the linear grids needs it."""
    model, case = solved.model, solved.cases[0].case
    with stage("plasticity", seconds):
        operator = model.discretization.operator(model.space, model.materials, case.dirichlet)
        operator = operator.with_terms(case.terms)
        preconditioner = _preconditioner(model, operator, case, solver, CoarseOperators())
        assert solver.tolerance is not None
        return load_path(
            solved, operator, preconditioner, solver.tolerance, analysis.path.increments
        )


def _solution(analysis: Analysis[Case], solved: Solved[Case], given: MethodSettings) -> Solution:
    model, cases = solved.model, [each.case for each in solved.cases]
    solved = replace(solved, field=replace(solved.field, mesh=solved.field.mesh.detached()))
    report = analysis.report(solved, common_report(analysis, solved, given))
    report.warnings += model.meshed.dropped_warnings(analysis.why_dropped, *analysis.pieces)
    if not model.meshed.mesh.is_boundary_fitted:
        report.warnings += step_warnings(solved.field, report.peaks)
        fields = [solved.field_of(each) for each in solved.cases]
        energies = [each.energy * each.case.scale**2 / 2 for each in solved.cases]
        report.warnings += phase_warnings(fields, energies)
    if model.discretization.estimates_error and report.error_key in type(report).model_fields:
        setattr(report, report.error_key, error_of(solved.cases))
    if not cases[0].name:
        return Solution(solved.field, report, marks=analysis.marks(solved))
    coefficients = {each.case.name: each.coefficients for each in solved.cases}
    differences = {e.case.name: e.difference for e in solved.cases if e.difference is not None}
    if len(differences) < len(cases):  # a case without unknowns has none
        differences = {}
    solution = Solution(solved.field, report, coefficients, differences, analysis.marks(solved))
    return solution.in_case(cases[analysis.shown_case].name)


def _check_by_voxels(analysis: Analysis[Any], given: MethodSettings) -> _VoxelCheck:
    """It is left out if the voxel method locks, fails or does not fit in memory."""
    in_use = memory_needed(analysis, given) / 2  # the first model stays, but not its solver
    room = max((given.max_memory or analysis.domain.ranks.memory) - in_use, 1)
    settings = MethodSettings(method="voxel").model_copy(update={"max_memory": room})
    other = copy(analysis)  # an analysis keeps what it found on its last mesh
    try:
        method, discretization = choose_method(other, settings)
        if locking_warnings(other.materials(), discretization):
            return _VoxelCheck()
        solved = solve_model(*build_model(other, discretization, {}), method, {})
    except MemoryShortage as shortage:
        return _VoxelCheck(memory_needed=float(in_use + shortage.needed))
    except ScanfemError:
        return _VoxelCheck()
    return _VoxelCheck([each.energy for each in solved.cases])


def choose_method(
    analysis: Analysis[Any], given: MethodSettings
) -> tuple[MethodSettings, Discretization]:
    """The settings with all their defaults, and the discretization that they name."""
    given = analysis.method_for(given)
    domain, varies, kind = analysis.domain, analysis.material_varies, DISCRETIZATIONS[given.method]
    if domain.dimension != 3 and not domain.plane:
        raise InputError("This analysis needs a 3D solid: for a plane one, use scanfem.Problem.")
    method = kind.resolved(given, domain, varies, uniform_nitsche=False).for_solver(
        analysis.tolerance
    )
    kind.check(method)
    method = kind.with_refinement(method, given)
    if domain.ranks.count > 1:
        _check_for_ranks(method)
    if (
        analysis.yields
        and method.method != "voxel"
        and method.stabilization in ("none", "fictitious")
    ):
        raise InputError(
            "Plasticity needs small cuts held by their neighbours: leave out --stabilization "
            f"{method.stabilization}."
        )
    # Moments in single precision move a stiffness by under 1e-6, if a ghost penalty covers them.
    is_covered = method.stabilization == "ghost" and covers_round_off(
        method.stabilization_strength or 0, method.degree
    )
    demand = Demand(
        components=analysis.physics.components(domain.dimension),
        assembles=method.assembles,
        float32_moments=analysis.float32_moments
        and is_covered
        and not (method.assembles or varies),
        yields=analysis.yields,
        factor=analysis.memory_factor,
    )
    return method, kind(method, demand)


def _check_for_ranks(method: MethodSettings) -> None:
    """Aggregates, blocks and factorizations would reach beyond a rank's ghost layers."""
    if not STABILIZATIONS[method.stabilization].suits_levels:
        option = f"--stabilization {method.stabilization}"
    elif method.solver != "multigrid":
        option = f"--solver {method.solver}"
    elif method.blocks:
        option = f"--smoother {method.smoother}"
    else:
        return
    raise InputError(f"{option} runs in one process only: leave it out, or --mpi.")


def build_model(
    analysis: Analysis[Case], discretization: Discretization, seconds: Seconds
) -> tuple[Model, Operator, Sequence[Case]]:
    """Mesh the domain, and build the operator, without Dirichlet conditions, and the load cases."""
    with stage("cut", seconds):
        materials, meshed = analysis.materials(), analysis.mesh(discretization)
        materials = materials.held_on(meshed.mesh.grid)
        meshed = discretization.with_materials(meshed, materials)
        hierarchy = discretization.hierarchy(meshed, materials)
        while hierarchy and (marked := analysis.too_coarse(meshed)) is not None and marked.any():
            hierarchy = hierarchy.refined(hierarchy.cells_of(marked))
            meshed = hierarchy.meshed
    return _model_on(analysis, discretization, meshed, materials, hierarchy, seconds)


def refined_model(
    analysis: Analysis[Case], coarser: Model, cells: Sequence[Array], seconds: Seconds
) -> tuple[Model, Operator, Sequence[Case]]:
    """The same with the `cells` (n, 3) of each level refined."""
    discretization, hierarchy = coarser.discretization, coarser.hierarchy
    assert hierarchy is not None
    _require_room(analysis, discretization, hierarchy.count_with(cells))
    with stage("cut", seconds):
        hierarchy = hierarchy.refined(cells)
        meshed = hierarchy.meshed
    return _model_on(analysis, discretization, meshed, coarser.materials, hierarchy, seconds)


def _require_room(analysis: Analysis[Any], discretization: Discretization, elements: float) -> None:
    needed = refined_memory(
        analysis.domain, discretization.settings, discretization.demand, elements
    )
    _require_memory(analysis.domain.ranks, discretization, needed, "ask for less accuracy")


def _require_memory(ranks: Ranks, discretization: Discretization, needed: float, hint: str) -> None:
    """All ranks refuse what one of them has no room for."""
    limit, most = (
        discretization.settings.max_memory or ranks.memory,
        float(ranks.reduce(needed, np.maximum)),
    )
    if ranks.count > 1:
        require_memory(most, limit, f"use more nodes, or {hint}", "The fullest rank")
    require_memory(most, limit, hint)


def _model_on(
    analysis: Analysis[Case],
    discretization: Discretization,
    meshed: MeshedDomain,
    materials: MaterialField,
    hierarchy: Hierarchy | None,
    seconds: Seconds,
) -> tuple[Model, Operator, Sequence[Case]]:
    with stage("stiffness", seconds):
        needed = _bytes_with_terms(analysis, discretization, meshed)
        hint = "hold smaller regions, or whole faces of the box"
        if meshed.elements.ranks.any(len(meshed.elements.ties)):
            hint = "crop the scan, or give a larger --cell-size or --method voxel"
        _require_memory(analysis.domain.ranks, discretization, needed, hint)
        elements = meshed.elements
        if hierarchy:
            space = field_space = hierarchical_space(hierarchy, discretization.space)
        else:
            space = field_space = discretization.space(elements)
        field_to_unknown: Array | slice = slice(None)
        if elements.is_periodic:
            apart = replace(elements, periodic_faces=elements.periodic_faces[:0], wraps_nodes=False)
            field_space = (
                build_space(apart, space.bases) if hierarchy else discretization.space(apart)
            )
            field_to_unknown = np.empty(len(field_space), np.int32)
            field_to_unknown[field_space.element_dofs] = space.element_dofs
        model = Model(
            discretization, meshed, materials, space, field_space, field_to_unknown, hierarchy
        )
        nowhere = Dirichlet.nowhere(materials.physics.components(space.dimension))
        operator = discretization.operator(space, materials, nowhere).with_terms(
            analysis.terms(model)
        )
        return model, operator, analysis.load_cases(model, operator)


def _bytes_with_terms(
    analysis: Analysis[Any], discretization: Discretization, meshed: MeshedDomain
) -> float:
    """The bytes of a model whose own terms may outweigh the estimate; 0 if it has none."""
    settings, ties = discretization.settings, len(meshed.elements.ties)
    terms = analysis.term_bytes(meshed, discretization) + tie_bytes(ties, settings.degree)
    per_element = element_bytes(settings, meshed.domain.dimension, discretization.demand)
    own = terms + per_element * len(meshed.elements) if terms else 0.0
    return float(meshed.elements.ranks.reduce(own, np.maximum))


def solve_model(
    model: Model,
    operator: Operator,
    cases: Sequence[Case],
    solver: SolverSettings,
    seconds: Seconds,
    previous: Solved[Case] | None = None,
    shown_case: int = 0,
) -> Solved[Case]:
    """Solve each case, starting from its solution on a `previous` grid if there is one."""
    earlier = [] if previous is None else _transferred(previous, model)
    coarse_operators, solved = CoarseOperators(keep=len(cases) > 1), list[SolvedCase[Case]]()
    stabilization = STABILIZATIONS[model.discretization.settings.stabilization]
    preconditioner = None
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
                preconditioner = _preconditioner(model, operator, case, solver, coarse_operators)
        assert preconditioner is not None
        with stage("solve", seconds):
            if case.name:
                announce("solve", f"case {case.name}")
            before = earlier.pop(0) if earlier else None
            solved.append(_solve_case(model, operator, preconditioner, case, solver, before))
    del preconditioner, coarse_operators
    return _with_field(model, solved, shown_case)


def _with_field(model: Model, solved: list[SolvedCase[Case]], shown_case: int) -> Solved[Case]:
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


def _preconditioner(
    model: Model,
    operator: Operator,
    case: LoadCase,
    solver: SolverSettings,
    coarse_operators: CoarseOperators,
) -> Preconditioner:
    """It has a coarse correction only if the case's error is to be estimated."""
    options = MultigridOptions(model.discretization.cycle(model.space), coarse_operators)
    preconditioner = build_preconditioner(operator, solver, options)
    if case.no_estimate_because or not model.discretization.estimates_error:
        preconditioner = preconditioner._replace(coarse_correction=None)
    elif (
        solver.solver != "multigrid" and model.space.hanging is None
    ):  # it borrows the default multigrid's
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
    solver: SolverSettings,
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
    solved = solve_on_two_levels(operator, preconditioner, case.lifting, case.load, solver, start)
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
    )


def common_report(analysis: Analysis[Case], solved: Solved[Case], given: MethodSettings) -> Report:
    """What all analyses report alike."""
    model, cases = solved.model, solved.cases
    meshed, materials, discretization = model.meshed, model.materials, model.discretization
    # The base grid's, so that the shape does not depend on the load that drove the refinement.
    shape = morphometry(model.hierarchy.base if model.hierarchy else meshed)
    fixed = discretization.fixed_settings.keys()
    warnings = [
        *meshed.domain.warnings(
            volume=meshed.elements.volume + meshed.dropped.volume,
            thickness=shape.mean_thickness,
            modulus=materials.modulus if isinstance(materials.physics, Elasticity) else None,
        ),
        *materials.warnings,
        *locking_warnings(materials, discretization),
        *unused(sorted(fixed & given.model_fields_set), discretization.name),
    ]
    if discretization.estimates_error:
        warnings += dict.fromkeys(_why_no_estimate(each) for each in cases if each.error is None)
    settings = analysis.domain.settings()
    if "phase" in materials.settings:  # the phases name them
        settings.pop("labels", None)
    settings |= materials.settings
    settings |= analysis.settings() | discretization.settings.model_dump(
        exclude={"threads", "max_memory", *fixed}
    )
    mask_share = meshed.domain.mask_share
    return Report(
        format_version=FORMAT_VERSION,
        scanfem_version=__version__,
        settings=settings,
        size=meshed.mesh.grid.size.tolist(),
        value_unit=analysis.domain.value_unit,
        **shape.given(),
        mask_solid_fraction=mask_share and shape.solid_fraction / mask_share,
        ranks=analysis.domain.ranks.count,
        dofs=cases[0].unknowns,
        iterations=sum(len(each.residuals) for each in cases)
        + (solved.path.iterations if solved.path else 0),
        residuals=max((each.residuals for each in cases), key=len),
        seconds={},
        warnings=warnings,
    )


def _why_no_estimate(solved: SolvedCase[Any]) -> str:
    if why := solved.case.no_estimate_because:
        return f"{why}."
    return MATERIAL_NOT_RESOLVED if solved.in_series > LARGEST_ERROR / 4 else NOT_RESOLVED
