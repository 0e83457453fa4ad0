"""The material throughout the solid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfem.geometry.mirroring import mirrored_image
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.materials.material import Material, Physics, PointMaterials
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import Array


@dataclass(frozen=True, eq=False)
class MaterialField:
    """At each point, one of a few materials times a relative modulus of at most 1.

    Phases that differ only in their modulus form a group, with one material and one set of moments.
    """

    materials: tuple[Material, ...]  # of each group, all of one class
    modulus_image: ModulusImage | None = None  # None if the material is the same everywhere
    settings: Mapping[str, Any] = field(default_factory=dict)  # as result.json holds them
    labels: Sequence[str] = ()  # of the phases
    warnings: Sequence[str] = ()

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
        image = self.modulus_image
        return image is not None and (len(self.materials) > 1 or bool(np.ptp(image.moduli)))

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
        self, points: Array, elements: Array, phases: Array | None
    ) -> tuple[Array, PointMaterials]:
        """The phase and the material at points (n, 3), as in `ModulusImage.in_elements`."""
        if self.modulus_image is None:
            return np.zeros(1, np.int64), self._uniform
        phases, scales = self.modulus_image.in_elements(points, elements, phases)
        groups = self.modulus_image.groups[phases]
        return phases, self._uniform._replace(groups=groups, scales=scales)

    def cropped(self, low: Array, high: Array) -> "MaterialField":
        """To the voxels from `low` to `high`, along x, y and z."""
        image = self.modulus_image
        return replace(self, modulus_image=image and image.cropped(low, high))

    def held_on(self, grid: Grid) -> "MaterialField":
        """With the slices that this rank needs for its layers of the grid."""
        if (image := self.modulus_image) is None:
            return self
        z = grid.held_slices(max(len(image.phases), len(image.grey)), margin=4)
        return replace(self, modulus_image=image.held(z))

    def mirrored(self) -> "MaterialField":
        """With its mirror images in the box's three far faces."""
        if (image := self.modulus_image) is None:
            return self
        image = image._replace(phases=mirrored_image(image.phases), grey=mirrored_image(image.grey))
        return replace(self, modulus_image=image)
