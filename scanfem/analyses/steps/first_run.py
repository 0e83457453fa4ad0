"""On the first run, a second process compiles the later kernels while this one starts on its own.

Numba compiles on one core. The second process calls the kernels of the usual job on a single cell,
which needs no cutting, and so leaves them in the cache on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase
from scanfem.analyses.discretization import Discretization, Immersed
from scanfem.estimate.residual import Residuals, Trial
from scanfem.fields.field import Field
from scanfem.fields.statistics import survey
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.materials.elasticity import ELASTICITY, IsotropicElastic
from scanfem.materials.field import MaterialField
from scanfem.mesh.cut_mesh import CutMesh
from scanfem.mesh.elements import Elements, cube_moments
from scanfem.mesh.grid import Grid
from scanfem.runtime.kernels import was_never_compiled
from scanfem.runtime.memory import has_room_for_a_helper
from scanfem.runtime.processes import child_environment, module_command
from scanfem.scan.placement import Placement
from scanfem.solve.equilibrium import DirichletLifting
from scanfem.solve.multigrid.geometric import coarser_operator
from scanfem.solve.operator import Operator
from scanfem.space.basis import spline_basis
from scanfem.space.constraints import Constraints, Dirichlet
from scanfem.space.space import build_space
from scanfem.terms.kernels.product import product_kernel
from scanfem.terms.volume import volume_term


@contextmanager
def compiling_ahead(
    analysis: Analysis[Any], discretization: Discretization, threads: int
) -> Iterator[None]:
    """While the block runs, if it is a usual job whose kernels have never been compiled."""
    domain, settings = analysis.domain, discretization.settings
    with ExitStack() as stack:
        if (
            isinstance(discretization, Immersed)
            and (analysis.physics, domain.dimension, settings.degree) == (ELASTICITY, 3, 2)
            and threads > 1
            and domain.ranks.count == 1
            and was_never_compiled(product_kernel(3, 3, IsotropicElastic, True))
            and has_room_for_a_helper(settings.max_memory)
        ):
            command = module_command(__name__, discretization.moments_type(domain).__name__)
            silent = subprocess.DEVNULL
            with suppress(OSError):  # then this process compiles them all
                child = subprocess.Popen(
                    command, stdin=silent, stdout=silent, stderr=silent, env=child_environment()
                )
                stack.callback(child.wait)
                stack.callback(child.kill)
        yield


def _one_cell(dtype: str) -> tuple[CutMesh, Elements]:
    """A cube of 2 mm."""
    grid = Grid((np.array([0.0, 2.0]),) * 3)
    elements = Elements(
        grid,
        cells=np.zeros((1, 3), np.int32),
        boxes=np.ones((1, 2, 3)),
        moments=cube_moments(5)[None].astype(dtype),
        box_faces=np.zeros(1, np.uint8),
        seeds=np.zeros(1, np.int64),
        interior_faces=np.zeros((0, 3), np.int32),
    )
    level_set = ImageLevelSet(np.ones((2, 2, 2)), (1.0, 1.0, 1.0), level=0.0, smooth=0.0)
    return CutMesh(level_set, grid, elements.cells, elements.seeds), elements


def compile_later_kernels(dtype: str) -> None:
    """In the order in which a run needs them, for moments of that type."""
    mesh, elements = _one_cell(dtype)
    space = build_space(elements, tuple(spline_basis(knots, 2) for knots in mesh.grid.knots))
    materials = MaterialField.uniform(IsotropicElastic.from_modulus(1.0, 0.3))
    nowhere, field = Dirichlet.nowhere(3), space.positions
    operator = Operator(volume_term(space, materials.materials), (), Constraints(space, nowhere))
    single = operator.astype(np.float32)
    single.product(field.astype(np.float32))
    coarser_operator(single)[0].matrix()
    operator.product(field)

    case = LoadCase(dirichlet=nowhere, lifting=DirichletLifting(field))
    Residuals(mesh, space, materials, np.ones(1)).indicators([Trial(field, case)])
    placement = Placement(np.zeros(3), np.eye(3))
    survey(Field(mesh, placement, materials, space.bases, space.element_dofs, field), elements)


if __name__ == "__main__":
    compile_later_kernels(sys.argv[1])
