"""Warnings about phases whose shape the voxels leave in doubt. No error bar covers that."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from scanfem.fields.field import Field
from scanfem.geometry.modulus_image import ModulusImage
from scanfem.mesh.locator import NOWHERE
from scanfem.runtime.kernels import Array

_SAMPLE = 20_000  # edges of one kind
_MATTERS = 0.01  # of the energy
_CONTRAST = 1.5


def phase_warnings(fields: Sequence[Field], energies: Sequence[float]) -> list[str]:
    """From each load case's field and its energy. The fields share a mesh."""
    image, warnings = fields[0].materials.modulus_image, []
    if image is None or fields[0].mesh.phases is None:
        return []
    differ = image.moduli[:, None] > _CONTRAST * image.moduli
    differ[0] = differ[:, 0] = False  # the void
    differ, voxel = differ | differ.T, image.voxel_size.prod()
    cut_off, at_crossings = np.zeros((2, len(fields)))
    grid, heights = fields[0].mesh.grid, (np.arange(len(image.phases)) + 0.5) * image.voxel_size[2]
    slices = np.flatnonzero(grid.owns_heights(heights))
    edges = _round_edges(image, slices[0], slices[-1] + 1) if len(slices) else ()
    for (own, beside, opposite, other), centre, to_edge in edges:
        # An interface gives an eighth of a voxel to the phase that has the edge's other three.
        voxels, each = _sample((beside == opposite) & (beside == other) & differ[own, beside])
        points = (centre + voxels) * image.voxel_size
        lost, gained = _densities(fields, points, points + to_edge * image.voxel_size)
        cut_off += each * voxel / 8 * (lost - gained)
        is_diagonal = (opposite == own) & (beside != own) & (other != own)
        voxels, each = _sample(is_diagonal & (differ[own, beside] | differ[own, other]))
        (on_edges,) = _densities(fields, (centre + to_edge + voxels) * image.voxel_size)
        at_crossings += each * voxel / 4 * on_edges
    cut_off, at_crossings = grid.partition.ranks.reduce(np.array([cut_off, at_crossings]))
    if (abs(cut_off) > _MATTERS * np.array(energies)).any():
        warnings.append(
            "Fibres or grains of a few voxels matter here, and are too fine for the scan: smooth "
            "interfaces cut their corners off. The error bar does not cover that: compare the "
            "result with --method voxel, or scan with smaller voxels."
        )
    if (at_crossings > _MATTERS * np.array(energies)).any():
        warnings.append(
            "Much of the load passes where two phases cross at an edge of their voxels, so the "
            "scan does not tell which of them is joined; the rarer one was. The error bar does not "
            "cover that: compare the result with --method voxel, or scan with smaller voxels."
        )
    return warnings


def _round_edges(
    image: ModulusImage, low: int, high: int
) -> Iterator[tuple[list[Array], Array, Array]]:
    """For each of a voxel's 12 edges: the phases [z, y, x] round it, from the voxel's own on.

    Also the centre of the first such voxel, and the way from there to its edge, both in voxels.
    The voxels are those of the slices from `low` to `high`.
    """
    for axis, ways in product(range(3), product((-1, 1), repeat=2)):
        u, v = np.delete(np.eye(3, dtype=int), axis, 0) * np.array(ways)[:, None]
        first, count = np.maximum(-u - v, 0), np.array(image.phases.shape[::-1]) - abs(u + v)
        stop = min(first[2] + count[2], high)
        first[2] = max(first[2], low)
        count[2] = max(stop - first[2], 0)
        starts = (first + step for step in (0, u, u + v, v))
        windows = (tuple(map(slice, start[::-1], (start + count)[::-1])) for start in starts)
        yield [image.phases[window] for window in windows], first + 0.5, (u + v) / 2


def _sample(is_wanted: Array) -> tuple[Array, float]:
    """Indices (n, 3) along x, y and z of some wanted entries, and how many each stands for."""
    numbers = np.flatnonzero(is_wanted)
    chosen = np.random.default_rng(0).choice(numbers, min(len(numbers), _SAMPLE), replace=False)
    indices = np.column_stack(np.unravel_index(chosen, is_wanted.shape)[::-1])
    return indices, len(numbers) / max(len(chosen), 1)


def _densities(fields: Sequence[Field], *point_sets: Array) -> Array:
    """[set, field]: the sums of the energy density, over the rows that are solid in every set."""
    if not len(point_sets[0]):
        return np.zeros((len(point_sets), len(fields)))
    elements = np.array([fields[0].mesh.locate(points) for points in point_sets])
    rows = (elements != NOWHERE).all(axis=0)
    return np.array(
        [
            [field.energy_density(points[rows], own[rows]).sum() for field in fields]
            for points, own in zip(point_sets, elements, strict=True)
        ]
    )
