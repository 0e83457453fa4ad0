"""Gives each rank the ghost layers of a coarse grid, or all of a small one."""

from dataclasses import replace
from typing import Any

import numpy as np

from scanfem.mesh.cut.cutting import distinct_faces
from scanfem.mesh.elements import Elements
from scanfem.mesh.partition import Partition
from scanfem.runtime.kernels import Array

_FEW_ELEMENTS = 3000  # each rank works on all of these sooner than they exchange their ghosts


def with_ghost_layers(fine: Elements, coarse: Elements, parents: Array) -> tuple[Elements, Array]:
    """From the `coarse` elements that a rank has merged from its `fine` ones, and their `parents`.

    Those in its own coarse layers are right. The others lack fine layers, and come from their
    owners instead. A fine ghost that lies beyond the coarse ghost layers gets any parent.
    """
    if not fine.grid.partition.is_split:
        return coarse, parents
    ranks, before = fine.ranks, fine.grid.partition
    partition = before.coarsened(fine.grid.knots[2], coarse.grid.knots[2])
    layers, here = coarse.cells[:, 2], ranks.rank
    is_own = partition.owners(layers) == here
    first, total = ranks.offset(is_own.sum())

    # The numbers in the whole grid: of each fine element's parent, and so of each coarse element.
    numbers, is_known = first + np.cumsum(is_own) - 1, is_own[parents]
    (of_parents,) = before.to_holders(fine.cells[is_known, 2], numbers[parents[is_known]])
    numbers[parents] = of_parents

    is_gathered = total <= _FEW_ELEMENTS or max(coarse.grid.shape) == 1
    distance = partition.bounds[-1] if is_gathered else partition.ghost_layers
    wanted = [partition.near(distance, rank) for rank in range(ranks.count)]
    names = ["cells", "boxes", "moments", "box_faces", "seeds"]
    names += [name for name in ("weights", "constants") if getattr(coarse, name) is not None]
    own = (getattr(coarse, name)[is_own] for name in names)
    held, *arrays = partition.to_ranks(wanted, layers[is_own], numbers[is_own], *own)

    def pairs(rows: Array) -> Array:
        """Rows that start with two elements."""
        rows = rows[is_own[rows[:, 0]]]
        ends, rest = partition.to_ranks(
            wanted, layers[rows[:, 0]], numbers[rows[:, :2]], rows[:, 2:]
        )
        places = np.searchsorted(held[:-1], ends)
        return np.hstack([places, rest], dtype=np.int32)[(held[places] == ends).all(axis=1)]

    columns: dict[str, Any] = dict(zip(names, arrays, strict=True))
    shared = replace(
        coarse,
        grid=replace(coarse.grid, partition=Partition() if is_gathered else partition),
        interior_faces=distinct_faces(*pairs(coarse.interior_faces).T),
        periodic_faces=distinct_faces(*pairs(coarse.periodic_faces).T),
        ties=pairs(coarse.ties),
        **columns,
    )
    return shared, np.searchsorted(held[:-1], of_parents).astype(np.int32)
