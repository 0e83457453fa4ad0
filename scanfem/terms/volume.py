"""The volume term a(u, v) = the integral of grad v . D grad u, applied without a matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array
from scanfem.runtime.simd import WIDTH
from scanfem.runtime.threads import Schedule, parallel_for
from scanfem.space.space import Space
from scanfem.terms.kernels.element_matrices import matrix_kernel
from scanfem.terms.kernels.product import ElementTables, product_kernel
from scanfem.terms.kernels.voxel_product import voxel_product_kernel
from scanfem.terms.term import CoarseLevel, Term

_DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class VolumeTerm(Term):
    """Its tables have a row for each element, or for each group of materials in an element."""

    space: Space
    materials: tuple[Material, ...]  # of each group
    tables: ElementTables
    rows: Array | slice  # the element of each row
    dtype: Any = _DOUBLE  # of fields and matrices

    @property
    def material(self) -> Material:
        """The first group's. All have the largest modulus, which the moments then scale."""
        return self.materials[0]

    @property
    def components(self) -> int:
        return self.material.physics.components(self.space.dimension)

    @property
    def _specialization(self) -> tuple[int, int, type[Material]]:
        return self.space.degrees[0] + 1, self.space.dimension, type(self.material)

    @cached_property
    def schedule(self) -> Schedule:
        return self.schedule_for(slice(None))

    @property
    def reach(self) -> tuple[Array, Array]:
        """Each row's first and last DOF, unless the box is periodic."""
        return self.tables.dofs[:, 0], self.tables.dofs[:, -1]

    def schedule_for(self, rows: slice) -> Schedule:
        """Tasks for threads that never add to the same DOF at once."""
        dofs = self.tables.dofs[rows]
        return Schedule(dofs, 1 + 480_000 // (dofs.shape[1] ** 2 * self.components))

    def add_product(self, field: Array, forces: Array) -> Array:
        if self.space.elements.are_congruent:
            product = voxel_product_kernel(type(self.material))
        else:
            product = product_kernel(*self._specialization, field.dtype == _DOUBLE)
        self.schedule.run(product, self.tables, field.reshape(-1), forces.reshape(-1))
        return forces

    def coarsened(self, coarse: CoarseLevel) -> "VolumeTerm":
        """Coarse moments are exact sums of fine ones, so this equals Galerkin's."""
        return volume_term(coarse.space, self.materials).astype(self.dtype)

    def scaled(self, factor: float) -> "VolumeTerm":
        materials = tuple(material.scaled(factor) for material in self.materials)
        tables = self.tables._replace(constants=factor * self.tables.constants)
        return replace(self, materials=materials, tables=tables)

    def astype(self, dtype: Any) -> "VolumeTerm":
        return replace(self, dtype=np.dtype(dtype))

    def on(self, space: Space) -> "VolumeTerm":
        """The same elements with their DOFs numbered otherwise."""
        return replace(self, space=space, tables=self.tables._replace(dofs=_dofs(space, self.rows)))

    def by_element(self, factors: Array) -> "VolumeTerm":
        constants = self.tables.constants * factors[self.rows, None]
        return replace(self, tables=self.tables._replace(constants=constants))

    def as_diffusion(self) -> "VolumeTerm":
        """A scalar stand-in, whose conductivity is the mean of C[i, d, i, d]."""
        means = np.einsum("kidid->kid", self.material.basis_tensors(3)).mean(axis=(1, 2))
        materials = tuple(IsotropicConductor((means @ m.constants,)) for m in self.materials)
        tables = self.tables._replace(constants=self.tables.constants @ means[:, None])
        return replace(self, materials=materials, tables=tables)

    def element_matrices(self, start: int, stop: int) -> Array:
        """[batch, DOF, DOF, component, component, lane] for some rows, WIDTH to a batch."""
        local, components = self.tables.dofs.shape[1], self.components
        work, batches = np.empty((2, local * local, WIDTH), self.dtype), -((start - stop) // WIDTH)
        out = np.empty((batches, local, local, components, components, WIDTH), self.dtype)
        matrix_kernel(*self._specialization)(start, self.tables, work, out)
        return out


def volume_term(space: Space, materials: tuple[Material, ...]) -> VolumeTerm:
    """For the material of each group that the elements' weighted moments have."""
    elements, weights = space.elements, space.elements.weights
    by_group = np.array([material.constants for material in materials], np.float64)
    rows: Array | slice = slice(None)
    shapes = slice(1) if elements.are_congruent else rows  # the elements whose moments are needed
    moments, constants = elements.moments[shapes], by_group[:1]
    if weights is not None and elements.are_congruent:
        constants = weights[:, :, 0, 0, 0] / moments[:, 0, 0, :1] @ by_group
    elif weights is not None and weights.shape[1] == 1:
        moments = weights[:, 0]
    elif weights is not None:
        rows, groups = np.nonzero(weights[:, :, 0, 0, 0] > 0)
        shapes, moments, constants = rows, weights[rows, groups], by_group[groups]
    if elements.constants is not None:  # there is one group then
        scales = elements.moduli[:, None] if elements.are_congruent else 1.0
        constants = materials[0].modulus * scales * elements.constants[rows]
    tables = ElementTables(
        dofs=_dofs(space, rows),
        moments=np.require(
            moments.reshape(len(moments), np.prod(moments.shape[1:])), None, ("C", "W")
        ),
        monomial_maps=_monomial_maps(space, elements.cells[shapes], elements.boxes[shapes]),
        constants=constants,
    )
    return VolumeTerm(space, materials, tables, rows)


def _dofs(space: Space, rows: Array | slice) -> Array:
    return np.ascontiguousarray(space.element_dofs[rows], np.int32).view(np.uint32)


def _monomial_maps(space: Space, cells: Array, boxes: Array) -> Array:
    maps = np.empty((len(cells), space.dimension, (space.degrees[0] + 1) ** 2 + 1))

    def fill(start: int, stop: int) -> None:
        own, (centres, halves) = maps[start:stop], boxes[start:stop].swapaxes(0, 1)
        # Each side of a product takes the root of the box's Jacobian.
        own[:, :, -1] = (np.sqrt(halves.prod(axis=1, keepdims=True)) / halves)[:, : own.shape[1]]
        for axis, basis in enumerate(space.bases[: space.dimension]):
            matrices = basis.on_interval(cells[start:stop, axis], centres[:, axis], halves[:, axis])
            own[:, axis, :-1] = matrices.reshape(len(own), -1)

    parallel_for(fill, len(cells), 1 << 13)
    return maps.reshape(len(cells), np.prod(maps.shape[1:]))
