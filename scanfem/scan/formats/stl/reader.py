"""STL files, binary or text, as images of the signed distance to their surface."""

import re
from pathlib import Path

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.runtime.kernels import Array
from scanfem.scan.decoded import DecodedImage, claim
from scanfem.scan.errors import damaged, named
from scanfem.scan.formats.stl.distances import signed_distances
from scanfem.scan.spacing import format_edges

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84  # bytes, of which the last four count the facets
_MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4}
_FLAT = 1e-5  # of the box's longest edge
_VOLUME_LOST = 0.01


def read_stl(path: Path, request: ScanSettings) -> DecodedImage:
    """The box ends at any flat face that bounds the solid, and else a voxel beyond the solid."""
    triangles = _closed_surface(path, _facets(path)) * _MILLIMETRES[request.stl_unit or "mm"]
    ends = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
    size = ends[1] - ends[0]
    if request.voxel_size is None:
        raise InputError(
            f"{named(path)} is a surface of {format_edges(tuple(size))} mm: give a --voxel-size to "
            f"sample it with, such as {size.max() / 128:.2g}; a wall needs three voxels or more."
        )
    counts = np.maximum(np.round(size / request.voxel_size), 2).astype(int)
    edges = size / counts
    # [facet, side, axis]
    is_on_box = (abs(triangles[:, :, None] - ends) < _FLAT * size.max()).all(axis=1)
    areas = np.linalg.norm(np.cross(*np.diff(triangles, axis=1).swapaxes(0, 1)), axis=1) / 2
    # A round surface may have a facet there too, but a smaller one than a voxel's face.
    is_flat = np.tensordot(areas, is_on_box, 1) > edges.prod() / edges
    is_on_box, margins = is_on_box & is_flat, 1 - is_flat
    window = claim(path, request, tuple((counts + margins.sum(axis=0))[::-1].tolist()), np.float32)
    origin = ends[0] + (0.5 - margins[0]) * edges
    # A voxel's value depends on its neighbours, so a crop is sampled with those beyond it.
    start, size_of_crop = np.array(window.start), np.array(window.shape[::-1])
    low, high = np.maximum(start - 1, 0), np.minimum(start + size_of_crop + 1, window.whole)
    values, has_joints = signed_distances(
        triangles - origin - edges * low,
        ~is_on_box.any(axis=(1, 2)),
        edges,
        tuple((high - low)[::-1].tolist()),
    )
    values = values[tuple(map(slice, (start - low)[::-1], (start - low + size_of_crop)[::-1]))]

    warnings = []
    if not request.stl_unit:
        warnings.append(
            f"An STL file has no unit. In mm this one spans {format_edges(tuple(size))}: if that "
            "is wrong, give --stl-unit."
        )
    if has_joints:
        warnings.append(
            "The STL file has facets or gaps within its solid, as where shells touch or overlap. "
            "They are joined, but may be notched by half a voxel: unite them in a mesh editor."
        )
    if not request.crop and (lost := _volume_lost(triangles, values, edges)) > _VOLUME_LOST:
        warnings.append(
            f"The sampled solid and the STL surface differ by {100 * lost:.2g} % in volume, which "
            "no error bar covers: give a smaller --voxel-size, unless the surface overlaps itself."
        )
    x, y, z = edges.tolist()
    return DecodedImage(
        values,
        window,
        "STL",
        (x, y, z),
        "the surface's box",
        origin,
        warnings=tuple(warnings),
        used=("stl_unit",),
        is_distance=True,
        fits_voxels=True,
    )


def _facets(path: Path) -> Array:
    """[facet, corner, axis]. A binary file may begin with "solid" too, so its length tells."""
    content = path.read_bytes()
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    if len(content) == _HEADER + count * _FACET.itemsize:
        return np.frombuffer(content, _FACET, offset=_HEADER)["corners"].astype(np.float64)
    if b"endsolid" not in content[-1024:].lower():
        raise damaged(path, "it ends before its last facet")
    try:
        corners = re.findall(rb"vertex\s+(\S+)\s+(\S+)\s+(\S+)", content, re.IGNORECASE)
        return np.array(corners, np.float64).reshape(-1, 3, 3)
    except ValueError:
        raise damaged(path, "a facet is not three points") from None


def _closed_surface(path: Path, facets: Array) -> Array:
    """Those with three distinct corners, if each edge is met as often in either direction."""
    if not len(facets) or not np.isfinite(facets).all():
        raise damaged(path, "it has no facets, or a point that is not a number")
    steps = np.round((facets - facets.min(axis=(0, 1))) / (1e-7 * np.ptp(facets) or 1))
    corners = np.unique(steps.reshape(-1, 3), return_inverse=True, axis=0)[1].reshape(-1, 3)
    following = np.roll(corners, 1, axis=1)
    is_whole = (corners != following).all(axis=1)
    forward, backward = (
        np.sort((a << 32 | b)[is_whole], axis=None)
        for a, b in ((corners, following), (following, corners))
    )
    if not np.array_equal(forward, backward) or not _volume(facets):
        raise InputError(
            f"{named(path)} is no closed surface, as it has holes or facets that face the wrong "
            "way: repair it in a mesh editor."
        )
    return facets[is_whole]


def _volume(triangles: Array) -> float:
    return abs(float(np.linalg.det(triangles - triangles[0, 0]).sum())) / 6


def _volume_lost(triangles: Array, distances: Array, edges: Array) -> float:
    """Relative. A voxel that the surface passes is filled in proportion to its distance."""
    shares = np.clip(0.5 + distances / np.float32(edges.mean()), 0, 1)
    return float(abs(shares.sum(dtype=np.float64) * edges.prod() / _volume(triangles) - 1))
