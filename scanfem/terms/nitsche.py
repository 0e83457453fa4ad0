"""Dirichlet data u = g, imposed weakly on some of the boundary's triangles by Nitsche's method.

    a(u, v) += (beta u, v) - (t(u), v) - (u, t(v))      t(u) is the traction or normal flux
    l(v)    += (beta g, v)             - (g, t(v))

The first term is the penalty, and those with t are the consistency terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, kron

from scanfem.materials.field import MaterialField, element_tensors
from scanfem.mesh.boundary import Triangles
from scanfem.runtime.kernels import Array
from scanfem.space.space import Space
from scanfem.space.tables import tabulate
from scanfem.terms.loads import Data
from scanfem.terms.surface import SurfaceRule, scattered, surface_rules
from scanfem.terms.term import CoarseLevel, MatrixTerm


class NitscheParameter(NamedTuple):
    """For each element of a surface rule, or one entry for all."""

    beta: Array
    is_consistent: Array  # booleans; where false, the penalty stands alone


ParameterRule = Callable[[Space, MaterialField, SurfaceRule], NitscheParameter]


@dataclass(frozen=True, eq=False)
class ConsistencyTerm(MatrixTerm):
    """-(t(u), v) - (u, t(v))"""

    may_be_indefinite: bool = False
    is_consistency = True

    @property
    def constrains_some_components(self) -> bool:
        return False

    def coarsened(self, coarse: CoarseLevel) -> None:
        """Without it, the coarse operator is positive on any coarse cut."""
        return None


class WeakSupport(NamedTuple):
    """Both sides of the weak form."""

    terms: tuple[MatrixTerm, ...]
    load: Array  # (DOFs, components)
    beta: Array  # (elements,): 0 for those that it does not hold


def _tensors(space: Space, materials: MaterialField, rule: SurfaceRule) -> list[Array]:
    """For each group, `Material.tensor` in each of the rule's elements."""
    if space.elements.constants is not None:
        tensors, own = (
            element_tensors(space.elements, materials.materials, rule.elements)[1],
            slice(space.dimension),
        )
        return [tensors[:, own, own, own, own]]
    by_group = (material.tensor(space.dimension) for material in materials.materials)
    return [np.repeat(tensor[None], len(rule.elements), axis=0) for tensor in by_group]


def nitsche(
    space: Space,
    materials: MaterialField,
    triangles: Triangles,
    value: Data,
    parameter: ParameterRule,
    *,
    constrained: Array | None = None,
    may_be_indefinite: bool = False,
    eigenstrains: Array | None = None,
) -> WeakSupport:
    """The terms for g = value(points). `constrained` marks the components; by default all.

    The stress of `eigenstrains` [element, 3, 3] is taken off the traction.
    """
    components = materials.physics.components(space.dimension)
    active = np.ones(components) if constrained is None else 1.0 * constrained
    load = np.zeros((len(space), components))
    penalized, penalties, halves, betas = [], [], [], np.zeros(len(space.elements))
    for rule in surface_rules(space, triangles, materials.modulus_image):
        beta, consistent = (column[:, None, None] for column in parameter(space, materials, rule))
        values, gradients = tabulate(space, rule.elements)
        data, dofs = value(rule.points) * active, space.element_dofs[rule.elements]
        penalized.append(dofs)
        betas[rule.elements] = beta.ravel()
        penalties.append(beta * rule.mass_matrices(space, values))
        forces = beta * (rule.weights(space, data) @ values).mT
        if consistent.any():
            half = np.zeros((len(dofs), *[dofs.shape[1], components] * 2))  # (t(u), v)
            for tensor, moduli in zip(_tensors(space, materials, rule), rule.moduli.T, strict=True):
                tensor = active[:, None, None, None] * tensor
                normals = rule.normals * moduli[:, None]
                tested = (consistent * rule.weights(space, normals))[:, :, None] * values.mT[
                    :, None
                ]
                if eigenstrains is not None:
                    stresses = np.einsum("eidjl,ejl->edi", tensor, eigenstrains[rule.elements])
                    forces -= tested.sum(axis=-1).mT @ stresses
                pairs = tested @ gradients.reshape(len(values), 1, values.shape[1], -1)
                pairs = pairs.reshape(*pairs.shape[:3], *gradients.shape[2:])
                half += np.einsum("edabl,eidjl->eaibj", pairs, tensor, optimize=True)
                moved = consistent[:, None] * rule.weights(
                    space, data[:, :, None] * normals[:, None]
                )
                forces -= np.einsum("eidq,eidjl,eqbl->ebj", moved, tensor, gradients, optimize=True)
            unknowns = (dofs[:, :, None] * components + np.arange(components)).reshape(
                len(dofs), -1
            )
            halves.append(scattered(half, unknowns, load.size).tocoo())
        np.add.at(load, dofs, forces)

    penalty = csr_array((len(space), len(space)))  # the triangles may all be other ranks'
    if penalties:
        penalty = scattered(np.concatenate(penalties), np.concatenate(penalized), len(space))
    terms = [MatrixTerm(scalar=penalty)]
    if not active.all():
        terms = [MatrixTerm(coupling=kron(penalty, csr_array(np.diag(active)), "csr"))]
    if halves:
        entries = np.concatenate([part.data for part in halves])
        places = np.concatenate([part.coords for part in halves], axis=1)
        total = coo_array((entries, tuple(places)), (load.size, load.size)).tocsr()
        both = csr_array(-total - total.T)
        terms.append(ConsistencyTerm(coupling=both, may_be_indefinite=may_be_indefinite))
    return WeakSupport(tuple(terms), load, betas)
