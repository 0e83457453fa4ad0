"""The error estimate of a Stokes flow, from its residuals.

For a viscosity of 1, and with the wave number k of `residual.py`, their energy is

    |Laplacian(u) - grad p + f|^2 / k^2 dV  +  |div u|^2 dV  +  k |u|^2 dA.

The flow under a body force is an energy too, so its error is of that size. It may have either sign:
stiff cells lower the flow, while slip and leaks raise it.

The wall's triangles also lie a distance d off the level set's zero, which changes the flow by
|du/dn|^2 d dA (Hadamard).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from scanfem.estimate.error import CONSTANTS, LARGEST_ERROR, ErrorEstimate
from scanfem.estimate.residual import resolved_sizes
from scanfem.geometry.formula import FormulaLevelSet
from scanfem.mesh.boundary import SurfacePoints
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map, spans
from scanfem.solve.stokes import StokesSolution
from scanfem.space.evaluation import evaluate
from scanfem.space.space import Space, local_offsets
from scanfem.space.tables import tensor_product
from scanfem.terms.flow import is_wall, volume_moments
from scanfem.terms.kernels.forms import VALUE, monomial_form

# Both are fitted. `benchmarks/flow_bars.py` tries them on those cases, and on others.
_MULTIPLE = 0.85  # the bar over the residuals' share of the energy
_FLOOR = 1e-3  # for the solver, and for what the samples of the wall miss


def flow_error(
    mesh: CutMesh, space: Space, solution: StokesSolution, force: Array
) -> ErrorEstimate | None:
    """Under a uniform `force`. None where the grid does not resolve the pores that carry it."""
    elements, field = space.elements, solution.field
    wave_numbers = np.pi * space.degrees[0] / resolved_sizes(space)

    def on_wall(where: SurfacePoints) -> Array:
        where = where.select(elements.owns(where.elements))
        wall = where.select(is_wall(mesh, where.points, where.faces, where.normals))
        squares = (
            evaluate(
                space.bases, space.cells, space.element_dofs, field, wall.points, wall.elements
            )[:, :-1]
            ** 2
        )
        slip = wave_numbers[wall.elements] * squares[:, :, 0].sum(axis=1)
        return np.array([slip, squares[:, :, 1:].sum(axis=(1, 2)) * _gaps(mesh, wall)]) @ wall.areas

    inside = parallel_map(partial(_inside, space, field, force), spans(len(elements), 512))
    momentum, mass = np.concatenate([np.zeros((2, 0)), *inside], axis=1)
    slip, by_triangles = elements.ranks.reduce(sum(mesh.map_surface_points(on_wall), np.zeros(2)))
    residual = elements.sum(momentum / wave_numbers**2 + mass) + slip + solution.stabilization
    if not residual < solution.work:
        return None
    at_most = _MULTIPLE * residual / (solution.work - residual)
    at_most += CONSTANTS.safety * abs(by_triangles) / solution.work
    return ErrorEstimate(float(at_most + _FLOOR), None) if at_most <= LARGEST_ERROR else None


def _gaps(mesh: CutMesh, wall: SurfacePoints) -> Array:
    """From each point outwards to the level set's zero, in mm, by a step of Newton's method."""
    if not len(wall.points):
        return np.zeros(0)
    step = 0.25 * min(np.median(np.diff(along)) for along in mesh.subcell_grid.nodes)
    level_set = _level_set_near(mesh, wall.points[:, 2])
    inner, middle, outer = (level_set(wall.points + n * step * wall.normals) for n in (-1, 0, 1))
    slopes = np.maximum(inner - outer, 2 * abs(middle)) / (2 * step)  # no gap is above the step
    return middle / (slopes + 1e-300) * (wall.faces == IMMERSED)


def _level_set_near(mesh: CutMesh, heights: Array) -> Callable[[Array], Array]:
    """As a function of points (n, 3) at about those heights."""
    from scipy.interpolate import RegularGridInterpolator  # slow to import

    if isinstance(formula := mesh.level_set, FormulaLevelSet):
        return lambda points: formula.shape(formula.low + points[:, : formula.dimension])
    x, y, z = mesh.subcell_grid.nodes  # an image is trilinear between them
    first, last = np.searchsorted(z, [heights.min(), heights.max()])
    z = z[max(first - 2, 0) : last + 2]
    values = mesh.level_set.sample(x, y, z).T
    return RegularGridInterpolator((x, y, z), values, bounds_error=False, fill_value=None)


def _inside(space: Space, field: Array, force: Array, span: tuple[int, int]) -> Array:
    """[2, element]: the integrals of the two residuals' squares."""
    rows, axes = slice(*span), range(space.dimension)
    cells, boxes = space.cells[rows], space.elements.boxes[rows]
    maps = (b.on_interval(cells[:, a], *boxes[:, :, a].T) for a, b in enumerate(space.bases))
    own = tensor_product(*maps) @ field[space.element_dofs[rows]]  # [element, monomial, component]
    powers = local_offsets(space.degrees)

    def derivative(polynomials: Array, axis: int) -> Array:
        """Each monomial gets p times the coefficient of the one with the next power p."""
        is_next = (powers[None] - powers[:, None] == np.eye(3)[axis]).all(axis=2)
        return (is_next * powers[:, axis]) @ polynomials / boxes[:, 1, axis, None, None]

    slopes = [derivative(own, axis) for axis in axes]
    momentum = np.sum([derivative(slopes[axis][..., :-1], axis) for axis in axes], axis=0)
    momentum -= np.stack([slope[..., -1] for slope in slopes], axis=2)
    momentum[:, 0] += force
    divergence = np.sum([slopes[axis][..., axis, None] for axis in axes], axis=0)
    mass = monomial_form(volume_moments(space.elements, rows), boxes[:, 1], VALUE, VALUE)
    return np.maximum([(r * (mass @ r)).sum(axis=(1, 2)) for r in (momentum, divergence)], 0)
