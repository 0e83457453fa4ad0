"""The measures of `docs/morphometry.md`."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from scanfem.geometry.morphometry.spheres import Walls, local_thickness
from scanfem.geometry.morphometry.surface import Crossings, crossings, normals_at, smoothed
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.preparation.shape import directions
from scanfem.geometry.segmentation.solid import ScanSolid, level_set_of, rough_level_set
from scanfem.geometry.volume import solid_volume
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import require_memory

Measures = dict[str, float | None]

_BYTES = 45  # for each voxel, at the peak
_FEWEST = 2.5  # spacings across the box
_NORMALS = 40_000
_PLATES = 20  # a larger degree of anisotropy is not told from the infinite one of plates


def bone_measures(solid: ScanSolid, axis: int = 2) -> Measures:
    """In mm; None if the solid does not have it. The sections are across `axis`."""
    require_memory(_BYTES * solid.image.size, None, "crop the scan", "Morphometry")
    edges, level_set = np.array(solid.voxel_size), level_set_of(solid, PieceRule())[0]
    region = np.asarray(solid.region.voxels) if solid.region else np.ones(solid.image.shape, bool)
    if is_rough := solid.threshold is None and not solid.smooth:
        is_solid = np.asarray(level_set.image)
        values, volume = smoothed(is_solid), np.count_nonzero(is_solid) * edges.prod()
    else:
        unmasked = (
            level_set if solid.threshold is None else replace(rough_level_set(solid), mask=None)
        )
        values = unmasked.sample(*(level_set.nodes(a)[1:-1] for a in range(3))).astype(np.float32)
        is_solid, volume = (values > 0) & region, solid_volume(level_set)
    total, euler = np.count_nonzero(region) * edges.prod(), _euler_number(is_solid)
    surface = crossings(is_solid, values, edges)

    def walls_of(found: Crossings) -> Walls:
        normals = [normals_at(values, found.points, edges)] if is_rough else []
        return Walls.of(np.hstack([found.points, *normals]), found.voxels, region.shape, edges)

    thickness = separation = number = None
    if len(surface.points):
        walls = walls_of(surface)
        thickness, spheres = local_thickness(is_solid, walls, thins=False)  # for the mid-axes
        if (is_void := region & ~is_solid).any():
            if solid.region:
                walls = walls_of(crossings(is_void, values, edges))
            separation = local_thickness(is_void, walls)[0]
            if len(mid_axes := spheres.mid_axes):
                number = 1 / _spacing(mid_axes, region, edges)
            # Spheres that the box cuts are left out, so a box of few pores tells neither.
            width = (np.array(region.shape[::-1]) * edges).min()
            if separation > width:
                separation = None
            if max(thickness + (separation or width), 1 / (number or np.inf)) > width / _FEWEST:
                number = None
    return {
        "bv_tv": float(volume / total),
        "tb_th": thickness,
        "tb_sp": separation,
        "tb_n": number,
        "conn_d": float((1 - euler) / total),
        "euler_number": euler,
        "degree_of_anisotropy": _anisotropy(surface, values, region, edges),
        **section_measures(is_solid, edges, axis),
    }


def _spacing(mid_axes: Array, region: Array, edges: Array) -> float:
    """The mean thickness of the space between those points."""
    places = np.minimum(mid_axes // edges, np.array(region.shape[::-1]) - 1).astype(int)
    voxels, once = np.unique(
        np.ravel_multi_index(tuple(places.T[::-1]), region.shape), return_index=True
    )
    border = crossings(region, region - np.float32(0.5), edges)
    points, voxels = np.vstack([mid_axes[once], border.points]), np.append(voxels, border.voxels)
    return local_thickness(region, Walls.of(points, voxels, region.shape, edges))[0]


def _euler_number(is_solid: Array) -> int:
    """Of the largest piece, with its cavities filled. Solid voxels join at corners too."""
    from skimage.measure import euler_number

    pieces, count = ndimage.label(is_solid, np.ones((3, 3, 3)))
    if not count:
        return 1
    piece = np.pad(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax(), 1)
    # Each cavity would add 1. All else that is void is one piece, with the padding.
    return int(euler_number(piece, 3)) - (ndimage.label(~piece)[1] - 1)


def _anisotropy(surface: Crossings, values: Array, region: Array, edges: Array) -> float | None:
    """Of the mean intercept lengths' ellipsoid. Lines along w cross |n . w| of an area."""
    is_free = ndimage.binary_erosion(region, iterations=3, border_value=1).ravel()[surface.voxels]
    points = surface.points[is_free]
    if not len(points):
        return None
    points = np.random.default_rng(0).permutation(points)[:_NORMALS]
    normals, lines = normals_at(values, points, edges), directions(400)[:200]
    # A piece of surface has |n_x| of its area over a voxel's face across x in crossings, and so on.
    areas = 1 / (abs(normals) @ edges + 1e-30) * normals.any(axis=1)
    intercepts = areas @ abs(normals @ lines.T)
    dyads = (lines[:, :, None] * lines[:, None]).reshape(-1, 9)
    least, _, largest = np.linalg.eigvalsh(np.linalg.lstsq(dyads, intercepts**2)[0].reshape(3, 3))
    return float(np.sqrt(largest / least)) if least > largest / _PLATES**2 else None


def section_measures(is_solid: Array, edges: Array, axis: int) -> Measures:
    """Means over the slices that hold solid, each about its own centroid.

    `is_solid` may be the solid share of each voxel.
    """
    slices, (hu, hv) = np.moveaxis(is_solid, 2 - axis, 0), np.delete(edges, axis)
    slices = slices[slices.any(axis=(1, 2))]
    if not len(slices):
        return {}
    v, u = np.arange(slices.shape[1]) * hv, np.arange(slices.shape[2]) * hu
    by_u, by_v = slices.sum(axis=1), slices.sum(axis=2)
    counts, su, sv = by_u.sum(axis=1), by_u @ u, by_v @ v
    uu = by_u @ u**2 - su**2 / counts + counts * hu**2 / 12
    vv = by_v @ v**2 - sv**2 / counts + counts * hv**2 / 12
    uv = np.einsum("svu,v,u->s", slices, v, u) - su * sv / counts
    mean, half_gap = hu * hv * (uu + vv).mean() / 2, hu * hv * np.hypot((uu - vv) / 2, uv).mean()
    centroids = np.column_stack([su, sv]) / counts[:, None]
    heights = np.arange(len(slices)) * edges[axis]
    heights -= np.average(heights, weights=counts)
    drift = (counts * heights) @ centroids / (counts @ heights**2 or 1)
    return {
        "section_tilt": float(np.degrees(np.arctan(np.linalg.norm(drift)))),
        "section_area": float(hu * hv * counts.mean()),
        "i_max": float(mean + half_gap),
        "i_min": float(mean - half_gap),
        "polar_moment": float(2 * mean),
    }
