"""The driver's first half: from an analysis to its mesh, space, operator and load cases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Analysis, Case, Model, Seconds
from scanfem.analyses.discretization import Discretization
from scanfem.base.progress import stage
from scanfem.estimate.memory import element_bytes, refined_memory, tie_bytes
from scanfem.materials.field import MaterialField
from scanfem.mesh.levels.hierarchy import Hierarchy
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import require_memory
from scanfem.runtime.ranks import Ranks
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.space.hierarchical import hierarchical_space
from scanfem.space.space import build_space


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
        needed = bytes_with_terms(analysis, discretization, meshed)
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


def bytes_with_terms(
    analysis: Analysis[Any], discretization: Discretization, meshed: MeshedDomain
) -> float:
    """The bytes of a model whose own terms may outweigh the estimate; 0 if it has none."""
    settings, ties = discretization.settings, len(meshed.elements.ties)
    terms = analysis.term_bytes(meshed, discretization) + tie_bytes(ties, settings.degree)
    per_element = element_bytes(settings, meshed.domain.dimension, discretization.demand)
    own = terms + per_element * len(meshed.elements) if terms else 0.0
    return float(meshed.elements.ranks.reduce(own, np.maximum))
