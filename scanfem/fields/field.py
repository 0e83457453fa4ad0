"""A solved field, which can be evaluated anywhere in the solid."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.fields.inelastic import inelastic_state
from scanfem.materials.elasticity import as_strains
from scanfem.materials.field import MaterialField
from scanfem.materials.material import NO_EIGENSTRAINS, Physics, PointMaterials
from scanfem.materials.quantities import Quantity
from scanfem.mesh.mesh import Mesh
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map, spans
from scanfem.scan.placement import Placement
from scanfem.space.basis import Basis
from scanfem.space.evaluation import evaluate
from scanfem.terms.plastic import InelasticFits

# What is left of the error at a point, over the two-level difference there. Each level halves it.
_LOCAL_ERROR = 0.6
_PLASTIC_STRAIN = Quantity("plastic_strain", None, "Equivalent plastic strain", "mm/mm")


class PointState(NamedTuple):
    """A field at some points."""

    derivatives: Array  # (points, components, 4): the value, then d/dx, d/dy and d/dz
    phases: Array
    materials: PointMaterials
    plastic_strain: Array | None = None


class ElementKind(IntEnum):
    """As solution.npz stores it."""

    INSIDE = 0
    CUT = 1
    AGGREGATED = 2


@dataclass(frozen=True, eq=False)
class Field:
    """Points are (n, 3) in mm from the box's corner, except for `at`."""

    mesh: Mesh
    placement: Placement
    materials: MaterialField
    bases: tuple[Basis, ...]
    element_dofs: Array  # (elements, local DOFs)
    coefficients: Array  # (DOFs, components)
    kinds: Array | None = None  # each element's `ElementKind`, if any can be cut
    difference: Array | None = None  # the coefficients less those on cells twice the base grid's
    temperature_change: float = 0.0
    inelastic: InelasticFits | None = None

    @property
    def cells(self) -> Array:
        return self.mesh.cells

    @property
    def physics(self) -> Physics:
        return self.materials.physics

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Those that users can ask for by name. The first is the default."""
        known = dict(self.physics.quantities)
        if not self.mesh.is_boundary_fitted:
            known["cell_size"] = Quantity("cell_size", None, "Cell size", "mm")
        if len(self.materials.labels) > 1:
            known["phase"] = Quantity("phase", None, "Phase", "number")
        if self.inelastic is not None:
            known["plastic_strain"] = _PLASTIC_STRAIN
        if self.difference is None:
            known.pop(self.physics.error_quantity, None)
        return known

    def quantity(self, name: str | None) -> Quantity:
        known = self.quantities
        if name is not None and name not in known:
            raise InputError(f"There is no field {name!r}: choose one of {', '.join(known)}.")
        return known[name or next(iter(known))]

    def derivatives(self, points: Array, elements: Array) -> Array:
        """(points, components, 4): the value, then d/dx, d/dy and d/dz."""
        return evaluate(
            self.bases, self.cells, self.element_dofs, self.coefficients, points, elements
        )

    def state_at(self, points: Array, elements: Array) -> PointState:
        """The derivatives, and the material with its thermal or plastic strain."""
        derivatives, grid = self.derivatives(points, elements), self.mesh.grid
        phases, materials = self.materials.at(
            points, elements, self.mesh.phases, self.temperature_change
        )
        if self.inelastic is None:
            return PointState(derivatives, phases, materials)
        cells, each = self.cells[elements], np.zeros(len(points), int)
        free, plastic = inelastic_state(
            self.inelastic,
            elements,
            (points - grid.corners(cells)) / grid.widths(cells),
            as_strains(derivatives[:, :, 1:]),
            self.materials.plastic_constants(phases + each, materials.scales + each),
        )
        materials = materials._replace(eigenstrains=np.ascontiguousarray(free))
        return PointState(derivatives, phases, materials, plastic)

    def response(self, state: PointState) -> dict[str, Array]:
        """The arrays of the quantities that follow from the gradient."""
        arrays = self.physics.response(state.derivatives, state.materials)
        return (
            arrays
            if state.plastic_strain is None
            else arrays | {"plastic_strain": state.plastic_strain}
        )

    def energy_density(self, points: Array, elements: Array) -> Array:
        state = self.state_at(points, elements)
        return self.physics.energy_density(state.derivatives, state.materials)

    def in_elements(self, points: Array, elements: Array) -> dict[str, Array]:
        """The array of every quantity, at points whose elements are known."""
        physics, centres = self.physics, self.mesh.gradient_points(points, elements)
        state = self.state_at(centres, elements)
        derivatives = state.derivatives if centres is points else self.derivatives(points, elements)
        values = derivatives[:, : physics.components(3), 0]
        arrays = {physics.unknown: values.reshape(-1, *physics.value_shape(3))}
        arrays |= self.response(state)
        grid, cells = self.mesh.grid, self.cells[elements]
        if not self.mesh.is_boundary_fitted:
            arrays["cell_size"] = np.where(elements < 0, np.nan, grid.cell_sizes(cells))
        if len(self.materials.labels) > 1:
            arrays["phase"] = np.where(elements < 0, np.nan, state.phases)
        if self.difference is not None:
            derivatives = replace(self, coefficients=self.difference).derivatives(centres, elements)
            materials = state.materials._replace(eigenstrains=NO_EIGENSTRAINS)
            arrays[physics.error_quantity] = physics.magnitude(derivatives, materials) * (
                _LOCAL_ERROR / 2.0 ** grid.levels_of(cells)
            )
        return arrays

    def in_single_precision(self, points: Array, elements: Array) -> dict[str, Array]:
        """The same for many points."""

        def part(span: tuple[int, int]) -> dict[str, Array]:
            values = self.in_elements(points[slice(*span)], elements[slice(*span)])
            return {name: array.astype(np.float32) for name, array in values.items()}

        parts = parallel_map(part, spans(len(points), 1 << 14) or [(0, 0)])
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def at(self, points: Array) -> dict[str, Array]:
        """Every quantity at world positions; NaN outside the solid."""
        points, partition = self.placement.to_box(points), self.mesh.grid.partition
        if not partition.is_split:
            return self.in_elements(points, self.mesh.locate(points))
        # Each point goes to the rank that owns it, and its values come back.
        ranks, knots = partition.ranks, self.mesh.grid.base.knots[2]
        owners = partition.owners(np.searchsorted(knots[1:-1], points[:, 2], "right"))
        asked = ranks.deliver({r: points[owners == r] for r in {ranks.rank, *owners.tolist()}})
        found = {rank: self._in_solid(own) for rank, own in asked.items()}
        arrays = {
            n: np.full((len(points), *a.shape[1:]), np.nan) for n, a in found[ranks.rank][1].items()
        }
        for rank, (is_solid, values) in ranks.deliver(found).items():
            for name, array in arrays.items():
                array[np.flatnonzero(owners == rank)[is_solid]] = values[name]
        return arrays

    def _in_solid(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """Which of the points lie in it, and every quantity at those."""
        elements = self.mesh.locate(points)
        return elements >= 0, self.in_elements(points[elements >= 0], elements[elements >= 0])
