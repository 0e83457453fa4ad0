"""The calls that solve: a test, users' own loads, and homogenisation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from scanfem.analyses import driver
from scanfem.analyses.analysis import Analysis
from scanfem.analyses.bones.bending import ThreePointBending
from scanfem.analyses.bones.capped import SidewaysFall, Vertebra
from scanfem.analyses.conditions.plane import in_plane
from scanfem.analyses.conditions.regions import NO_VOXELS_TO_LABEL
from scanfem.analyses.free_expansion import FreeExpansion
from scanfem.analyses.own_loads import OwnLoadsAnalysis
from scanfem.analyses.registry import HOMOGENIZATIONS
from scanfem.analyses.standard_test import StandardTestAnalysis
from scanfem.api.inputs import Load, Material, StandardTest, require, settings_of
from scanfem.api.masks import on_grid_of
from scanfem.api.result import Result
from scanfem.api.solid import Solid, domain_for_law, domain_of, on_ranks
from scanfem.base.errors import InputError
from scanfem.base.groups import Group, unknown_setting
from scanfem.base.load_settings import (
    FailureSettings,
    HomogenizationSettings,
    LoadPathSettings,
    LoadSettings,
    OwnLoad,
    PreparationSettings,
    SpecimenSettings,
)
from scanfem.base.material_properties import MaterialProperties
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.settings import MethodSettings
from scanfem.geometry.domain import Domain, ScanDomain
from scanfem.geometry.preparation.prepared import PreparedDomain, as_asked, with_notes
from scanfem.materials.conduction import CONDUCTION
from scanfem.materials.elasticity import ELASTICITY
from scanfem.materials.field import CAPS
from scanfem.materials.material import Material as ConstitutiveModel
from scanfem.results.folder import SETUP_SIGNATURE, writing_file
from scanfem.runtime.kernels import Array

Loading = LoadSettings | HomogenizationSettings | Sequence[OwnLoad]
_CAPPED: dict[str, type[Vertebra | SidewaysFall]] = {
    "vertebra": Vertebra,
    "sideways-fall": SidewaysFall,
}
_OF_A_TEST = MethodSettings, FailureSettings, LoadPathSettings, PreparationSettings


def _keywords(arguments: dict[str, Any], *groups: type[Group]) -> dict[str, Any]:
    """Those of a call's arguments that were given, and are settings of the groups."""
    names = (name for group in groups for name in group.model_fields)
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def simulate(
    solid: Solid,
    material: Material | Mapping[float, Material],
    test: StandardTest | Sequence[Load] | None = None,
    *,
    critical_strain: float | str | None = None,
    critical_volume: float | str | None = None,
    increments: int | None = None,
    temperature_change: float | None = None,
    morphometry: bool | None = None,
    accuracy: float | str | None = None,
    cell_size: float | None = None,
    refinement: str | None = None,
    method: str | None = None,
    degree: int | None = None,
    basis: str | None = None,
    octree_depth: int | None = None,
    stabilization: str | None = None,
    stabilization_strength: float | None = None,
    aggregation_threshold: float | None = None,
    solver: str | None = None,
    smoother: str | None = None,
    blocks: str | None = None,
    block_threshold: float | None = None,
    block_by_component: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    max_memory: float | str | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Solve a standard test, by default 1 % of axial compression along z, or a list of loads.

    `material` is one, or one for each label of the scan that is not void. The keywords are the
    command line's options, and None stands for their defaults: see `docs/reference.md`. `options`
    are any of a `StandardTest`'s. With an MPI communicator `comm`, its ranks share the job: see
    `docs/mpi.md`.

    Raises InputError if the solid is not held, and SolveError if the solver does not converge.
    """
    options |= _keywords(locals(), *_OF_A_TEST)
    solid = on_ranks(solid, comm)
    with domain_of(solid).ranks.together():
        return solve(*_test_of(solid, material, test, options))


def draw_setup(
    solid: Solid,
    material: Material | Mapping[float, Material],
    test: StandardTest | Sequence[Load] | None,
    path: str | os.PathLike[str],
    **options: Any,
) -> list[str]:
    """Draw what `simulate` would solve into a PNG file, and return the warnings so far."""
    return write_setup(*_test_of(solid, material, test, options), Path(path))


def write_setup(analysis: Analysis[Any], method: MethodSettings, path: Path) -> list[str]:
    """For any analysis."""
    from scanfem.view.report.setup import setup_figure

    if analysis.domain.ranks.count > 1:
        raise InputError("A dry run draws in one process: leave out --mpi.")
    meshed, materials, warnings = driver.set_up(analysis, method)
    level_set, marks = meshed.mesh.level_set, analysis.setup(meshed)
    figure = setup_figure(level_set, materials, CAPS in materials.labels, meshed.placement, marks)
    with writing_file(path, overwrite=True) as draft:
        figure.savefig(draft, dpi=110, format="png", metadata={"Software": SETUP_SIGNATURE})
    return warnings


def _test_of(
    solid: Solid, material: Any, test: Any, options: dict[str, Any]
) -> tuple[Analysis[Any], MethodSettings]:
    known = {name for group in _OF_A_TEST for name in group.model_fields}
    loading: Loading
    if isinstance(test, list | tuple | Load):
        loading = [settings_of(load) for load in ([test] if isinstance(test, Load) else test)]
    else:
        test = StandardTest() if test is None else test
        require(test, StandardTest, 'scanfem.StandardTest("axial")')
        options, known = vars(test) | options, known | vars(test).keys()
        loading = LoadSettings.picked(options)
    if unknown := options.keys() - known:
        raise unknown_setting(min(unknown), known)
    method, given = MethodSettings.picked(options), SpecimenSettings.picked(options)
    return analysis_of(solid, _elastic(material), loading, given), method


def homogenize(
    solid: Solid,
    material: Material | float | Mapping[float, Material | float] | None = None,
    bc: str = "pmubc",
    physics: str = "elasticity",
    *,
    mirror: bool = False,
    axis: str | None = None,
    conductivity: ArrayLike | None = None,
    fluid_modulus: float | str | None = None,
    density: float | None = None,
    fluid_density: float | None = None,
    accuracy: float | str | None = None,
    cell_size: float | None = None,
    refinement: str | None = None,
    method: str | None = None,
    degree: int | None = None,
    basis: str | None = None,
    octree_depth: int | None = None,
    stabilization: str | None = None,
    stabilization_strength: float | None = None,
    aggregation_threshold: float | None = None,
    solver: str | None = None,
    smoother: str | None = None,
    blocks: str | None = None,
    block_threshold: float | None = None,
    block_by_component: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    max_memory: float | str | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Find the effective `stiffness_tensor` of the box, or that of another `physics`.

    Args:
        solid: From `segment` or `immerse`.
        material: As for `simulate`. For conduction a number, a tensor or a `Material`, or one
            for each label. With none it is 1, so that the tensor is relative to the solid's.
        bc: "pmubc" (mixed), "kubc" (kinematic) or "periodic".
        physics: "elasticity" or "conduction"; or of the pores, with no material, "diffusion" or
            "permeability".
        mirror: Add the solid's mirror images on each axis, which makes it periodic.
        axis: The one direction to solve, of a flux or a flow.

    The other keywords are the command line's options, as for `simulate`.
    """
    given = _keywords(locals(), HomogenizationSettings)
    options |= _keywords(locals(), MethodSettings)
    solid = on_ranks(solid, comm)
    asked = HomogenizationSettings.checked(given)
    settings: MaterialSettings | ConstitutiveModel = MaterialSettings()
    if asked.physics == "elasticity":
        settings = _elastic(material)
    elif asked.physics != "conduction":
        if material is not None:
            raise InputError(f"The {asked.physics} of the pores takes no material: leave it out.")
    elif isinstance(material, Mapping):
        settings = MaterialSettings.checked({"phase": list(starmap(_conductor, material.items()))})
    elif isinstance(material, ConstitutiveModel) and material.physics is CONDUCTION:
        if asked.conductivity:
            raise InputError("The material has a conductivity: leave out the other one.")
        settings = material
    elif isinstance(material, Material):
        if asked.conductivity and material.conductivity:
            raise InputError("The material has a conductivity: leave out the other one.")
        settings = MaterialSettings.picked(vars(material))
        asked = asked.model_copy(
            update={"conductivity": asked.conductivity or material.conductivity}
        )
    elif material is not None:
        asked = HomogenizationSettings.checked(given | {"conductivity": material})
    with domain_of(solid).ranks.together():
        return solve(analysis_of(solid, settings, asked), MethodSettings.checked(options))


def solve(analysis: Analysis[Any], method: MethodSettings) -> Result:
    """Run any analysis."""
    ranks = analysis.domain.ranks
    if ranks.count > 1:
        _require_one_job(analysis, method)
    threads = method.threads or (ranks.cores if ranks.count > 1 else None)
    return Result(driver.run(analysis, method), threads)


def _require_one_job(analysis: Analysis[Any], method: MethodSettings) -> None:
    """Ranks with different settings would solve a mixture of their jobs."""
    material, domain = analysis.material, analysis.domain
    of_material = (
        material.model_dump() if isinstance(material, MaterialSettings) else material.settings()
    )
    own = (
        domain.settings()
        | analysis.settings()
        | of_material
        | method.model_dump(exclude={"threads"})
    )
    texts = {name: "a function" if callable(value) else repr(value) for name, value in own.items()}
    for theirs in domain.ranks.gather(texts):
        if differing := sorted(name for name, _ in texts.items() ^ theirs.items()):
            raise InputError(f"The ranks differ in their {differing[0]}: give all of them one job.")


def analysis_of(
    solid: Solid,
    material: MaterialSettings | ConstitutiveModel,
    loading: Loading,
    given: SpecimenSettings | None = None,
) -> Analysis[Any]:
    """The analysis that those settings ask for."""
    if getattr(loading, "physics", None) == "conduction" and isinstance(material, MaterialSettings):
        material = _without_insulators(material)
    domain, law = (
        domain_of(solid, getattr(material, "phase", None)),
        getattr(material, "modulus_law", None),
    )
    capped = _CAPPED.get(loading.test) if isinstance(loading, LoadSettings) else None
    if law == "identity" or (law and capped):
        domain = domain_for_law(solid, law == "identity")
    if isinstance(loading, HomogenizationSettings):
        return HOMOGENIZATIONS[loading.physics](domain, material, loading)
    given = given or SpecimenSettings.picked({})
    if domain.plane:
        loading = in_plane(loading, given.preparation)
    if isinstance(loading, LoadSettings):
        loading.require_load(given.path)
        if capped:
            return capped(domain, material, loading, given)
        is_bent = loading.test == "three-point-bending"
        domain = as_asked(domain, given.preparation, "xyz".index(loading.axis), trims=not is_bent)
        return (ThreePointBending if is_bent else StandardTestAnalysis)(
            domain, material, loading, given
        )
    prepared = as_asked(domain, given.preparation, 2, trims=True)
    if not loading and given.path.temperature_change:
        return FreeExpansion(prepared, material, given)
    named, loads, labelled = _named_loads(domain, loading)
    if isinstance(prepared, PreparedDomain):
        on_its_voxels = prepared.regridding.resampled_mask
        labelled = [None if voxels is None else on_its_voxels(voxels) for voxels in labelled]
        named = replace(prepared, source=named)
        axes = {load.face[0] for load in loads if load.face}
        if (
            (given.preparation.caps or given.preparation.align)
            and axes & {"x", "y"}
            and "z" not in axes
        ):
            doubt = "Under own loads, caps and alignment go along z, but the loaded faces do not"
            named = with_notes(named, [f"{doubt}: --rotate the specimen, and load z- and z+."])
    return OwnLoadsAnalysis(named, material, loads, labelled, given)


def _without_insulators(material: MaterialSettings) -> MaterialSettings:
    """They are void."""
    if not material.phase:
        return material
    if not (conductors := tuple(phase for phase in material.phase if phase.modulus != 0)):
        raise InputError("No phase conducts: give one a conductivity above 0.")
    return material.model_copy(update={"phase": conductors})


def _elastic(material: Any) -> MaterialSettings | ConstitutiveModel:
    if isinstance(material, ConstitutiveModel) and material.physics is ELASTICITY:
        return material
    if not isinstance(material, Mapping) or not material:
        require(material, Material, "scanfem.Material(youngs_modulus)")
        return MaterialSettings.picked(vars(material))
    for each in material.values():
        require(each, Material, "scanfem.Material(youngs_modulus)")
        if not (each.youngs_modulus or each.stiffness) or each.modulus_law:
            raise InputError("A label has one modulus: give each a Material without a law.")
    return MaterialSettings.checked({"phase": list(starmap(_elastic_phase, material.items()))})


def _elastic_phase(label: float, material: Material) -> dict[str, Any]:
    names = [*MaterialProperties.model_fields, "youngs_modulus"]
    names += [] if material.stiffness else ["poisson_ratio"]
    return {"label": label} | {name: getattr(material, name) for name in names}


def _conductor(label: float, given: Any) -> Any:
    if isinstance(given, Material):
        if given.conductivity is None:
            raise InputError("A Material has no conductivity: give a number for each label.")
        return {
            "label": label,
            "conductivity": given.conductivity,
            "orientation": given.orientation,
        }
    is_tensor = isinstance(given, tuple | list) or getattr(given, "ndim", 0) > 0
    return {"label": label, "conductivity": given} if is_tensor else (label, given)


def _named_loads(
    domain: Domain, loads: Sequence[OwnLoad]
) -> tuple[Domain, list[OwnLoad], list[Array | None]]:
    """The solid with any notes on label images, the loads with names, and their labels' voxels."""
    named, labelled = [], []
    for number, load in enumerate(loads, 1):
        changes: dict[str, Any] = {"name": load.name or f"load {number}"}
        voxels = None
        if load.label:
            solid = domain.scan_solid(NO_VOXELS_TO_LABEL)
            values, source, notes = on_grid_of(solid.scan, load.label["image"], "label image")
            domain = ScanDomain(
                replace(solid, warnings=tuple(dict.fromkeys(solid.warnings + notes)))
            )
            voxels, changes["label"] = values == load.label["value"], load.label | {"image": source}
        named.append(load.model_copy(update=changes))
        labelled.append(voxels)
    if len({load.name for load in named}) < len(named):
        raise InputError("Two loads have the same name: give each its own.")
    return domain, named, labelled
