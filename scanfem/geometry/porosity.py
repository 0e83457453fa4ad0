"""The pores that do not open to the box's faces, found slab by slab."""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.level_set import LevelSet
from scanfem.geometry.pieces import joined_across_ranks
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import Ranks
from scanfem.runtime.threads import parallel_map, spans


class _Pores(NamedTuple):
    counts: Array  # the points in each pore; the first entry stands for the solid
    is_open: Array
    bottom: Array  # [y, x]: the pore at each point of the slab's first plane
    top: Array  # and of its last


def closed_share(
    level_set: LevelSet, x: Array, y: Array, z: Array, ranks: Ranks, dimension: int
) -> float:
    """The share of the void that is not connected to the box's faces.

    It is counted on an even grid of points, whose coordinates are `x`, `y` and `z` in mm. Each
    rank gives its own `z`, which lie above those of the ranks before it.
    """
    from scipy.ndimage import label

    def pores_of(span: tuple[int, int]) -> _Pores:
        labels, count = label(level_set.sample(x, y, z[slice(*span)]) <= 0)
        is_open = np.zeros(count + 1, bool)
        is_open[labels[:, [0, -1]]] = is_open[labels[:, :, [0, -1]]] = True
        counts = np.bincount(labels.ravel())
        counts[0] = 0
        return _Pores(counts, is_open, labels[0].copy(), labels[-1].copy())

    parts = parallel_map(pores_of, spans(len(z), min(max((1 << 23) // (len(x) * len(y)), 8), 25)))
    firsts = np.cumsum([0, *(len(part.counts) for part in parts)])
    firsts += ranks.offset(firsts[-1])[0]
    filled = np.flatnonzero(ranks.gather(len(parts))).tolist()
    if ranks.rank == filled[0] and dimension == 3:
        parts[0].is_open[parts[0].bottom] = True
    if ranks.rank == filled[-1] and dimension == 3:
        parts[-1].is_open[parts[-1].top] = True

    # For each slab, the top plane of the one below, with the number of that slab's first pore.
    tops = [(part.top, first) for part, first in zip(parts, firsts, strict=False)]
    above = [rank for rank in filled if rank > ranks.rank][:1]
    below = next(iter(ranks.deliver(dict(zip(above, tops[-1:], strict=False))).values()), None)
    joins = [np.zeros((0, 2), np.int64)]
    for part, first, under in zip(parts, firsts, [below, *tops], strict=False):
        if under is not None:
            pairs = np.column_stack([under[0].ravel(), part.bottom.ravel()])
            is_new = np.diff(pairs, axis=0, prepend=0).any(axis=1)
            joins.append(pairs[pairs.all(axis=1) & is_new] + [under[1], first])
    pores, total = joined_across_ranks(ranks, firsts[-1] - firsts[0], np.concatenate(joins))
    counts = np.concatenate([[], *(part.counts for part in parts)])
    openings = np.concatenate([[], *(part.is_open for part in parts)])
    sizes, openings = (ranks.reduce(1.0 * np.bincount(pores, n, total)) for n in (counts, openings))
    return float(sizes[openings == 0].sum() / max(sizes.sum(), 1))
