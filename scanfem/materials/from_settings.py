"""From a material's settings to its field: the constitutive models, and where each holds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.material_settings import MaterialSettings, Phase
from scanfem.geometry.domain import Domain
from scanfem.geometry.modulus_image import graded_image, phase_image
from scanfem.geometry.segmentation.solid import ScanSolid, passing_voxels
from scanfem.geometry.segmentation.threshold import by_slab, value_range
from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.density_laws import moduli_at, with_law_defaults
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array
from scanfem.scan.split import (
    Image,
    count_nonzero,
    mapped,
)

NO_LABELS = "A formula has no labels: give one material, not one for each label."
_TABLE_ROWS = 4096
_SOFTEST = 1e-6  # of the largest modulus


def elastic_field(given: MaterialSettings, domain: Domain) -> MaterialField:
    """The elastic material of the domain: one modulus, one for each phase, or a density law."""
    given.require_modulus()
    if given.phase:
        phases = [
            p._replace(poisson_ratio=given.poisson_ratio) if p.poisson_ratio is None else p
            for p in given.phase
        ]
        ratios, groups = np.unique([phase.poisson_ratio for phase in phases], return_inverse=True)
        stiffest = max(phase.modulus for phase in phases)
        materials = [IsotropicElastic.from_modulus(stiffest, float(ratio)) for ratio in ratios]
        return _phased(materials, phases, groups, domain)
    if given.modulus_law:
        return _graded(given, domain)
    assert given.youngs_modulus
    material = IsotropicElastic.from_modulus(given.youngs_modulus, given.poisson_ratio)
    return MaterialField((material,), settings=given.model_dump(exclude_none=True))


def conducting_field(
    conductivity: float | None, given: MaterialSettings, domain: Domain
) -> MaterialField:
    """The conducting material of the domain: one conductivity, or one for each phase."""
    if given.modulus_law or (given.phase and conductivity):
        raise InputError(
            "Conduction takes one --conductivity, or --phase LABEL:CONDUCTIVITY for each phase: "
            "leave out the other settings of the material."
        )
    if given.phase:
        phases = [phase._replace(poisson_ratio=None) for phase in given.phase]
        best = IsotropicConductor((max(phase.modulus for phase in phases),))
        return _phased([best], phases, np.zeros(len(phases)), domain)
    material = IsotropicConductor((conductivity or 1.0,))
    return MaterialField((material,), settings={"conductivity": material.modulus})


def _phased(
    materials: Sequence[Material], phases: list[Phase], groups: Array, domain: Domain
) -> MaterialField:
    solid = domain.scan_solid(NO_LABELS)
    labels = np.array([phase.label for phase in phases])
    moduli = np.array([phase.modulus for phase in phases])
    if moduli.min() < _SOFTEST**2 * moduli.max():
        raise InputError("A phase is under 1e-12 of the stiffest: leave its label out, as void.")
    order, stored = np.argsort(labels), solid.scan.array.dtype
    values = labels.astype(stored) if stored.kind == "f" else labels

    def numbered(slab: Array) -> Array:
        nearest = order[np.searchsorted(values[order][:-1], slab)]
        return np.where(values[nearest] == slab, nearest + 1, 0).astype(np.uint8)

    image = by_slab(numbered, solid.scan.array)
    if solid.smooth:  # a blurred solid reaches beyond the voxels of its labels
        image = mapped(_extended, image, image > 0, halo=_halo(solid))
    modulus_image = phase_image(image, moduli / moduli.max(), groups, solid.voxel_size)
    texts = [":".join(f"{n:.15g}" for n in phase if n is not None) for phase in phases]
    names = [f"{label:.15g}" for label in labels]
    return MaterialField(tuple(materials), modulus_image, {"phase": texts}, names)


def _halo(solid: ScanSolid) -> int:
    """How far from the solid, in voxels, the material can matter: two blurs, and some to spare."""
    return int(8 * solid.smooth) + 6


def _extended(image: Array, is_solid: Array) -> Array:
    """The image, with the value of the nearest solid voxel in each void one."""
    from scipy.ndimage import distance_transform_edt

    if is_solid.all() or not is_solid.any():
        return image
    return image[tuple(distance_transform_edt(~is_solid, None, False, True))]


def _graded(given: MaterialSettings, domain: Domain) -> MaterialField:
    solid = domain.scan_solid("A formula has no grey values: give a material with one modulus.")
    name = given.modulus_law if isinstance(given.modulus_law, str) else "function"
    given = with_law_defaults(given, name)
    is_density = "mg HA" in (domain.value_unit or "")
    if name in ("mulder", "spine", "hip") and not (given.calibration or is_density):
        raise InputError(
            f"The law {name!r} takes a density in mg/ccm: give --calibration SLOPE,INTERCEPT "
            "from the grey values to that, or 1,0 if they are densities."
        )
    slope, intercept = given.calibration or (1.0, 0.0)
    grey, low, high = _grey_in_solid(solid)
    # Whole grey values are rows of the table, so that a law with steps is exact on them.
    per_grey = np.ceil(_TABLE_ROWS / (high - low)) if high > low else 1.0
    count = int(min(np.ceil((high - low) * per_grey), 1 << 16))
    densities = slope * np.linspace(low, high, count + 1) + intercept
    moduli = moduli_at(given, densities)
    warnings, stiffest = _cut_inside_mask(solid), float(moduli.max())
    if name == "homminga" and densities.max() > 1.01 * (given.law_reference or 0):
        warnings.append(
            f"Homminga's law takes an index up to {given.law_reference:g}, but the solid reaches "
            f"{densities.max():.4g}, and so {stiffest:.5g} MPa: give a --calibration."
        )
    if (too_soft := moduli < _SOFTEST * stiffest)[1:-1].any():
        warnings.append(
            "The law gives next to no stiffness at densities from "
            f"{densities[too_soft].min():.4g} to {densities[too_soft].max():.4g}, so "
            f"{_SOFTEST * stiffest:.2g} MPa was used there."
        )
    grey -= low
    grey *= count / (high - low or 1)
    modulus_image = graded_image(grey, np.maximum(moduli / stiffest, _SOFTEST), solid.voxel_size)
    settings = given.model_dump(exclude={"modulus_law"}, exclude_none=True) | {"modulus_law": name}
    material = IsotropicElastic.from_modulus(stiffest, given.poisson_ratio)
    return MaterialField((material,), modulus_image, settings, warnings=warnings)


def _cut_inside_mask(solid: ScanSolid) -> list[str]:
    """A law is mostly meant for all of a mask, with the marrow soft rather than void."""
    if solid.region is None or not solid.is_automatic:
        return []
    kept = count_nonzero(passing_voxels(solid)) / count_nonzero(solid.region.voxels)
    if kept > 0.995:
        return []
    return [
        f"The automatic threshold cut {100 * (1 - kept):.1f} % of the mask away as void: give "
        "--threshold none to apply the law to all of the mask."
    ]


def _grey_in_solid(solid: ScanSolid) -> tuple[Image, float, float]:
    """The blurred scan, and the range of its values that the solid can have."""
    from scipy.ndimage import gaussian_filter

    grey = solid.grey_to_blur.astype(np.float32)
    if solid.threshold is None and solid.labels != ():
        # A segmented image has no partial volumes, so the void's value must not soften the surface.
        is_solid = passing_voxels(solid)
        low, high = value_range(grey, is_solid if count_nonzero(is_solid) else None)
        if low == high:
            return np.full((1, 1, 1), low, np.float32), low, high
        grey = mapped(
            lambda *both: _extended(*both).clip(low, high), grey, is_solid, halo=_halo(solid)
        )
    if solid.smooth:
        blur = partial(gaussian_filter, sigma=solid.smooth, mode="nearest")
        grey = mapped(lambda part: blur(part, output=part), grey, halo=_halo(solid))
    low, high = value_range(grey, solid.region and solid.region.voxels)
    if solid.threshold is not None:
        limit = min(max(solid.threshold, low), high)
        low, high = (low, limit) if solid.invert else (limit, high)
    return grey, low, high
