"""Solution transfer: from a solved field to a space on another grid."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from scanfem.fields.field import Field
from scanfem.mesh.mesh import ImmersedMesh, MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space
from scanfem.space.transfer import polynomial_transfer


def source_elements(source: Field, target: MeshedDomain) -> Array:
    """For each element of a cut mesh, the field's element in the same place, or NOWHERE."""
    assert isinstance(source.mesh, ImmersedMesh) and isinstance(target.mesh, ImmersedMesh)
    offset = source.placement.to_box(target.placement.corner)
    phases = target.elements.phases
    elements = source.mesh.locate(target.elements.centroids + offset, phases=phases)
    hollow = np.flatnonzero(elements < 0)  # the centroid of a bent piece lies in the void
    points = target.mesh.seed_points()[hollow]
    elements[hollow] = source.mesh.locate(
        points + offset, 1, None if phases is None else phases[hollow]
    )
    return elements


def transfer_matrix(source: Field, target: MeshedDomain, space: Space) -> csr_array | None:
    """(DOFs of `space`, DOFs of the field), for a space on `target` whose degree is no lower.

    None if the two meshes differ on what is solid, or on what a rank holds of it.
    """
    elements = source_elements(source, target)
    if target.elements.ranks.any((elements < 0).any()):
        return None
    return transfer_from(source, elements, target, space)


def transfer_from(source: Field, elements: Array, target: MeshedDomain, space: Space) -> csr_array:
    """The same, where each element of the target continues that one of the field's `elements`."""
    offset = source.placement.to_box(target.placement.corner)
    bases = (replace(b, knots=b.knots - o) for b, o in zip(source.bases, offset, strict=True))
    moved = replace(source, bases=tuple(bases))
    return polynomial_transfer(moved, elements[space.dof_to_element], space, np.arange(len(space)))
