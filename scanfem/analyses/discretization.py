"""The two methods, immersed and voxel. This is the one place that chooses between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isnan
from typing import Any, ClassVar, TypeVar

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import MethodSettings, SpaceSettings
from scanfem.estimate.memory import (
    Demand,
    MemoryEstimate,
    immersed_memory,
    layer_work,
    voxel_memory,
)
from scanfem.fields.field import ElementKind
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import PieceRule
from scanfem.materials.field import MaterialField
from scanfem.mesh.cut_mesh import CutMesh, background_grid, cut_domain
from scanfem.mesh.elements import Elements
from scanfem.mesh.levels.hierarchy import Hierarchy
from scanfem.mesh.mesh import MeshedDomain, SingleLevelMesh
from scanfem.mesh.partition import Partition, balanced
from scanfem.mesh.phases.mesh import split_by_phase
from scanfem.mesh.voxel.mesh import NO_VOXELS, voxel_domain
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import require_memory
from scanfem.solve.multigrid.geometric import Cycle, Multigrid
from scanfem.solve.multigrid.local import LocalMultigrid
from scanfem.solve.multigrid.voxel import VoxelMultigrid
from scanfem.solve.operator import Operator
from scanfem.space.aggregation import find_roots
from scanfem.space.basis import BASES, Basis
from scanfem.space.constraints import Dirichlet
from scanfem.space.hierarchical import HierarchicalSpace
from scanfem.space.space import Space, build_nodal_space, build_space
from scanfem.terms.interface import interface_terms
from scanfem.terms.stabilization import STABILIZATIONS, STRONGER_WITH_KINKS, Parameters

Settings = TypeVar("Settings", bound=SpaceSettings)

_MOST_RANKS = 10_000
_MANY_CELLS = 100_000  # fewer keep their moments in double precision anyway
_GHOST_VOXELS = 6  # one more than the thickest cell of the voxel method's first coarse level
_STRESS_ERROR = 0.01  # that the solver may leave in a stiff phase: relative, root mean square
_TIGHTEST = 1e-6  # that a default tolerance may get
_SOFTEST_IN_SINGLE = 1e-4  # of the largest modulus


@dataclass(frozen=True)
class Discretization(ABC):
    """From a domain to a mesh, a space and an operator, by settings that `resolved` has filled."""

    estimates_error: ClassVar[bool]
    fixed_settings: ClassVar[dict[str, Any]] = {}  # those that users cannot choose
    name: ClassVar[str]  # for messages
    hint_against_locking: ClassVar[str]

    settings: SpaceSettings
    demand: Demand

    @classmethod
    @abstractmethod
    def resolved(
        cls, given: Settings, domain: Domain, material_varies: bool, uniform_nitsche: bool
    ) -> Settings:
        """With the defaults that depend on the domain.

        `uniform_nitsche` asks for a stabilization that is strong enough for one Nitsche parameter.
        """

    @classmethod  # noqa: B027
    def check(cls, settings: MethodSettings) -> None:
        """Raise InputError for a solver or an accuracy that it does not have."""

    @classmethod  # noqa: B027
    def check_for_plasticity(cls, settings: MethodSettings) -> None:
        """Raise InputError for settings with which it cannot follow a load path."""

    @classmethod
    def with_refinement(cls, method: MethodSettings, given: MethodSettings) -> MethodSettings:
        """With the default kind of refinement. `method` is `given` with all other defaults."""
        return method

    def hierarchy(self, meshed: MeshedDomain, materials: MaterialField) -> Hierarchy | None:
        """With a mesh that has its materials as the base, if it can be refined."""
        return None

    @property
    def pressure_window(self) -> float:
        """See `scanfem.materials.plasticity.return_mapping`. Trilinear elements take B-bar.

        Bending at yield has mean stresses of a third of the yield stress, of either sign.
        """
        return 2 / 3 if self.settings.degree > 1 else 0.0

    @abstractmethod
    def cycle(self, space: Space) -> type[Cycle]:
        """Its multigrid."""

    @property
    @abstractmethod
    def _ghost_layers(self) -> int: ...

    @abstractmethod
    def _whole_memory(self, domain: Domain, limit: float) -> MemoryEstimate:
        """In one process. It may stop short once it is above `limit`, in bytes."""

    def _ghost_share(self, domain: Domain) -> float:
        """Of all the work, in a rank's ghost layers where the solid is thickest."""
        if domain.ranks.count == 1:
            return 0.0
        level_set = domain.rough_level_set
        work = layer_work(
            level_set, tuple(np.linspace(0, level_set.nodes(a)[-1], 65) for a in range(3))
        )
        layers = float(domain.cell_counts(self.settings.cell_size or 1)[-1])
        return 2 * self._ghost_layers / layers * float(work.max() / (work.mean() or 1))

    def memory(self, domain: Domain, limit: float) -> MemoryEstimate:
        """The same for each of the domain's ranks."""
        count = domain.ranks.count
        whole = self._whole_memory(domain, limit if count == 1 else np.inf)
        return whole.on_each(count, self._ghost_share(domain))

    def _hint_for_nodes(self, domain: Domain, limit: float) -> str:
        whole, each = self._whole_memory(domain, np.inf), domain.ranks.on_node
        ghost_share = self._ghost_share(domain)
        for nodes in range(1, ceil(_MOST_RANKS / each)):
            if whole.on_each(nodes * each, ghost_share).total <= limit:
                return f"use {nodes} such nodes with {each} rank{'s' * (each > 1)} on each"
        return "no number of nodes will do, so give each rank more memory, or crop the scan"

    def _partition(
        self, domain: Domain, knots: tuple[Array, ...], reach: int, rule: PieceRule
    ) -> Partition:
        if domain.ranks.count == 1:
            return Partition()
        work = layer_work(domain.rough_level_set, knots)
        return balanced(work, domain.ranks, self._ghost_layers, reach, rule.periodic)

    def mesh(self, domain: Domain, rule: PieceRule) -> MeshedDomain:
        """The pieces that `rule` keeps, which may be none. A job that is too large is refused."""
        limit = self.settings.max_memory or domain.ranks.memory
        needed = self.memory(domain, limit)
        if domain.ranks.count > 1 and needed.total > limit:
            require_memory(needed.total, limit, self._hint_for_nodes(domain, limit), "Each rank")
        require_memory(needed.total, limit, self._hint_for_memory(needed, limit))
        meshed = self._mesh(domain, rule)
        if not meshed.elements.count and not meshed.dropped.pieces:
            raise InputError(f"There is no {domain.name} on the grid: {domain.hint_if_empty}.")
        return meshed

    @abstractmethod
    def _mesh(self, domain: Domain, rule: PieceRule) -> MeshedDomain: ...

    @abstractmethod
    def _hint_for_memory(self, needed: MemoryEstimate, limit: float) -> str: ...

    def with_materials(self, meshed: MeshedDomain, materials: MaterialField) -> MeshedDomain:
        """With the moments of a varying modulus, and the constants of a varying anisotropy."""
        if materials.modulus_image is not None:
            meshed = self._with_moduli(meshed, materials)
        return replace(meshed, elements=materials.with_constants(meshed.elements))

    def _with_moduli(self, meshed: MeshedDomain, materials: MaterialField) -> MeshedDomain:
        assert isinstance(meshed.mesh, SingleLevelMesh) and materials.modulus_image
        return replace(
            meshed, elements=meshed.mesh.weighted(meshed.elements, materials.modulus_image)
        )

    @abstractmethod
    def space(self, elements: Elements) -> Space:
        """The finite element space."""

    def _bases(self, elements: Elements) -> tuple[Basis, ...]:
        degrees = [count // 2 for count in elements.moments.shape[:0:-1]]
        return tuple(map(BASES[self.settings.basis], elements.grid.knots, degrees))

    def operator(self, space: Space, materials: MaterialField, dirichlet: Dirichlet) -> Operator:
        """The volume term with its stabilization, and the ties between phases."""
        given = self.settings
        parameters = Parameters(
            given.stabilization_strength or np.nan, given.aggregation_threshold or np.nan
        )
        build = STABILIZATIONS[given.stabilization].build
        stabilized = build(space, materials.modulus, parameters, dirichlet)
        operator = Operator.stabilized(stabilized, materials.materials, dirichlet)
        operator = operator.with_terms(interface_terms(space, materials.materials))
        has_contrast = space.elements.min(space.elements.moduli) <= _SOFTEST_IN_SINGLE
        return replace(operator, tolerates_single=self._is_stable(operator) and not has_contrast)

    @abstractmethod
    def _is_stable(self, operator: Operator) -> bool:
        """Whether no sliver leaves a DOF with an energy under float32's round-off."""

    def default_tolerance(
        self, elements: Elements, materials: MaterialField, usual: float
    ) -> float:
        """The solver's, where the analysis has that `usual` one."""
        return usual

    def element_kinds(self, elements: Elements) -> Array | None:
        """Each element's `ElementKind`, if they can differ."""
        return None


class Immersed(Discretization):
    """Splines or Lagrange polynomials on the cut cells of a background grid."""

    estimates_error = True
    name, hint_against_locking = "the immersed method", "leave out --degree 1"

    @classmethod
    def resolved(
        cls, given: Settings, domain: Domain, material_varies: bool, uniform_nitsche: bool
    ) -> Settings:
        stabilization = STABILIZATIONS[given.stabilization]
        parameters = stabilization.strong if uniform_nitsche else stabilization.weak
        if parameters is None:
            raise InputError(
                f"With stabilization {given.stabilization!r} no single Nitsche parameter is large "
                "enough for every cut: use dirichlet_method='nitsche-local', or another "
                "stabilization."
            )
        strength, threshold = parameters
        if uniform_nitsche and (given.basis == "lagrange" or given.degree == 1):
            strength *= STRONGER_WITH_KINKS
        defaults = {
            "cell_size": given.cell_size or domain.default_cell_size(material_varies),
            "octree_depth": domain.default_octree_depth,
            "stabilization_strength": None if isnan(strength) else strength,
            "aggregation_threshold": None if isnan(threshold) else threshold,
        }
        return given.with_defaults(defaults, f"the stabilization {given.stabilization!r}")

    @classmethod
    def check_for_plasticity(cls, settings: MethodSettings) -> None:
        if settings.stabilization in ("none", "fictitious"):
            raise InputError(
                "Plasticity needs small cuts held by their neighbours: leave out --stabilization "
                f"{settings.stabilization}."
            )

    @classmethod
    def with_refinement(cls, method: MethodSettings, given: MethodSettings) -> MethodSettings:
        obstacle = None
        if not STABILIZATIONS[given.stabilization].suits_levels:
            obstacle = f"the stabilization {given.stabilization!r}"
        elif given.solver == "schwarz":
            obstacle = "the solver 'schwarz'"
        if obstacle and given.refinement == "local":
            raise InputError(
                f"Local refinement does not work with {obstacle}: give --refinement uniform."
            )
        is_local = not obstacle and (given.accuracy or not given.cell_size)
        return method.with_defaults({"refinement": "local" if is_local else "uniform"})

    def hierarchy(self, meshed: MeshedDomain, materials: MaterialField) -> Hierarchy:
        return Hierarchy.of(meshed, partial(self.with_materials, materials=materials))

    def cycle(self, space: Space) -> type[Cycle]:
        return LocalMultigrid if isinstance(space, HierarchicalSpace) else Multigrid

    @property
    def _ghost_layers(self) -> int:
        """For the rest of a support, and for the ghost penalty on its faces."""
        return self._reach + 1

    @property
    def _reach(self) -> int:
        return (self.settings.degree + 1) // 2 if self.settings.basis == "spline" else 1

    def _whole_memory(self, domain: Domain, limit: float) -> MemoryEstimate:
        return immersed_memory(domain, self.settings, self.demand, limit)

    def _hint_for_memory(self, needed: MemoryEstimate, limit: float) -> str:
        hint, cell_size = "make the specimen smaller", self.settings.cell_size
        if limit > needed.fixed and cell_size:  # the cells' number grows at least as h^-2
            cell_size *= (needed.of_cells / (limit - needed.fixed)) ** 0.5
            hint += f", or try --cell-size {cell_size:.2g}"
        return hint

    def _mesh(self, domain: Domain, rule: PieceRule) -> MeshedDomain:
        settings = self.settings
        assert settings.cell_size is not None
        grid = background_grid(domain, settings.cell_size, settings.octree_depth or 0)
        grid = replace(grid, partition=self._partition(domain, grid.knots, self._reach, rule))
        return cut_domain(domain, grid, settings.degree, rule, self.moments_type(domain))

    def moments_type(self, domain: Domain) -> type[np.floating]:
        """Their precision on the base grid."""
        assert self.settings.cell_size is not None
        is_large = domain.cell_counts(self.settings.cell_size).prod(dtype=float) > _MANY_CELLS
        return np.float32 if self.demand.float32_moments and is_large else np.float64

    def _with_moduli(self, meshed: MeshedDomain, materials: MaterialField) -> MeshedDomain:
        if materials.phase_image is None or not materials.varies:
            return super()._with_moduli(meshed, materials)
        assert isinstance(meshed.mesh, CutMesh) and materials.modulus_image
        mesh, elements = split_by_phase(meshed.mesh, meshed.elements, materials.modulus_image)
        return replace(meshed, mesh=mesh, elements=elements)

    def space(self, elements: Elements) -> Space:
        return build_space(elements, self._bases(elements))

    def _is_stable(self, operator: Operator) -> bool:
        return operator.tolerates_single

    def element_kinds(self, elements: Elements) -> Array:
        kinds = np.where(elements.is_cut, ElementKind.CUT, ElementKind.INSIDE).astype(np.uint8)
        if threshold := self.settings.aggregation_threshold:
            kinds[find_roots(elements, threshold) != np.arange(len(elements))] = (
                ElementKind.AGGREGATED
            )
        return kinds


class Voxel(Discretization):
    """Classical micro-FE: a trilinear element for each voxel."""

    estimates_error = False
    name, hint_against_locking = "the voxel method", "leave out --method voxel"
    fixed_settings: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(
            ("octree_depth", "stabilization_strength", "aggregation_threshold", "refinement")
        ),
        "cell_size": 1.0,
        "degree": 1,
        "basis": "lagrange",
        "stabilization": "none",
    }

    @classmethod
    def resolved(
        cls, given: Settings, domain: Domain, material_varies: bool, uniform_nitsche: bool
    ) -> Settings:
        if domain.scan_solid(NO_VOXELS).scan.plane:
            raise InputError("The voxel method takes no 2-D image: leave out --method voxel.")
        return given.model_copy(update=cls.fixed_settings)

    @classmethod
    def check(cls, settings: MethodSettings) -> None:
        if settings.accuracy:
            raise InputError(
                "The voxel method has one grid: leave out --accuracy, or --method voxel."
            )
        if settings.blocks:
            option = "--solver" if settings.solver == "schwarz" else "--smoother"
            raise InputError(
                f"The voxel method has no cut cells to make Schwarz blocks of: leave out {option}."
            )

    def cycle(self, space: Space) -> type[Cycle]:
        return VoxelMultigrid

    @property
    def _ghost_layers(self) -> int:
        return _GHOST_VOXELS

    def _whole_memory(self, domain: Domain, limit: float) -> MemoryEstimate:
        return voxel_memory(domain, self.demand, limit)

    def _hint_for_memory(self, needed: MemoryEstimate, limit: float) -> str:
        return "crop the scan, or leave out --method voxel"

    def _mesh(self, domain: Domain, rule: PieceRule) -> MeshedDomain:
        x, y, z = (domain.rough_level_set.nodes(axis) for axis in range(3))
        some = (
            np.append(x[:-1:4], x[-1]),
            np.append(y[:-1:4], y[-1]),
            np.linspace(0, z[-1], len(z) - 1),
        )
        return voxel_domain(domain, rule, self._partition(domain, some, 1, rule))

    def space(self, elements: Elements) -> Space:
        return build_nodal_space(elements, self._bases(elements))

    def _is_stable(self, operator: Operator) -> bool:
        return True

    def default_tolerance(
        self, elements: Elements, materials: MaterialField, usual: float
    ) -> float:
        """A stiff phase in series holds little energy, and Jacobi's smoothing leaves errors in it.

        Its stress errs by up to the tolerance times the root of its modulus over the harmonic mean.
        """
        if not materials.varies:
            return usual
        moduli = materials.least_moduli(elements)
        compliance = float(elements.sum(1 / np.maximum(moduli, 1e-12))) / elements.count
        needed = max(_STRESS_ERROR / compliance**0.5, _TIGHTEST)
        return min(usual, float(f"{needed:.1g}"))  # to one digit, as results state it


DISCRETIZATIONS: dict[str, type[Discretization]] = {"immersed": Immersed, "voxel": Voxel}
