"""Kernels for the residual div(flux) + f inside the elements."""

from functools import cache
from typing import NamedTuple

import numpy as np

from scanfem.geometry.modulus_image import ModulusImage, material_at
from scanfem.runtime.kernels import Array, Kernel, kernel, specialized_kernel, subroutine

_FEWEST, _MOST = 3, 8  # points along an element with a graded modulus


class ElementFields(NamedTuple):
    """A field on some elements."""

    coefficients: Array  # [element, local DOF, component]
    maps: Array  # [element, axis, power, basis function]: the basis in the coordinates of its box
    boxes: Array  # [element, 2, axis]: centre, in mm from the whole box's corner, and half width
    groups: Array  # [element]
    tensors: Array  # [group, i, d, j, l]
    body_force: Array  # [component]


@subroutine
def _add_derivative(source: Array, size: int, axis: int, factor: float, target: Array) -> None:
    """target += factor d(source)/ds, for polynomials [(k, j, i)] and an axis's coordinate s."""
    step = (1, size, size * size)[axis]
    for block in range(0, size * size * size, step * size):
        for power in range(1, size):
            for at in range(block + power * step, block + (power + 1) * step):
                target[np.uint64(at - step)] += factor * power * source[np.uint64(at)]


@subroutine
def flux_polynomials(
    fields: ElementFields, element: int, size: int, work: Array, flux: Array
) -> None:
    """flux[i, d] = C[i, d, j, l] du[j] / dx[l] and flux[i, 3] = its divergence, in monomials.

    There are `size` powers along each axis. `work` [2, monomial] is a buffer.
    """
    maps, halves = fields.maps[element], fields.boxes[element, 1]
    components, count = len(flux), size * size * size
    tensor = fields.tensors[fields.groups[element]]
    flux[:] = 0.0
    for j in range(components):
        for at in range(count):
            work[0, at] = fields.coefficients[element, at, j]
        for axis in range(3):  # each pass turns the fastest index into the slowest power
            source, target = work[axis & 1], work[1 - (axis & 1)]
            for power in range(size):
                for line in range(size * size):
                    total = 0.0
                    for a in range(size):
                        total += maps[axis, power, a] * source[line * size + a]
                    target[power * size * size + line] = total
        slope = work[0]
        for m in range(3):
            slope[:] = 0.0
            _add_derivative(work[1], size, m, 1 / halves[m], slope)
            for i in range(components):
                for d in range(3):
                    factor = tensor[i, d, j, m]
                    if factor:
                        for at in range(count):
                            flux[i, d, at] += factor * slope[at]
    for i in range(components):
        for d in range(3):
            _add_derivative(flux[i, d], size, d, 1 / halves[d], flux[i, 3])


def uniform_residuals(fields: ElementFields, moduli: Array, moments: Array) -> Array:
    """[element]: the mean of |E div(flux) + f|^2, for the relative modulus E of each element."""
    means = np.empty(len(moduli))
    _uniform_kernel(fields.maps.shape[2])(fields, moduli, moments.reshape(len(moduli), -1), means)
    return means


@cache
def _uniform_kernel(size: int) -> Kernel:
    local, along = size**3, 2 * size - 1
    # Of each monomial, among the moments.
    places = (along ** np.arange(3)[::-1] @ np.indices([size] * 3).reshape(3, -1)).astype(np.uint64)

    @specialized_kernel(size)
    def fill(fields: ElementFields, moduli: Array, moments: Array, means: Array) -> None:
        components = fields.coefficients.shape[2]
        work, flux = np.empty((2, local)), np.empty((components, 4, local))
        for element in range(len(means)):
            flux_polynomials(fields, element, size, work, flux)
            own, total, tested = moments[element], 0.0, work[0]
            for c in range(components):
                residual = flux[c, 3]
                residual[0] += fields.body_force[c] / moduli[element]
                for a in range(local):
                    tested[a] = 0.0
                for b in range(local):
                    for a in range(local):
                        tested[a] += residual[b] * own[places[a] + places[b]]
                for a in range(local):
                    total += residual[a] * tested[a]
            means[element] = max(moduli[element] ** 2 * total / own[0], 0.0)

    return fill


@kernel
def graded_residuals(fields: ElementFields, image: ModulusImage) -> Array:
    """[element]: the mean of |grad E . flux + E div(flux) + f|^2.

    Each element's box is divided into tiles of about half a voxel. E is taken on their faces.
    """
    count, local, components = fields.coefficients.shape
    size, work, flux = fields.maps.shape[2], np.empty((2, local)), np.empty((components, 4, local))
    means = np.zeros(count)
    monomials, factors = np.empty(local), np.empty(4)  # grad E, and E
    for element in range(count):
        flux_polynomials(fields, element, size, work, flux)
        centre, half = fields.boxes[element, 0], fields.boxes[element, 1]
        longest = max(
            half[0] / image.voxel_size[0],
            half[1] / image.voxel_size[1],
            half[2] / image.voxel_size[2],
        )
        tiles = min(max(int(4 * longest), _FEWEST), _MOST)
        for tile in np.ndindex(tiles, tiles, tiles):
            place = (
                (2 * tile[0] + 1) / tiles - 1,
                (2 * tile[1] + 1) / tiles - 1,
                (2 * tile[2] + 1) / tiles - 1,
            )
            x, y = centre[0] + place[0] * half[0], centre[1] + place[1] * half[1]
            z = centre[2] + place[2] * half[2]
            factors[3], monomials[0] = 0.0, 1.0
            for axis in range(3):
                step, done = half[axis] / tiles, size**axis
                dx, dy, dz = step * (axis == 0), step * (axis == 1), step * (axis == 2)
                low = material_at(image, x - dx, y - dy, z - dz)[1]
                high = material_at(image, x + dx, y + dy, z + dz)[1]
                factors[axis], factors[3] = (high - low) / (2 * step), factors[3] + (low + high) / 6
                for at in range(done, done * size):
                    monomials[at] = monomials[at - done] * place[axis]
            for c in range(components):
                residual = fields.body_force[c]
                for part in range(4):
                    value = 0.0
                    for at in range(local):
                        value += flux[c, part, at] * monomials[at]
                    residual += factors[part] * value
                means[element] += residual**2 / tiles**3
    return means
