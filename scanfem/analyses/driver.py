"""The one driver: from an analysis to its solution.

    domain -> mesh -> space -> operator -> preconditioner -> each load case -> fields -> report

It owns the memory check, the timing, the error estimate, the refinement and the common warnings.
`steps` has the work of each arrow, and `checks` the warnings.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from scanfem import __version__
from scanfem.analyses.analysis import Analysis, Case, Seconds, Solved, SolvedCase
from scanfem.analyses.checks.phases import phase_warnings
from scanfem.analyses.checks.plausibility import cost_warnings, locking_warnings, step_warnings
from scanfem.analyses.discretization import DISCRETIZATIONS, Discretization
from scanfem.analyses.report import FORMAT_VERSION, Report
from scanfem.analyses.solution import Solution
from scanfem.analyses.specimen import SpecimenAnalysis
from scanfem.analyses.steps.building import build_model, bytes_with_terms, refined_model
from scanfem.analyses.steps.estimation import error_of, estimated
from scanfem.analyses.steps.first_run import compiling_ahead
from scanfem.analyses.steps.refinement import refined
from scanfem.analyses.steps.solving import preconditioner_for, solve_model, with_field
from scanfem.analyses.strength import beyond_yield, load_path
from scanfem.base.errors import InputError, MemoryShortage, ScanfemError
from scanfem.base.groups import unused
from scanfem.base.progress import stage
from scanfem.base.settings import MethodSettings, SolverSettings
from scanfem.estimate.error import LARGEST_ERROR, MATERIAL_NOT_RESOLVED, NOT_RESOLVED
from scanfem.estimate.memory import Demand
from scanfem.fields.morphometry import morphometry
from scanfem.materials.elasticity import Elasticity
from scanfem.materials.field import MaterialField
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import using_threads
from scanfem.solve.multigrid.geometric import CoarseOperators
from scanfem.terms.stabilization import STABILIZATIONS, covers_round_off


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

    threads = given.threads or analysis.domain.ranks.cores
    with using_threads(threads), ExitStack() as stack:
        method, discretization = choose_method(analysis, given)
        stack.enter_context(compiling_ahead(analysis, discretization, threads))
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
                needed, bytes_with_terms(analysis, discretization, analysis.mesh(discretization))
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
        return with_field(
            model, solver(model, operator, cases, method, seconds), analysis.shown_case
        )
    if method.tolerance and not given.tolerance:
        tolerance = discretization.default_tolerance(
            model.meshed.elements, model.materials, method.tolerance
        )
        method = method.model_copy(update={"tolerance": tolerance})
    shown, loosest = analysis.shown_case, analysis.loosest_tolerance(given)
    solved = solve_model(model, operator, cases, method, seconds, previous, shown, loosest)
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
        preconditioner = preconditioner_for(model, operator, case, solver, CoarseOperators())
        # The linear solve's, which a contrast of moduli may have tightened.
        tolerance = solved.cases[0].tolerance or solver.tolerance
        assert tolerance is not None
        return load_path(solved, operator, preconditioner, tolerance, analysis.path.increments)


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
    """It is left out if the voxel method locks, fails or does not fit in memory.

    Only energies are read, so a contrast of moduli asks for no tighter tolerance.
    """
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
    if analysis.yields:
        kind.check_for_plasticity(method)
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
        kept_fields=analysis.kept_fields,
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
    settings["tolerance"] = cases[0].tolerance or settings["tolerance"]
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
        automatic_tolerance=not given.tolerance,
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
