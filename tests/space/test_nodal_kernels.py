"""The nodes of voxels, and the transfer to them from splines."""

import numpy as np
import pytest
from shapes import solid_above_zero, sponge

from scanfem.api.solid import domain_of
from scanfem.geometry.pieces import PieceRule
from scanfem.mesh.partition import Partition
from scanfem.mesh.voxel.coarsening import merge_voxels
from scanfem.mesh.voxel.mesh import voxel_domain
from scanfem.space.basis import BASES
from scanfem.space.nodal_transfer import NodalTransfer
from scanfem.space.space import build_nodal_space, build_space, local_offsets

pytestmark = pytest.mark.kernels


def nodal_space(periodic=False):
    domain = domain_of(solid_above_zero(sponge((13, 10, 11)), (1, 1.2, 0.9)))
    voxels = voxel_domain(domain, PieceRule(periodic=periodic), Partition()).elements
    return build_nodal_space(voxels, tuple(BASES["lagrange"](k, 1) for k in voxels.grid.knots))


@pytest.mark.parametrize("periodic", [False, True])
def test_voxels_share_a_node_where_their_corners_meet(periodic):
    space = nodal_space(periodic)
    counts = np.add(space.elements.grid.shape, not periodic)
    corners = (space.cells[:, None] + local_offsets((1, 1, 1))) % counts
    places, numbers = np.unique(corners[..., ::-1].reshape(-1, 3), axis=0, return_inverse=True)
    np.testing.assert_array_equal(space.element_dofs.ravel(), numbers.ravel())
    np.testing.assert_array_equal(space.indices % counts, places[:, ::-1])
    assert (np.arange(len(space)) == space.element_dofs[space.dof_to_element].T).any(axis=0).all()


@pytest.mark.parametrize("components", [1, 3])
def test_the_transfer_keeps_a_trilinear_field_and_restricts_by_its_transpose(components):
    fine, rng = nodal_space(), np.random.default_rng(0)
    elements, parents = merge_voxels(fine.elements, 4, 2, np.float64)
    coarse = build_space(elements, tuple(BASES["spline"](k, 2) for k in elements.grid.knots))
    transfer, slopes = NodalTransfer(coarse, fine, parents, np.float64), rng.random((3, components))

    def trilinear(points):
        return points @ slopes + points.prod(axis=1, keepdims=True)

    field = np.ones((len(fine), components))
    transfer.add_prolonged(trilinear(coarse.positions), field)
    np.testing.assert_allclose(field, 1 + trilinear(fine.positions), rtol=1e-12)

    nodes, rows = transfer.rows(np.ones(len(fine), bool))
    np.testing.assert_allclose(rows @ trilinear(coarse.positions), field[nodes] - 1, atol=1e-10)
    forces = rng.standard_normal(field.shape)
    np.testing.assert_allclose(transfer.restricted(forces), rows.T @ forces[nodes], atol=1e-12)
