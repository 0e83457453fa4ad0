"""The landmarks of a proximal femur, from its shape alone: the head, the neck, the shaft, the cut.

Lengths are in radii of the head, so they serve any size of bone.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scanfem.base.errors import InputError
from scanfem.geometry.preparation.shape import VoxelShape, across, directions, unit
from scanfem.runtime.kernels import Array

_ON_SPHERE = 0.06  # radii
_LEAST_HEAD, _SOUND_HEAD = 0.35, 0.5  # of a whole sphere's area
_METAPHYSIS = 2.2  # radii below the head's centre, where the shaft starts


class Femur(NamedTuple):
    """Points in mm from the box's corner, and unit vectors."""

    head: Array
    radius: float
    distal: Array  # along the shaft
    medial: Array  # across it, along the neck towards the head
    cut_point: Array
    cut_normal: Array  # outward
    warnings: list[str]


def femur_of(bone: VoxelShape) -> Femur:
    """Raises InputError if it is no proximal femur."""
    shape = bone.coarse
    head, radius, share = _head(shape)
    arms = shape.points - head
    distances = np.linalg.norm(arms, axis=1) / radius
    if share < _LEAST_HEAD or distances.max() < 2.8:
        raise InputError(
            "No femoral head with a neck and a shaft was found: give one femur's --mask and "
            "--mask-labels, from above its head to below its lesser trochanter."
        )
    warnings = []
    if share < _SOUND_HEAD:
        warnings.append("The femoral head is far from a sphere: check the set-up's picture.")
    neck = unit(arms[(distances > 1.25) & (distances < 1.5)].mean(axis=0))
    end = arms[distances > distances.max() - 0.6].mean(axis=0)
    distal = unit(end - 2 * radius * neck)
    for _ in range(8):
        cut_normal, cut_height = _cut(shape, distal)
        distal, on_axis = _shaft(arms, radius, distal, cut_height - shape.points @ cut_normal)
    length = (cut_height - (head + on_axis) @ cut_normal) / (distal @ cut_normal) + on_axis @ distal
    if length < (_METAPHYSIS + 0.8) * radius:
        warnings.append(
            f"The shaft ends {length:.3g} mm below the head's centre, which is too short for a "
            "sure "
            "axis, and its support stiffens the bone: scan to below the lesser trochanter."
        )
    elif length > 7 * radius:
        warnings.append(
            f"The shaft reaches {length:.3g} mm below the head's centre. Published models are half "
            "as "
            "long, and their support stiffens them more: --crop it to compare."
        )
    elsewhere = bone.surface[bone.surface @ cut_normal < cut_height - 0.3 * radius]
    if bone.is_at_border(elsewhere).sum() * bone.edges.prod() ** (2 / 3) > 0.3 * radius**2:
        warnings.append(
            "The scan cuts the femur off elsewhere than at its shaft, so it may be too weak."
        )
    return Femur(
        head,
        radius,
        distal,
        -unit(across(neck, distal)),
        cut_height * cut_normal,
        cut_normal,
        warnings,
    )


def _head(shape: VoxelShape) -> tuple[Array, float, float]:
    """Of the large spheres inside it, the one that most of the surface lies on; and that share."""
    (points, normals, areas), depths = shape.smooth_surface, shape.depths
    is_peak = (depths == ndimage.maximum_filter(depths, 5)) & (depths > 0.6 * depths.max())
    order = np.argsort(-depths[is_peak], kind="stable")
    centres, radii, fits = (
        shape.centres(is_peak)[order],
        depths[is_peak][order],
        list[tuple[Array, float, float]](),
    )
    while len(centres) and len(fits) < 12:
        centre, radius = centres[0], radii[0]
        is_other = np.linalg.norm(centres - centre, axis=1) > radius / 2
        centres, radii = centres[is_other], radii[is_other]
        for width in (3, 2, 2, 1, 1, 1):
            distances = np.linalg.norm(points - centre, axis=1)
            is_on = abs(distances - radius) < max(
                width * _ON_SPHERE * radius, shape.edges.max() / 2
            )
            is_on &= ((points - centre) * normals).sum(axis=1) > 0.9 * distances
            # |x|^2 = 2 c . x + r^2 - |c|^2 is linear in c and in its last two terms.
            table = np.column_stack([2 * points[is_on], np.ones(is_on.sum())])
            fit = np.linalg.lstsq(table, (points[is_on] ** 2).sum(axis=1))[0]
            centre, radius = fit[:3], np.sqrt(abs(fit[3] + fit[:3] @ fit[:3])) + 1e-9
        fits.append((centre, float(radius), float(areas[is_on].sum() / (4 * np.pi * radius**2))))
    return max(fits, key=lambda fit: fit[2])


def _cut(shape: VoxelShape, distal: Array) -> tuple[Array, float]:
    """The plane at the shaft's end that most of the surface lies in: its normal, and its height."""
    points, normals, areas = shape.smooth_surface
    heights = points @ distal
    is_near = (heights > heights.max() - 2.5 * shape.depths.max()) & (normals @ distal > 0.5)
    points, normals, areas = points[is_near], normals[is_near], areas[is_near]
    candidates = directions(3000)
    candidates = candidates[candidates @ distal > 0.6]
    normal = candidates[(areas @ (normals @ candidates.T > 0.98)).argmax()]
    for _ in range(3):
        weights = areas * (normals @ normal > 0.97) + 1e-12
        normal = unit(weights @ normals)
    heights = points @ normal
    return normal, float(
        np.median(heights[normals @ normal >= min(0.97, (normals @ normal).max())])
    )


def _shaft(arms: Array, radius: float, distal: Array, above_cut: Array) -> tuple[Array, Array]:
    """A better direction than `distal`, and a point on the axis, from the head's centre.

    It is the line through the centroids of sections that are parallel to the cut, and so whole.
    """
    starts = abs(arms @ distal - _METAPHYSIS * radius)
    top = max(above_cut[starts < starts.min() + 0.1 * radius].mean(), 0.8 * radius)
    weights = np.maximum(above_cut * (top - above_cut), 0)
    middle = np.average(arms, axis=0, weights=weights)
    return unit((weights * (np.average(above_cut, weights=weights) - above_cut)) @ arms), middle
