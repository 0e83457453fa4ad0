"""What one grey level more in the threshold would change, with no second solve.

The surface moves by one over the grey values' gradient. To first order the energy changes by that
of the layer which is swept, as the surface is free of load (Hadamard).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanfem.fields.field import Field
from scanfem.mesh.elements import Elements
from scanfem.mesh.mesh import ImmersedMesh
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array


def swept_layer(field: Field, elements: Elements, cases: Sequence[Array]) -> tuple[float, Array]:
    """The layer's volume in mm^3, and its energy with each case's coefficients in the field."""
    assert isinstance(field.mesh, ImmersedMesh)
    fields = [replace(field, coefficients=coefficients) for coefficients in cases]

    def integrals(part: Samples) -> tuple[float, list[float]]:
        part = part.own(elements)
        densities = (each.energy_density(part.points, part.elements) for each in fields)
        return part.volumes.sum(), [float(part.volumes @ values) for values in densities]

    parts = field.mesh.map_surface_samples(integrals) or [(0.0, [0.0] * len(cases))]
    volumes, energies = zip(*parts, strict=True)
    return float(elements.ranks.reduce(sum(volumes))), elements.ranks.reduce(
        np.sum(energies, axis=0)
    )
