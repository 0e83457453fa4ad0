"""Scalar matrices of bilinear forms, from the moments of the volume or of a wall.

An element's matrix is first found for the monomials of its bounding box, where each entry is one
moment, and then turned into that of its basis functions.
"""

from collections.abc import Callable

import numpy as np

from scanfem.runtime.kernels import Array, kernel
from scanfem.runtime.threads import Schedule, spans
from scanfem.space.space import Space, local_offsets
from scanfem.space.tables import tensor_product
from scanfem.terms.kernels.assembly import Rows, find_places

VALUE = -1  # in place of the axis of a derivative


def monomial_form(moments: Array, halves: Array, left: int, right: int) -> Array:
    """[element, a, b]: the integrals of monomial a times b, each derived along an axis or not.

    `moments` is [element, k, j, i], and `halves` (elements, 3) are the boxes' half widths.
    """
    counts = moments.shape[:0:-1]
    powers = local_offsets(tuple(count // 2 for count in counts))
    sums, factors = powers[:, None] + powers, np.ones((len(powers), len(powers)))
    scales = np.ones(len(moments))
    for axis, own in ((left, powers[:, None]), (right, powers[None])):
        if axis != VALUE:
            sums[..., axis] -= 1
            factors, scales = factors * own[..., axis], scales / halves[:, axis]
    places = np.maximum(sums, 0) @ np.cumprod([1, *counts[:2]])
    return (moments.reshape(len(moments), -1) * scales[:, None])[:, places] * factors


def add_forms(
    space: Space, rows: Array, forms: Callable[[slice], Array], pattern: Rows, entries: Array
) -> None:
    """Add the matrices of the elements `rows` to `entries` [entry, form].

    `forms` gives those of a part of the rows for their monomials, as [element, form, a, b].
    """
    elements = space.elements
    dofs = np.ascontiguousarray(space.element_dofs[rows], np.int32).view(np.uint32)

    def add(first: int, last: int) -> None:
        places = np.empty(len(space), np.uint32)
        for part in (slice(*span) for span in spans(last, 64, first)):
            cells, boxes = elements.cells[rows[part]], elements.boxes[rows[part]]
            x, y, z = (
                b.on_interval(cells[:, a], *boxes[:, :, a].T) for a, b in enumerate(space.bases)
            )
            basis = tensor_product(x, y, z)[:, None]
            _scatter(basis.mT @ forms(part) @ basis, dofs[part], pattern, entries, places)

    if len(rows):
        Schedule(dofs, 512).run(add)


@kernel
def _scatter(matrices: Array, dofs: Array, pattern: Rows, entries: Array, places: Array) -> None:
    for element, a in np.ndindex(dofs.shape):
        first = find_places(pattern, dofs[element, a], places)
        for b in range(dofs.shape[1]):
            for form in range(entries.shape[1]):
                entries[first + places[dofs[element, b]], form] += matrices[element, form, a, b]
