"""A material field from its constituents, and the voxels that have each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.material_properties import (
    NOT_A_ROTATION,
    ROTATION_TOLERANCE,
    MaterialProperties,
    VoxelOrientations,
)
from scanfem.geometry.domain import Domain
from scanfem.geometry.modulus_image import phase_image
from scanfem.geometry.segmentation.solid import ScanSolid, passing_voxels
from scanfem.geometry.segmentation.threshold import by_slab
from scanfem.materials.anisotropy import Anisotropic, AnisotropicConductor, AnisotropicElastic
from scanfem.materials.elasticity import ELASTICITY, IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material
from scanfem.materials.orientation import UNTURNED, Orientations, packed, turned
from scanfem.materials.plasticity.laws import YieldLaws
from scanfem.runtime.kernels import Array
from scanfem.scan.scan import provenance_of
from scanfem.scan.split import Image, mapped, own_slices, own_span, ranks_of, with_own

NO_LABELS = "A formula has no labels: give one material, not one for each label."
_NO_VOXELS = "A formula has no voxels: give one orientation, not one for each voxel."
_SOFTEST = 1e-12  # of the largest modulus
_FEW_ORIENTATIONS = 32  # so many or fewer are phases, with exact interfaces


class Constituent(NamedTuple):
    """One material, before it is turned by its orientation."""

    material: Material
    properties: MaterialProperties
    label: float | None = None  # None for all of the solid

    @property
    def voxel_orientations(self) -> VoxelOrientations | None:
        """If it has them, and they matter."""
        given = self.properties.orientation
        is_directed = isinstance(self.material, Anisotropic) or np.ptp(
            self.properties.expansion or 0
        )
        return given if is_directed and isinstance(given, VoxelOrientations) else None

    @property
    def rotation(self) -> int:
        """Packed: that of all its voxels."""
        given = self.properties.orientation
        return int(packed(np.array([given]))[0]) if isinstance(given, tuple) else UNTURNED


def material_field(constituents: Sequence[Constituent], domain: Domain) -> MaterialField:
    """Without its settings."""
    image, orientations = None, None
    rotations = [each.rotation for each in constituents]
    if constituents[0].label is not None:
        solid = domain.scan_solid(NO_LABELS)
        image = _numbered(solid, np.array([each.label for each in constituents]))
    if any(each.voxel_orientations for each in constituents):
        solid = domain.scan_solid(_NO_VOXELS)
        numbers = passing_voxels(solid).astype(np.uint8) if image is None else image
        turns = _packed_image(constituents, numbers, solid)
        if pairs := _few_pairs(numbers, turns):
            constituents, rotations = [constituents[n - 1] for n, _ in pairs], [r for _, r in pairs]
            image = sum(
                (n + 1) * ((numbers == a) & (turns == b)).astype(np.uint8)
                for n, (a, b) in enumerate(pairs)
            )
            image = mapped(extended, image, image > 0, halo=halo_of(solid))
        else:
            turns = mapped(extended, turns, numbers > 0, halo=halo_of(solid) + 8)
            orientations = Orientations(turns, np.array(solid.voxel_size))
            rotations = [UNTURNED] * len(constituents)
    field = _turned_materials(
        constituents, rotations, is_uniform=image is None and not orientations
    )
    if image is None:
        return replace(field.materials, orientations=orientations)
    if solid.smooth:  # a blurred solid reaches beyond the voxels of its labels
        image = mapped(extended, image, image > 0, halo=halo_of(solid))
    found, moduli, groups = field
    tangents, expansions, laws = found.tangents, found.expansions, found.yield_laws
    return replace(
        found,
        modulus_image=phase_image(image, moduli, groups, solid.voxel_size),
        labels=[f"{each.label:.15g}" for each in constituents if each.label is not None],
        orientations=orientations,
        tangents=None if tangents is None else _from_phase_0(tangents),
        expansions=None if expansions is None else _from_phase_0(expansions),
        yield_laws=laws and YieldLaws(*map(_from_phase_0, laws)),
    )


def _from_phase_0(table: Array) -> Array:
    return np.concatenate([table[:1], table])


class _Tables(NamedTuple):
    materials: MaterialField  # with a row of its tables for each constituent
    moduli: Array
    groups: Array


def _turned_materials(
    constituents: Sequence[Constituent], rotations: Sequence[int], is_uniform: bool
) -> _Tables:
    models = [each.material for each in constituents]
    moduli = np.array([model.modulus for model in models])
    if moduli.min() < _SOFTEST * moduli.max():
        raise InputError("A phase is under 1e-12 of the stiffest: leave its label out, as void.")
    moduli, stiffest = moduli / moduli.max(), int(moduli.argmax())
    models = [model.scaled(1 / share) for model, share in zip(models, moduli, strict=True)]
    groups: Array = np.zeros(len(models))
    tangents, materials = None, [models[stiffest]]
    if any(isinstance(model, Anisotropic) for model in models):
        kind = AnisotropicElastic if models[0].physics is ELASTICITY else AnisotropicConductor
        tangents = np.array([turned(m.tangent, r) for m, r in zip(models, rotations, strict=True)])
        # Penalties are sized for the group's material, so it is the one with the largest tractions.
        materials = [max(map(kind.from_tangent, tangents), key=lambda m: m.traction_bound)]
    elif ratios := [m.poisson_ratio for m in models if isinstance(m, IsotropicElastic)]:
        _, firsts, groups = np.unique(np.round(ratios, 12), return_index=True, return_inverse=True)
        materials = [models[first] for first in firsts]
    properties = [each.properties for each in constituents]
    expansions = None
    if any(each.expansion for each in properties):
        along_axes = (np.eye(3) * (each.expansion or 0) for each in properties)
        expansions = np.array([turned(e, r) for e, r in zip(along_axes, rotations, strict=True)])
    field = MaterialField(
        tuple(materials),
        tangents=None if is_uniform else tangents,
        expansions=expansions,
        yield_laws=YieldLaws.of(properties) if any(each.limits for each in properties) else None,
    )
    return _Tables(field, moduli, groups)


def _numbered(solid: ScanSolid, labels: Array) -> Image:
    """The place of each voxel's label among those, from 1 up; 0 if it has another."""
    order, stored = np.argsort(labels), solid.scan.array.dtype
    values = labels.astype(stored) if stored.kind == "f" else labels

    def numbered(slab: Array) -> Array:
        nearest = order[np.searchsorted(values[order][:-1], slab)]
        return np.where(values[nearest] == slab, nearest + 1, 0).astype(np.uint8)

    return by_slab(numbered, solid.scan.array)


