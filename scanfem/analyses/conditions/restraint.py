"""Whether users' supports restrain each piece of solid, and in words, how one can still move."""

from collections.abc import Sequence

import numpy as np

from scanfem.analyses.conditions.regions import Region
from scanfem.base.errors import InputError
from scanfem.mesh.mesh import MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.space.null_space import PLANE_MOTIONS, centred, free_motions, motion_products

_NEGLIGIBLE_SHARE = 0.01  # of the solid: a smaller piece that can move is dropped, and not refused


def restrained_pieces(meshed: MeshedDomain, supports: Sequence[Region]) -> Array:
    """Booleans: the pieces to keep. Raises InputError if one that matters can still move."""
    elements, (numbers, count) = meshed.elements, meshed.pieces
    volumes, ranks = elements.sums_by(numbers, elements.volumes, count), elements.ranks
    held = [each.triangles.own(elements) for each in supports]
    pieces = np.concatenate([np.repeat(numbers[triangles.elements], 3) for triangles in held])
    points = np.concatenate([triangles.corners.reshape(-1, 3) for triangles in held])
    corners = [3 * len(triangles.elements) for triangles in held]
    constrained = np.repeat([1.0 * each.constrained for each in supports], corners, axis=0)
    arms, centres, radii = centred(pieces, points, count, ranks)
    products = ranks.reduce(motion_products(pieces, arms, constrained, count))
    free = free_motions(products, PLANE_MOTIONS if meshed.domain.plane else (True,) * 6)
    is_touched, can_move = ranks.reduce(np.bincount(pieces, None, count)) > 0, free.any(axis=(1, 2))
    matters = (volumes > _NEGLIGIBLE_SHARE * volumes.sum()) | (volumes == volumes[is_touched].max())
    if (is_refused := is_touched & can_move & matters).any():
        piece = is_refused.argmax()
        motions = _in_words(free[piece], meshed, centres[piece], radii[piece])
        what = (
            "The solid"
            if len(volumes) == 1
            else (f"A piece ({100 * volumes[piece] / volumes.sum():.3g} % of the solid)")
        )
        raise InputError(
            f"{what} is under-constrained, as it is free to {motions}: hold more components, or "
            "another region."
        )
    return np.logical_not(can_move)


def _in_words(free: Array, meshed: MeshedDomain, centre: Array, radius: float) -> str:
    projector = free @ free.T
    slides = [axis for axis in range(3) if projector[axis, axis] > 1 - 1e-6]
    words = [f"slide along {' and '.join('xyz'[axis] for axis in slides)}"] if slides else []
    projector[slides, slides] = 0
    values, vectors = np.linalg.eigh(projector[3:, 3:] + 1e-9 * np.diag([3, 2, 1]))
    for turn in vectors.T[values > 1e-6][::-1]:
        motion = projector[:, 3:] @ turn
        nearest = np.cross(motion[3:], motion[:3]) / (motion[3:] @ motion[3:])
        point = meshed.placement.to_world(centre + radius * nearest)
        along = "xyz"[abs(turn).argmax()] if abs(turn).max() > 0.999 else _triple(turn)
        words.append(f"turn about {along} through {_triple(point)} mm")
    return ", and to ".join(words)


def _triple(numbers: Array) -> str:
    return "(" + ", ".join(f"{round(number, 6):z.4g}" for number in numbers) + ")"
