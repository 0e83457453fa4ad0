"""The material throughout the solid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfem.geometry.mirroring import mirrored_image
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.materials.anisotropy import upper_triangles
from scanfem.materials.elasticity import as_strains
from scanfem.materials.material import Material, Physics, PointMaterials
from scanfem.materials.orientation import Orientations
from scanfem.materials.plasticity.laws import YieldLaws
from scanfem.materials.plasticity.return_mapping import Constants
from scanfem.mesh.elements import Elements
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array
from scanfem.scan.split import held

CAPS = "caps"  # the label of the last phase, if that is no part of the specimen


@dataclass(frozen=True, eq=False)
class MaterialField:
    """At each point, one of a few materials times a relative modulus of at most 1.

    Isotropic phases that differ only in their modulus form a group, with one material and one set
    of moments. Phases count from 1; with none, all is phase 0.
    """

    materials: tuple[Material, ...]  # of each group, all of one class
    modulus_image: ModulusImage | None = None  # None if the modulus is the same everywhere
    settings: Mapping[str, Any] = field(default_factory=dict)  # as result.json holds them
    labels: Sequence[str] = ()  # of the phases; several may have one
    warnings: Sequence[str] = ()
    # [phase, rows, rows], if an anisotropic material varies. They replace that of the one group,
    # and have its modulus.
    tangents: Array | None = None
    orientations: Orientations | None = None  # they turn `tangents` and `expansions`
    expansions: Array | None = None  # [phase, 3, 3], for each kelvin
    yield_laws: YieldLaws | None = None
    parts: ModulusImage | None = None  # the phases of a graded solid, which has no interfaces

    @classmethod
    def uniform(cls, material: Material) -> "MaterialField":
        material.check()
        return cls((material,), settings=material.settings())

    @property
    def physics(self) -> Physics:
        return self.materials[0].physics

    @property
    def modulus(self) -> float:
        """The largest."""
        return self.materials[0].modulus

    @property
    def constants(self) -> Array:
        """(groups, constants)"""
        return np.array([material.constants for material in self.materials], np.float64)

    @property
    def varies(self) -> bool:
        """From phase to phase, or with the grey value."""
        if (image := self.modulus_image) is None:
            return False
        tables = (
            image.moduli,
            image.groups,
            self.tangents,
            self.expansions,
            *(self.yield_laws or ()),
        )
        return any(np.ptp(table, axis=0).any() for table in tables if table is not None)

    @property
    def phase_image(self) -> Array | None:
        """Each voxel's phase [z, y, x] from 1 up, if there are phases."""
        image = self.modulus_image
        return image.phases if image is not None and image.phases.size else None

    @cached_property
    def _uniform(self) -> PointMaterials:
        tangents = np.array([material.tangent for material in self.materials], np.float64)
        moduli = np.array([material.modulus for material in self.materials], np.float64)
        return PointMaterials(tangents, moduli, np.zeros(1, np.int64), np.ones(1))

    def at(
        self, points: Array, elements: Array, phases: Array | None, temperature_change: float = 0.0
    ) -> tuple[Array, PointMaterials]:
        """The phase and the material at points (n, 3), as in `ModulusImage.in_elements`."""
        own, found = np.zeros(1, np.int64), self._uniform
        if (image := self.modulus_image) is not None:
            own, scales = image.in_elements(points, elements, phases)
            own = own if self.parts is None else self.parts.at(points)[0]
            found = found._replace(groups=image.groups[own], scales=scales)
        if self.tangents is not None:
            tangents, groups = self.tangents, own
            if self.orientations:
                tangents, groups = (
                    self._means(tangents, own, points, points),
                    np.arange(len(points)),
                )
            moduli, scales = np.full(len(tangents), self.modulus), found.scales + 0 * groups
            found = PointMaterials(tangents, moduli, groups, scales)
        if temperature_change and self.expansions is not None:
            strains = as_strains(self._means(self.expansions, own, points, points))
            found = found._replace(eigenstrains=np.ascontiguousarray(temperature_change * strains))
        return own, found

    def _means(self, table: Array, phases: Array, low: Array, high: Array) -> Array:
        if self.orientations is None:
            return table[phases]
        return self.orientations.means(table, phases, low, high)

    def phases_of(self, elements: Elements) -> Array:
        """[element]"""
        if elements.phases is not None:
            return elements.phases
        if (image := self.parts or self.modulus_image) is None or not image.phases.size:
            return np.zeros(len(elements), np.int64)
        return image.at(elements.centroids)[0]

    def _element_means(self, table: Array, elements: Elements) -> Array:
        return self._means(table, self.phases_of(elements), *elements.bounds)

    def least_moduli(self, elements: Elements) -> Array:
        """[element]: its relative modulus, or less if its material is soft in some direction.

        No eigenvalue of an isotropic tangent is under a third of the modulus.
        """
        if self.tangents is None:
            return elements.moduli
        softest = np.linalg.eigvalsh(self.tangents / self.modulus)[:, 0]
        return elements.moduli * np.minimum(3 * softest, 1)[self.phases_of(elements)]

    def with_constants(self, elements: Elements) -> Elements:
        """With each one's mean tangent, if an anisotropic material varies."""
        if self.tangents is None:
            return elements
        means = self._element_means(self.tangents / self.modulus, elements)
        return replace(elements, constants=np.ascontiguousarray(upper_triangles(means)))

    def voigt_less_reuss(self, elements: Elements) -> Array | None:
        """[element, rows, rows]: how much too stiff a mean over orientations may be, if any vary.

        It reaches half a voxel beyond each element, as the mean also jumps from one to the next.
        """
        if self.tangents is None or (turns := self.orientations) is None:
            return None
        (low, high), margin = elements.bounds, turns.voxel_size / 2
        boxes = self.phases_of(elements), low - margin, high + margin
        return turns.means(self.tangents, *boxes) - turns.harmonic_means(self.tangents, *boxes)

    def thermal_strains(self, elements: Elements, temperature_change: float) -> Array:
        """[element, 3, 3]"""
        assert self.expansions is not None
        return self._element_means(temperature_change * self.expansions, elements)

    def plastic_constants(self, phases: Array, moduli: Array, window: float = 0.0) -> Constants:
        """For some points or elements with those phases and relative moduli."""
        assert self.yield_laws is not None
        groups = phases if self.modulus_image is None else self.modulus_image.groups[phases]
        return self.yield_laws.constants(phases, self.constants[groups] * moduli[:, None], window)

    def cropped(self, low: Array, high: Array) -> "MaterialField":
        """To the voxels from `low` to `high`, along x, y and z."""
        image, turns = self.modulus_image, self.orientations
        turns = turns and turns._replace(
            image=turns.image[*map(slice, low[::-1], high[::-1])].copy()
        )
        return replace(
            self,
            modulus_image=image and image.cropped(low, high),
            parts=self.parts and self.parts.cropped(low, high),
            orientations=turns,
        )

    def held_on(self, grid: Grid) -> "MaterialField":
        """With the slices that this rank needs for its layers of the grid."""
        image, turns = self.modulus_image, self.orientations
        if image is not None:
            image = image.held(grid.held_slices(max(len(image.phases), len(image.grey)), margin=4))
        if turns is not None:
            turns = turns._replace(image=held(turns.image, grid.held_slices(len(turns.image), 4)))
        return replace(self, modulus_image=image, orientations=turns)

    def mirrored(self) -> "MaterialField":
        """With its mirror images in the box's three far faces. It must be aligned with those."""
        if (image := self.modulus_image) is None:
            return self
        image = image._replace(phases=mirrored_image(image.phases), grey=mirrored_image(image.grey))
        return replace(self, modulus_image=image)

    @property
    def is_aligned(self) -> bool:
        """Whether it is orthotropic along the box's axes, so that a mirror does not change it."""
        tangents = self._uniform.tangents if self.tangents is None else self.tangents
        is_coupling = ~np.eye(len(tangents[0]), dtype=bool)
        if len(is_coupling) == 6:
            is_coupling[:3, :3] = False
        largest = abs(tangents[:, is_coupling]).max()
        return self.orientations is None and bool(largest <= 1e-5 * tangents.max())


def element_tensors(
    elements: Elements, materials: Sequence[Material], rows: Any = slice(None)
) -> tuple[Array, Array]:
    """For the elements `rows`, indices into a table of `Material.tensor`; and that table.

    `materials` are those of the groups. `Elements.moduli` scales the tensors.
    """
    if elements.constants is not None:
        constants, basis = (
            materials[0].modulus * elements.constants[rows],
            materials[0].basis_tensors(3),
        )
        tensors = np.tensordot(constants.reshape(-1, len(basis)), basis, 1)
        return np.arange(len(tensors)).reshape(constants.shape[:-1]), tensors
    tensors = np.array([material.tensor(3) for material in materials])
    if elements.weights is None:
        return np.zeros(elements.cells[rows].shape[:-1], np.int64), tensors
    return elements.weights[rows, :, 0, 0, 0].argmax(axis=-1), tensors
