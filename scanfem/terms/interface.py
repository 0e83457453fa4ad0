"""Ties the phases together at their interfaces, by Nitsche's method.

    a(u, v) += (beta [u], [v]) - ({t(u)}, [v]) - ([u], {t(v)})

[u] is the jump, and {t} = w1 t1 + w2 t2 a mean of the two tractions or normal fluxes. With each
side's trace constant c, the weights go as 1 / c, and beta as 1 / (1 / c1 + 1 / c2). So the traction
is taken from the side that is softer or fuller, and the form is positive at any contrast and on any
cut (Annavarapu, Hautefeuille and Dolbow 2012).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from scanfem.materials.field import element_tensors
from scanfem.materials.material import Material
from scanfem.mesh.coarsening import merged_moments
from scanfem.mesh.elements import Elements
from scanfem.mesh.quadrature import fit, gauss_nodes
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import Schedule, parallel_for
from scanfem.space.space import Space
from scanfem.terms.kernels.assembly import assemble_jumps
from scanfem.terms.kernels.interface import TieTables, consistency_kernel, trace_constants
from scanfem.terms.term import CoarseLevel, MatrixTerm, Term

_FACTOR = 1.2  # any factor above 1 is stable, and a larger one stiffens a rough interface
# beta is at most this many times that of a whole cell of the softer phase. Only slivers ask for
# more, which would lock the smoother. Their consistency terms are scaled down to stay positive.
_STIFFEST = 200


@dataclass(frozen=True, eq=False)
class InterfaceConsistency(Term):
    """-({t(u)}, [v]) - ([u], {t(v)}), applied without a matrix.

    The volume term and the penalty bound it, so preconditioners do without it.
    """

    ties: Array
    tables: TieTables
    is_consistency = True

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.tables.dofs, 64)

    def add_product(self, field: Array, forces: Array) -> Array:
        size = self.tables.polynomials.shape[-1]
        product = consistency_kernel(size, self.tables.dofs.shape[2] // size**2, field.shape[1])
        self._schedule.run(product, self.tables, field, forces)
        return forces

    def coarsened(self, coarse: CoarseLevel) -> None:
        return None

    def scaled(self, factor: float) -> "InterfaceConsistency":
        return replace(self, tables=self.tables._replace(factors=factor * self.tables.factors))

    def astype(self, dtype: Any) -> "InterfaceConsistency":
        return self

    def by_element(self, factors: Array) -> "InterfaceConsistency":
        scaled = self.tables.factors * factors[self.ties]
        return replace(self, tables=self.tables._replace(factors=scaled))

    def on(self, space: Space) -> "InterfaceConsistency":
        """The same elements with their DOFs numbered otherwise."""
        return replace(self, tables=self.tables._replace(dofs=space.element_dofs[self.ties]))


def interface_terms(space: Space, materials: tuple[Material, ...]) -> tuple[Term, ...]:
    """For the material of each group. There are none if no phases meet."""
    elements, ties = space.elements, space.elements.ties
    if elements.interfaces is None or not elements.ranks.any(len(ties)):
        return ()
    if not len(ties):  # ranks coarsen their matrices together, so each needs one
        return (MatrixTerm(scalar=csr_array((len(space), len(space)))),)
    assert elements.weights is not None
    groups, moduli = elements.weights[:, :, 0, 0, 0].argmax(axis=1)[ties], elements.moduli[ties]
    stiffnesses = moduli * np.array([each.traction_bound for each in materials])[groups]
    inverses = 1 / (stiffnesses * _trace_constants(elements))
    widths = elements.grid.edges(elements.cells[ties[:, 0]]).min(axis=1)
    most = _STIFFEST * _FACTOR * stiffnesses.min(axis=1) * (space.degrees[0] + 1) ** 2 / widths
    total = np.maximum(inverses.sum(axis=1), 1e-300)
    beta = np.minimum(_FACTOR / total, most)
    shares = inverses / total[:, None] * np.sqrt(beta * total / _FACTOR)[:, None]

    boxes, moments, *_ = elements.interfaces
    polynomials, dofs = (
        _polynomials(space, elements.cells[ties[:, 0]], boxes),
        space.element_dofs[ties],
    )
    penalty = assemble_jumps(
        dofs, polynomials[:, :, 0], beta[:, None] * fit(moments[:, 0]), len(space)
    )
    rows, tensors = element_tensors(elements, materials, ties)
    tables = TieTables(dofs, polynomials, fit(moments[:, 1:]), shares * moduli, rows, tensors)
    return MatrixTerm(scalar=penalty), InterfaceConsistency(ties, tables)


def _trace_constants(elements: Elements) -> Array:
    """[tie, side] in 1/mm: the largest ratio of a polynomial's square on the element's interfaces
    to that in its volume.
    """
    assert elements.interfaces is not None
    boxes, moments, *_ = elements.interfaces
    owners = elements.ties.T.ravel()
    own = elements.boxes[owners]
    placements = (np.tile(boxes, (2, 1, 1)) - own * [[1], [0]]) / own[:, 1:]
    # Moments of an area do not grow with their box, as those of a volume do.
    areas = (
        np.tile(moments[:, 0], (2, 1, 1, 1)) / placements[:, 1].prod(axis=1)[:, None, None, None]
    )
    tied, places, counts = np.unique(owners, return_inverse=True, return_counts=True)
    order, bounds = np.argsort(owners, kind="stable"), np.append(0, np.cumsum(counts))
    on_interfaces, ratios = merged_moments(areas, placements, order, bounds), np.empty(len(tied))
    parallel_for(trace_constants, len(tied), 1024, on_interfaces, elements.moments[tied], ratios)
    return (ratios / elements.boxes[tied, 1].prod(axis=1))[places].reshape(2, -1).T


def _polynomials(space: Space, cells: Array, boxes: Array) -> Array:
    """[tie, axis, (value, slope in 1/mm), Gauss point of the box, basis function].

    A plane space has one point and one function along z, and zeros for the rest.
    """
    size = space.degrees[0] + 1
    tables = np.zeros((len(cells), 3, 2, 2 * size - 1, size))
    for axis, basis in enumerate(space.bases):
        powers = np.vander(gauss_nodes(2 * basis.degree + 1), basis.degree + 1, True)
        slopes = np.roll(powers, 1, axis=1) * np.arange(basis.degree + 1)
        (centre, half), own = boxes[:, :, axis].T, tables[:, axis, :, : len(powers)]
        coefficients = basis.on_interval(cells[:, axis], centre, half)
        own[:, 0, :, : basis.degree + 1] = powers @ coefficients
        own[:, 1, :, : basis.degree + 1] = slopes @ coefficients / half[:, None, None]
    return tables
