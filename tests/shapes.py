"""Small scans and models that several test files share."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import scanfem as sf
from scanfem.analyses.discretization import Immersed
from scanfem.api.solid import domain_of
from scanfem.base.settings import SolverSettings, SpaceSettings
from scanfem.estimate.memory import Demand
from scanfem.geometry.cell_size import voxel_knots
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.pieces import PieceRule
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.mesh.cut.cutting import cut
from scanfem.mesh.grid import Grid
from scanfem.solve.equilibrium import DirichletLifting, solve_equilibrium
from scanfem.solve.preconditioners import build_preconditioner
from scanfem.solve.stopping import StoppingRule
from scanfem.space.constraints import Dirichlet

ROOT = Path(__file__).parents[1]
MATERIAL = sf.Material(1000, 0.3)
NO_CONTRACTION = sf.Material(1000, 0)


def centres(shape, voxel_size=(1, 1, 1)):
    """x, y and z at the voxel centres of an image of `shape` (x, y, z)."""
    z, y, x = np.indices(shape[::-1]) + 0.5
    return x * voxel_size[0], y * voxel_size[1], z * voxel_size[2]


def sponge(shape=(20, 18, 22), seed=0, blur=1.5):
    """Smooth noise, positive in about half of the box."""
    noise = np.random.default_rng(seed).standard_normal(shape[::-1])
    return ndimage.gaussian_filter(noise, blur, mode="wrap")


def solid_above_zero(values, voxel_size=1):
    return sf.segment(sf.Scan(values, voxel_size), threshold=0, smooth=0)


def solve_mask(mask, material=MATERIAL, test=None, **options):
    return sf.simulate(sf.segment(sf.Scan(mask, 1)), material, test, **options)


def elements_of(values, cell_size, voxel_size=(1.0, 1.0, 1.0)):
    grid = Grid(voxel_knots(values.shape[::-1], voxel_size, cell_size))
    return cut(ImageLevelSet(values, voxel_size, 0.0, 0.0), grid, (2, 2, 2))


def immersed(domain, **options):
    given = SpaceSettings.checked(options)
    return Immersed(
        Immersed.resolved(given, domain, material_varies=False, uniform_nitsche=False), Demand()
    )


def operator_of(values, cell_size, stabilization, voxel_size=1, poisson_ratio=0.3, **options):
    """That of the axial test along z."""
    domain = domain_of(solid_above_zero(values, voxel_size))
    method = immersed(domain, cell_size=cell_size, stabilization=stabilization, **options)
    elements = method.mesh(domain, PieceRule((1 << 4, 1 << 5))).elements
    materials = MaterialField.uniform(IsotropicElastic.from_modulus(1000, poisson_ratio))
    plates = np.repeat(np.arange(6)[:, None] >= 4, 3, axis=1)
    return method.operator(method.space(elements), materials, Dirichlet(plates))


def equilibrium(operator, start, tolerance, change=lambda preconditioner: preconditioner):
    settings = SolverSettings(max_iterations=100).for_solver(tolerance)
    preconditioner = change(build_preconditioner(operator, settings))
    return solve_equilibrium(
        operator, preconditioner, DirichletLifting(start), 0.0, StoppingRule.of(settings)
    )