def _packed_image(constituents: Sequence[Constituent], numbers: Image, solid: ScanSolid) -> Image:
    """Each voxel's rotation. What is given for the void, or for another phase, is not read."""
    own, first = own_slices(numbers), own_span(numbers)[0]
    turns = np.array([UNTURNED, *(each.rotation for each in constituents)])[own]
    for number, each in enumerate(constituents, 1):
        if each.voxel_orientations is None:
            continue
        given = _on_voxels_of(solid, each.voxel_orientations)
        for z, is_its in enumerate(own == number):
            matrices = given[first + z][is_its].astype(np.float64)
            misfits = abs(matrices.mT @ matrices - np.eye(3)).max(axis=(1, 2))
            if not (is_sound := misfits <= ROTATION_TOLERANCE).all():
                y, x = np.argwhere(is_its)[is_sound.argmin()]
                raise InputError(
                    f"The orientation of the solid voxel x={x}, y={y}, z={first + z} is no "
                    f"rotation: {NOT_A_ROTATION}."
                )
            turns[z][is_its] = packed(matrices)
    return with_own(numbers, turns)


def _on_voxels_of(solid: ScanSolid, given: VoxelOrientations) -> Array:
    """They may be those of the scan before it was cropped."""
    array, shape, origin = given.source, solid.scan.array.shape, provenance_of(solid.scan)
    if isinstance(array, str):
        try:
            array = np.lib.format.open_memmap(Path(array), "r")
        except (OSError, ValueError, EOFError):
            raise InputError(
                f"Cannot read the orientation {array!r:.200}: give a .npy file of rotations "
                "[z, y, x, 3, 3], or the nine entries of one."
            ) from None
    if origin.start and array.shape[:3] == origin.source_shape[::-1]:
        array = array[*(slice(at, at + n) for at, n in zip(origin.start[::-1], shape, strict=True))]
    if array.shape != (*shape, 3, 3) or array.dtype.kind not in "fiu":
        raise InputError(
            f"The orientations have the shape {array.shape}: give numbers in the shape "
            f"{(*shape, 3, 3)}, which is [z, y, x] and then a rotation."
        )
    return array


def _few_pairs(numbers: Image, turns: Image) -> list[tuple[int, int]]:
    """Each number with each of its rotations; none if they are many."""
    own, pairs = own_slices(numbers), set[tuple[int, int]]()
    for number in np.unique(own[own > 0]).tolist():
        found = np.unique(own_slices(turns)[own == number])[: _FEW_ORIENTATIONS + 1]
        pairs |= {(number, rotation) for rotation in found.tolist()}
    pairs = set().union(*ranks_of(numbers).gather(pairs))
    return sorted(pairs) if len(pairs) <= _FEW_ORIENTATIONS else []


def halo_of(solid: ScanSolid) -> int:
    """How far from the solid, in voxels, the material can matter: two blurs, and some to spare."""
    return int(8 * solid.smooth) + 6


def extended(image: Array, is_solid: Array) -> Array:
    """The image, with the value of the nearest solid voxel in each void one."""
    from scipy.ndimage import distance_transform_edt

    if is_solid.all() or not is_solid.any():
        return image
    return image[tuple(distance_transform_edt(~is_solid, None, False, True))]
