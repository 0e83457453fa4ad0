"""Meshes for display alone: the surface with a bounded number of triangles, and plane sections."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import ImmersedMesh, Mesh
from scanfem.mesh.voxel.mesh import VoxelMesh
from scanfem.results.export.welding import FINEST, Surface, joined, welded_soup, welded_whole
from scanfem.runtime.kernels import Array

_TRIANGLES_PER_SQUARE = 2.8  # of the surface, when the square's edge is that of a cluster
_LONGEST_ROW = 800  # of a section's points


def coarse_surface(solid: Mesh, area: float, triangles: int) -> Surface:
    """The surface inside the box, with about that many triangles at most."""
    size = solid.grid.size
    spacing = max(np.sqrt(_TRIANGLES_PER_SQUARE * area / triangles), FINEST * size.max())
    keeps_creases = bool(spacing < solid.crease_spacing)
    parts = solid.map_facets(lambda part: welded_soup(part, spacing, size, keeps_creases), 0)
    mesh = welded_whole(parts, spacing, size)
    # A triangle that thinning has turned over would be shaded black.
    facing = mesh.normals[mesh.triangles].sum(axis=1)
    return mesh._replace(triangles=_turned_to(facing, mesh.points, mesh.triangles))


def _turned_to(normals: Array, points: Array, triangles: Array) -> Array:
    a, b, c = points[triangles].swapaxes(0, 1)
    is_turned = (np.cross(b - a, c - a) * normals).sum(axis=1, keepdims=True) < 0
    return np.where(is_turned, triangles[:, ::-1], triangles)


@singledispatch
def sections(solid: Mesh, planes: Sequence[tuple[int, float, int]]) -> Surface:
    """The solid on some planes: each an axis, a position, and the way that it faces, 1 or -1."""
    raise NotImplementedError(type(solid))


@sections.register(VoxelMesh)
def _voxel_sections(solid: VoxelMesh, planes: Sequence[tuple[int, float, int]]) -> Surface:
    return joined([_voxel_section(solid, *plane) for plane in planes])


@sections.register(ImmersedMesh)
def _smooth_sections(solid: ImmersedMesh, planes: Sequence[tuple[int, float, int]]) -> Surface:
    mesh = joined([_smooth_section(solid, *plane) for plane in planes])
    elements = solid.locate(mesh.points, nearly=1)
    is_kept = (elements[mesh.triangles] != NOWHERE).all(axis=1)
    return mesh._replace(elements=elements, triangles=mesh.triangles[is_kept])


def _facing(points: Array, triangles: Array, elements: Array, axis: int, way: int) -> Surface:
    normal, tags = way * np.eye(3)[axis], np.zeros(len(points), np.uint8)
    normals = np.tile(normal, (len(points), 1))
    return Surface(points, normals, elements, tags, _turned_to(normal, points, triangles))


def _smooth_section(solid: ImmersedMesh, axis: int, position: float, way: int) -> Surface:
    import pyvista

    nodes = [
        n[np.unique(np.linspace(0, len(n) - 1, _LONGEST_ROW).astype(int))] for n in solid.nodes
    ]
    nodes[axis] = np.array([position])
    values = solid.level_set.sample(*nodes).ravel()
    points, triangles = np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    if values.max() > 0:
        plane = pyvista.RectilinearGrid(*nodes)
        plane.point_data["level"] = np.where(values > 0, values, np.minimum(values, -1e-300))
        inside = plane.clip_scalar(scalars="level", value=0.0, invert=False).triangulate()
        points, triangles = np.array(inside.points, float), inside.cell_connectivity.reshape(-1, 3)
        points[:, axis] = position
    return _facing(points, triangles, np.zeros(len(points), np.int64), axis, way)


def _voxel_section(solid: VoxelMesh, axis: int, position: float, way: int) -> Surface:
    layer = round(position / solid.voxel_size[axis]) - (way > 0)
    rows = np.flatnonzero(solid.cells[:, axis] == layer)
    normal, a, b = np.roll(np.eye(3), -axis, axis=0)
    square = (way > 0) * normal + np.array([0 * a, a, a + b, b])
    points = ((solid.cells[rows, None] + square) * solid.voxel_size).reshape(-1, 3)
    triangles = (4 * np.arange(len(rows))[:, None] + [0, 1, 2, 0, 2, 3]).reshape(-1, 3)
    return _facing(points, triangles, np.repeat(rows, 4), axis, way)
