"""The solid's volume as a pyvista mesh that carries the solution."""

from functools import singledispatch

import numpy as np
import pyvista
from pyvista import CellType

from scanfem.fields.field import Field
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import ImmersedMesh, Mesh
from scanfem.mesh.voxel.mesh import VoxelMesh
from scanfem.results.export.components import add_arrays
from scanfem.runtime.memory import require_memory

_BYTES_PER_CELL = 700
_VOXEL_TO_HEXAHEDRON = [0, 1, 3, 2, 4, 5, 7, 6]
# For each type of cell, an order of its points that changes the sign of its volume.
_REVERSED = {
    CellType.TETRA: [0, 2, 1, 3],
    CellType.PYRAMID: [0, 3, 2, 1, 4],
    CellType.WEDGE: [3, 4, 5, 0, 1, 2],
    CellType.HEXAHEDRON: [4, 5, 6, 7, 0, 1, 2, 3],
}


def build_volume(field: Field) -> pyvista.UnstructuredGrid:
    """In world coordinates, with cells of positive volume even if the scan's axes are mirrored."""
    mesh = _vtk_cells(field.mesh, field)
    mesh.points = field.placement.to_world(mesh.points)
    # VTK's voxel must lie along the world's axes.
    voxels = _reorder(mesh, CellType.VOXEL, _VOXEL_TO_HEXAHEDRON)
    mesh.celltypes[voxels] = CellType.HEXAHEDRON
    if np.linalg.det(field.placement.direction) < 0:
        for kind, order in _REVERSED.items():
            _reorder(mesh, kind, order)
    return mesh


def _reorder(mesh: pyvista.UnstructuredGrid, kind: CellType, order: list[int]) -> np.ndarray:
    """Permute, in place, the points of each cell of one type. Return those cells."""
    cells = np.flatnonzero(mesh.celltypes == kind)
    connectivity = pyvista.convert_array(mesh.GetCells().GetConnectivityArray())
    starts = pyvista.convert_array(mesh.GetCells().GetOffsetsArray())[cells, None]
    connectivity[starts + np.arange(len(order))] = connectivity[starts + order]
    return cells


@singledispatch
def _vtk_cells(solid: Mesh, field: Field) -> pyvista.UnstructuredGrid:
    """In mm from the box's corner."""
    raise NotImplementedError(type(solid))


@_vtk_cells.register
def _voxels(solid: VoxelMesh, field: Field) -> pyvista.UnstructuredGrid:
    """The solution is point data, and what derives from its gradient is cell data."""
    require_memory(_BYTES_PER_CELL * len(solid.cells), None, "export a .vti", "This export")
    corners = np.indices((2, 2, 2)).reshape(3, -1)[::-1].T[None, _VOXEL_TO_HEXAHEDRON]
    points = np.empty((len(field.coefficients), 3))
    hexahedra = field.element_dofs[:, _VOXEL_TO_HEXAHEDRON]
    points[hexahedra] = (solid.cells[:, None] + corners) * solid.voxel_size
    mesh = pyvista.UnstructuredGrid({CellType.HEXAHEDRON: hexahedra}, points)
    name = field.physics.unknown
    at_centres = field.in_single_precision(solid.centres(slice(None)), np.arange(len(hexahedra)))
    del at_centres[name]
    add_arrays(mesh.cell_data, at_centres, field.placement)
    at_nodes = {name: field.coefficients.astype(np.float32).squeeze()}
    add_arrays(mesh.point_data, at_nodes, field.placement)
    return mesh


@_vtk_cells.register
def _clipped(solid: ImmersedMesh, field: Field) -> pyvista.UnstructuredGrid:
    """VTK clips the subcell grid, which leaves out the small bends of the tessellation."""
    nodes = solid.nodes
    count = np.prod([len(along) for along in nodes], dtype=float)
    share = min(len(solid.cells) / np.prod(solid.grid.shape), 1)
    require_memory(count * (40 + share * _BYTES_PER_CELL), None, "export a .vti", "This export")
    subcell_grid = pyvista.RectilinearGrid(*nodes)
    values = solid.level_set.sample(*nodes).ravel()
    subcell_grid.point_data["level"] = np.where(values > 0, values, np.minimum(values, -1e-300))
    mesh = subcell_grid.clip_scalar(scalars="level", value=0.0, invert=False)
    mesh.point_data["element"] = solid.locate(np.asarray(mesh.points, float), nearly=1)
    if (mesh["element"] == NOWHERE).any():  # pieces that were dropped
        mesh = mesh.threshold(0, scalars="element", preference="point", all_scalars=True)
    arrays = field.in_single_precision(np.asarray(mesh.points, float), np.array(mesh["element"]))
    mesh.clear_data()
    add_arrays(mesh.point_data, arrays, field.placement)
    return mesh
