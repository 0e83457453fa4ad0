"""A manufactured flow in the unit ball: u = (1 - r^2) (-y, x, 0) and p = x^3 y."""

import numpy as np
import pytest

import scanfem as sf
from scanfem.analyses.driver import choose_method
from scanfem.analyses.homogenization.permeability import Permeability
from scanfem.analyses.steps.building import build_model
from scanfem.api.solid import domain_of
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.settings import MethodSettings
from scanfem.geometry.pieces import PieceRule
from scanfem.solve.stokes import StokesSystem
from scanfem.space.constraints import Dirichlet
from scanfem.space.evaluation import evaluate
from scanfem.terms.loads import add_body_load

pytestmark = pytest.mark.slow


class InACavity(Permeability):
    def mesh(self, discretization):
        return discretization.mesh(self.domain, PieceRule())


def exact(points):
    """The velocity, its gradient, the pressure, and the body force."""
    (x, y), dimension = points.T[:2], points.shape[1]
    turn = np.zeros((dimension, dimension))
    turn[0, 1], turn[1, 0] = -1, 1
    swirl, bubble = points @ turn.T, 1 - (points**2).sum(axis=1)
    gradient = bubble[:, None, None] * turn - 2 * swirl[:, :, None] * points[:, None]
    force = (2 * dimension + 4) * swirl
    force[:, :2] += np.column_stack([3 * x**2 * y, x**3])
    return bubble[:, None] * swirl, gradient, x**3 * y, force


def errors(dimension, cell_size, shift, depth):
    """The root mean squares of those of the velocity, its gradient and the pressure."""
    low = np.full(dimension, -1.25 + shift)
    shape = sf.Shape(lambda points: np.linalg.norm(points, axis=1) - 1)
    asked = HomogenizationSettings(physics="permeability")
    analysis = InACavity(domain_of(sf.immerse(shape, low, low + 2.5)), MaterialSettings(), asked)
    given = MethodSettings(cell_size=cell_size, octree_depth=depth, tolerance=1e-6)
    method, discretization = choose_method(analysis, given)
    model, operator, _ = build_model(analysis, discretization, {})
    space, load = model.space, np.zeros((len(model.space), dimension))
    add_body_load(space, lambda points: exact(points[:, :dimension] + low)[3], load)
    field = StokesSystem(operator, method).solve(load, Dirichlet.nowhere(dimension + 1)).field

    points = np.random.default_rng(0).uniform(-1, 1, (20_000, dimension))
    points = points[np.linalg.norm(points, axis=1) < 0.99]
    local = np.pad(points - low, [(0, 0), (0, 3 - dimension)], constant_values=0.5)
    elements = model.meshed.mesh.locate(local)
    found = evaluate(space.bases, space.cells, space.element_dofs, field, local, elements)
    velocity, gradient, pressure, _ = exact(points)
    differences = found[:, :-1, 0] - velocity, found[:, :-1, 1 : 1 + dimension] - gradient
    return [*(np.sqrt(np.mean(d**2)) for d in differences), np.std(found[:, -1, 0] - pressure)]


# With the first shift the wall touches a plane of the grid, and with the second it leaves a sliver.
@pytest.mark.parametrize("shift", [0.25 - 2.5 / 8, 0.2501 - 2.5 / 8, 0.037])
def test_the_rates_are_optimal_on_any_cut(shift):
    # The triangles' error is of second order, so the finer grid has a deeper octree too.
    coarse, fine = errors(3, 2.5 / 8, shift, 2), errors(3, 2.5 / 16, shift, 3)
    assert (np.log2(np.divide(coarse, fine)) > np.array([3, 2, 2]) - 0.25).all()
