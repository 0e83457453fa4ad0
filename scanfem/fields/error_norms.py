"""How far a field is from a known solution."""

from typing import NamedTuple

import numpy as np

from scanfem.fields.field import Field
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.mesh import boundary_triangles
from scanfem.mesh.quadrature import fitted_points, volume_weights
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import spans
from scanfem.terms.loads import Data, in_box_coordinates, row_chunks

_EXTRA_DEGREES = 2  # the error's leading terms have higher degree than the basis


class Errors(NamedTuple):
    """Absolute errors: the L2 norm, the energy norm, and the largest of the surface's gradient."""

    l2: float
    energy: float
    boundary_gradient: float


def error_norms(field: Field, value: Data, gradient: Data) -> Errors:
    """Against functions of world positions that give (n, components) and (n, components, d)."""
    mesh, degrees = field.mesh, [basis.degree for basis in field.bases]
    assert isinstance(mesh, CutMesh)
    dimension = int(np.count_nonzero(degrees))
    value, gradient = (in_box_coordinates(f, field.placement, dimension) for f in (value, gradient))
    tensor = field.materials.materials[0].tensor(dimension)

    def errors(points: Array, elements: Array) -> tuple[Array, Array]:
        own = field.derivatives(points, elements)[:, : len(tensor), : 1 + dimension]
        return own[:, :, 0] - value(points), own[:, :, 1:] - gradient(points)

    elements = cut(mesh.level_set, mesh.grid, tuple(p and p + _EXTRA_DEGREES for p in degrees))
    # A cell's elements have different seeds, and a node is a seed in at most its eight cells.
    names = [part.seeds * 8 + part.cells % 2 @ [1, 2, 4] for part in (elements, mesh)]
    elements = elements.select(np.isin(*names))
    squares = np.zeros(2)
    for rows in row_chunks(elements, 16):
        weights = volume_weights(elements, rows)
        points = fitted_points(elements, rows).reshape(-1, 3)
        error, slope = errors(points, np.repeat(rows, weights.shape[1]))
        flux = np.tensordot(slope, tensor, 2)
        squares += weights.ravel() @ np.column_stack(
            [(error**2).sum(1), (flux * slope).sum((1, 2))]
        )

    triangles, largest = boundary_triangles(mesh, dimension), 0.0
    for span in spans(len(triangles.elements), 1 << 16):
        part = triangles.select(slice(*span))
        slope = errors(part.corners.reshape(-1, 3), np.repeat(part.elements, 3))[1]
        largest = max(largest, float(np.linalg.norm(slope, axis=(1, 2)).max()))
    l2, energy = np.sqrt(abs(squares)).tolist()
    return Errors(l2, energy, largest)
