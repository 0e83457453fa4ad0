"""From a material's settings to its field: the constitutive models, and where each holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.material_properties import MaterialProperties, Matrix, PhaseProperties
from scanfem.base.material_settings import DEFAULT_POISSON_RATIO, MaterialSettings, Phase
from scanfem.geometry.domain import Domain
from scanfem.geometry.modulus_image import graded_image
from scanfem.geometry.segmentation.solid import ScanSolid, passing_voxels
from scanfem.geometry.segmentation.threshold import value_range
from scanfem.materials.anisotropy import AnisotropicConductor, AnisotropicElastic
from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.density_laws import moduli_at, with_law_defaults
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.materials.material import Material
from scanfem.materials.phased import Constituent, extended, halo_of, material_field
from scanfem.scan.split import (
    Image,
    count_nonzero,
    mapped,
)

_TABLE_ROWS = 4096
_SOFTEST = 1e-6  # of the largest modulus


def elastic_field(given: MaterialSettings, domain: Domain) -> MaterialField:
    """The elastic material of the domain: one, one for each phase, or a density law."""
    given.require_modulus()
    by_phase = [p.model_copy(update={"conductivity": None}) for p in given.by_phase]
    settings = given.model_dump(mode="json", exclude={"modulus_law"}, exclude_none=True)
    if given.modulus_law:
        if given.voxel_orientations:
            raise InputError("A law has one orientation: give one matrix, not one for each voxel.")
        graded = _graded(given, domain)
        field = material_field([Constituent(graded.materials[0], by_phase[0])], domain)
        warnings = [*graded.warnings, *_doubts(by_phase)]
        return replace(
            field, modulus_image=graded.modulus_image, settings=graded.settings, warnings=warnings
        )
    phases, constituents = [], []
    for phase, own in zip(
        given.phase or [Phase(0, given.youngs_modulus, None)], by_phase, strict=True
    ):
        material: Material
        if own.stiffness:
            material = AnisotropicElastic.from_tangent(np.array(own.stiffness))
            settings.pop("poisson_ratio", None)
        else:
            if phase.poisson_ratio is None:
                phase = phase._replace(poisson_ratio=given.poisson_ratio)
            material = IsotropicElastic.from_modulus(phase.modulus, phase.poisson_ratio)
        if not own.limits:
            own = own.model_copy(update={"hardening": None, "yield_criterion": None})
        phases.append(phase._replace(properties=own).text)
        constituents.append(Constituent(material, own, phase.label if given.phase else None))
    settings, warnings = {"phase": phases} if given.phase else settings, _doubts(by_phase)
    if given.stiffness and given.poisson_ratio != DEFAULT_POISSON_RATIO:
        warnings += unused(["poisson_ratio"], "a material with a stiffness")
    return replace(material_field(constituents, domain), settings=settings, warnings=warnings)


def _doubts(by_phase: Sequence[MaterialProperties]) -> list[str]:
    warnings = []
    if any(each.limits and each.limits[0] > each.limits[-1] for each in by_phase):
        warnings.append(
            "The material is stronger in tension than in compression: if it is not, give the "
            "limit in tension first."
        )
    is_directed = any(each.stiffness or np.ptp(each.expansion or 0) for each in by_phase)
    if not is_directed and any(each.orientation for each in by_phase):
        warnings += unused(["orientation"], "an isotropic material")
    return warnings


def conducting_field(
    conductivity: float | Matrix | None, given: MaterialSettings, domain: Domain
) -> MaterialField:
    """The conducting material of the domain: one conductivity, or one for each phase."""
    if given.modulus_law or (given.phase and conductivity):
        raise InputError(
            "Conduction takes one --conductivity, or --phase LABEL:CONDUCTIVITY for each phase: "
            "leave out the other settings of the material."
        )
    phases, constituents = [], []
    for phase, own in zip(given.phase or [Phase(0, None, None)], given.by_phase, strict=True):
        value = own.conductivity or phase.modulus if given.phase else conductivity or 1.0
        if value is None:
            raise InputError(
                f"The phase {phase.label:g} has only a stiffness: give it a conductivity."
            )
        material: Material
        if isinstance(value, tuple):
            material = AnisotropicConductor.from_tangent(np.array(value))
            own = PhaseProperties.checked({"conductivity": value, "orientation": own.orientation})
            phases.append(Phase(phase.label, None, None, own))
        else:
            material, own = IsotropicConductor((value,)), PhaseProperties()
            phases.append(Phase(phase.label, value, None))
        constituents.append(Constituent(material, own, phase.label if given.phase else None))
    settings = own.model_dump(exclude_none=True) or {"conductivity": value}
    if given.phase:
        settings = {"phase": [phase.text for phase in phases]}
    return replace(material_field(constituents, domain), settings=settings)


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
    settings = given.model_dump(mode="json", exclude={"modulus_law"}, exclude_none=True)
    settings["modulus_law"] = name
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
            lambda *both: extended(*both).clip(low, high), grey, is_solid, halo=halo_of(solid)
        )
    if solid.smooth:
        blur = partial(gaussian_filter, sigma=solid.smooth, mode="nearest")
        grey = mapped(lambda part: blur(part, output=part), grey, halo=halo_of(solid))
    low, high = value_range(grey, solid.region and solid.region.voxels)
    if solid.threshold is not None:
        limit = min(max(solid.threshold, low), high)
        low, high = (low, limit) if solid.invert else (limit, high)
    return grey, low, high
