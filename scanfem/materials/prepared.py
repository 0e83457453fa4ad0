"""The material of a prepared specimen: its scan's, on the new voxels, and that of its caps."""

from dataclasses import replace

import numpy as np

from scanfem.base.errors import InputError
from scanfem.geometry.modulus_image import ModulusImage, phase_image
from scanfem.geometry.preparation.prepared import PreparedDomain
from scanfem.materials.anisotropy import Anisotropic
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import CAPS, MaterialField
from scanfem.materials.phased import extended
from scanfem.materials.plasticity.laws import YieldLaws
from scanfem.runtime.kernels import Array

# PMMA, in MPa.
CAP_MODULUS, CAP_POISSON_RATIO, CAP_YIELD_STRESS = 2500.0, 0.3, 70.0


def prepared_field(field: MaterialField, domain: PreparedDomain) -> MaterialField:
    """`field` is that of the domain's source."""
    is_directed = (
        field.expansions is not None and np.ptp(field.expansions.diagonal(0, 1, 2), axis=1).any()
    )
    if isinstance(field.materials[0], Anisotropic) or is_directed:
        raise InputError(
            "An anisotropic specimen is not turned or capped: leave out --align, --rotate and "
            "--caps."
        )
    grid, image = domain.regridding, field.modulus_image
    if image is not None:
        if image.phases.size:
            image = image._replace(
                phases=grid.resampled_labels(extended(image.phases, image.phases > 0))
            )
        elif image.grey.size > 1:  # cubic splines keep a thin cortex as dense as it is
            image = image._replace(
                grey=grid.resampled(image.grey, 3).clip(0, len(image.moduli) - 1)
            )
        field = replace(field, modulus_image=image._replace(voxel_size=grid.edges))
    return field if domain.caps is None else _with_caps(field, domain)


def _with_caps(field: MaterialField, domain: PreparedDomain) -> MaterialField:
    """They are one more phase. In a graded solid they blend into it over a voxel."""
    assert domain.caps is not None
    is_cap, edges, image = domain.caps > 0, tuple(domain.regridding.edges), field.modulus_image
    # Void voxels count as the nearest solid, so that a surface has one material.
    is_cap = extended(is_cap, domain.solid.scan.array > 0)
    modulus = max(field.modulus, CAP_MODULUS)
    scale, cap = field.modulus / modulus, CAP_MODULUS / modulus
    materials, parts = [each.scaled(1 / scale) for each in field.materials], None
    count = max(len(field.labels), 1)
    if image is None or image.phases.size:
        numbers = np.where(is_cap, count + 1, 1 if image is None else image.phases)
        moduli, groups = (
            (np.ones(1), np.zeros(1)) if image is None else (image.moduli[1:], image.groups[1:])
        )
        pmma = IsotropicElastic.from_modulus(modulus, CAP_POISSON_RATIO)
        alike = [np.allclose(each.constants, pmma.constants) for each in materials]
        materials += [] if any(alike) else [pmma]
        image = phase_image(
            numbers,
            np.append(scale * moduli, cap),
            np.append(groups, [*alike, True].index(True)),
            edges,
        )
    else:
        image = _graded_with_caps(image, scale * image.moduli, cap, is_cap)
        parts = phase_image(1 + is_cap, np.ones(2), np.zeros(2), edges)

    def by_phase(table: Array, of_caps: float) -> Array:
        return np.concatenate(
            [np.broadcast_to(table, (count + 1, *table.shape[1:])), of_caps + 0 * table[:1]]
        )

    laws = field.yield_laws and YieldLaws(
        *map(by_phase, field.yield_laws, (CAP_YIELD_STRESS, CAP_YIELD_STRESS, 0, 0, 0))
    )
    return replace(
        field,
        materials=tuple(materials),
        modulus_image=image,
        parts=parts,
        labels=[*(field.labels or ["specimen"]), CAPS],
        yield_laws=laws,
        expansions=None,
    )


def _graded_with_caps(
    image: ModulusImage, moduli: Array, cap: float, is_cap: Array
) -> ModulusImage:
    """The caps get the table's row of their modulus. If it has none, it goes on to that."""
    rows, ramp = np.broadcast_to(image.grey, is_cap.shape), np.linspace(0, 1, 257)[1:]
    if cap > moduli.max() or cap < moduli.min():
        if abs(moduli[-1] - cap) <= abs(moduli[0] - cap):
            moduli = np.append(moduli, moduli[-1] + ramp * (cap - moduli[-1]))
        else:
            moduli, rows = (
                np.append((moduli[0] + ramp * (cap - moduli[0]))[::-1], moduli),
                rows + len(ramp),
            )
    row = abs(moduli - cap).argmin()
    return image._replace(
        grey=np.where(is_cap, row, rows).astype(np.float32),
        moduli=moduli,
        groups=np.zeros(3, np.int64),
    )
