"""The solid's surface as a pyvista mesh that carries the solution."""

from functools import partial

import numpy as np
import pyvista

from scanfem.fields.field import Field
from scanfem.mesh.mesh import ImmersedMesh, Mesh
from scanfem.results.export.components import add_arrays
from scanfem.results.export.welding import FINEST, welded_soup, welded_whole
from scanfem.scan.placement import Placement


def build_surface(mesh: Mesh, placement: Placement, field: Field | None = None) -> pyvista.PolyData:
    """Caps on the box's faces have points of their own, so that their rims shade sharply."""
    size = mesh.grid.size
    weld = partial(welded_soup, spacing=FINEST * size.max(), size=size, keep_faces_apart=True)
    whole = welded_whole(mesh.watertight.map_facets(weld), FINEST * size.max(), size)
    triangles = whole.triangles
    if np.linalg.det(placement.direction) < 0:  # a mirror would turn the surface inside out
        triangles = triangles[:, ::-1].copy()
    surface = pyvista.PolyData.from_regular_faces(placement.to_world(whole.points), triangles)
    surface.GetPolys().ConvertTo32BitStorage()
    surface.point_data.active_normals = (whole.normals @ placement.direction.T).astype(np.float32)
    if field:
        elements = whole.elements
        if isinstance(mesh, ImmersedMesh) and mesh.watertight is not mesh:
            elements = mesh.nearest_elements(whole.points)
        add_arrays(surface.point_data, field.in_single_precision(whole.points, elements), placement)
        surface.set_active_scalars(
            next(n for n in ("von_mises", "potential", "pressure") if n in field.quantities)
        )
    return surface
