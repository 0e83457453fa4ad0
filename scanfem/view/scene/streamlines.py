"""The streamlines of a flow, as a layer of a scene."""

import numpy as np

from scanfem.fields.field import Field
from scanfem.runtime.kernels import Array

_LINES, _CANDIDATES, _STEPS = 150, 20_000, 400


def streamlines(field: Field) -> tuple[Array, Array, Array]:
    """Points, their elements, and the pairs of points that are joined.

    They start where the flow is fast, and are traced both ways by the midpoint rule.
    """
    grid, random = field.mesh.grid, np.random.default_rng(0)

    def velocity_at(points: Array) -> tuple[Array, Array, Array]:
        """With the direction in place of the vector; zero outside the pores."""
        elements = field.mesh.locate(points)
        vectors = np.nan_to_num(field.derivatives(points, elements)[:, :3, 0])
        speeds = np.linalg.norm(vectors, axis=1)
        return vectors / (speeds[:, None] + 1e-300), speeds, elements

    cells = field.cells[random.integers(len(field.cells), size=_CANDIDATES)]
    candidates = grid.corners(cells) + random.random(cells.shape) * grid.widths(cells)
    speeds = velocity_at(candidates)[1]
    if not speeds.any():
        return np.zeros((0, 3)), np.zeros(0, int), np.zeros((0, 2), int)
    points = np.tile(random.choice(candidates, _LINES, p=speeds / speeds.sum()), (2, 1))
    length = max((grid.size / grid.shape).min() / 3, 1.5 * grid.size.max() / _STEPS)
    steps, numbers = np.repeat([length, -length], _LINES)[:, None], np.arange(2 * _LINES)
    directions, _, elements = velocity_at(points)
    found, pairs = [(points, elements)], [np.zeros((0, 2), int)]
    for _ in range(_STEPS):
        points = points + steps * velocity_at(points + steps * directions / 2)[0]
        directions, speeds, elements = velocity_at(points)
        if not (goes_on := speeds > 0).any():
            break
        points, steps, directions = points[goes_on], steps[goes_on], directions[goes_on]
        onward = sum(len(each) for each, _ in found) + np.arange(len(points))
        found.append((points, elements[goes_on]))
        pairs.append(np.column_stack([numbers[goes_on], onward]))
        numbers = onward
    points, elements = map(np.concatenate, zip(*found, strict=True))
    return points, elements, np.concatenate(pairs)
