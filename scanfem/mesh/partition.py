"""Shares out a grid's layers of cells along z among ranks.

A rank owns a slab of layers, and holds copies of a few more on either side: its ghost layers. They
make all that it computes for its own cells and DOFs complete, with the kernels of a single process.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE, Ranks

Rows = Array | slice


@dataclass(frozen=True, eq=False)
class Partition:
    """Rank r owns the layers from `bounds[r]` to `bounds[r + 1]`. The default owns any grid."""

    ranks: Ranks = ALONE
    bounds: tuple[int, ...] = (0, 1 << 40)
    ghost_layers: int = 0
    reach: int = 1  # the layers by which a basis function's support passes the layer that owns it
    is_periodic: bool = False

    @property
    def is_split(self) -> bool:
        return self.ranks.count > 1

    @property
    def span(self) -> tuple[int, int]:
        """Where this rank's own layers start and stop."""
        return self.bounds[self.ranks.rank], self.bounds[self.ranks.rank + 1]

    def owners(self, layers: Array) -> Array:
        """The rank of each."""
        return np.searchsorted(self.bounds, layers, "right") - 1

    def near(self, distance: int, rank: int | None = None) -> Array:
        """Booleans [layer]: those within a distance of a rank's own; by default this rank's."""
        rank, count = self.ranks.rank if rank is None else rank, self.bounds[-1]
        layers = np.arange(self.bounds[rank] - distance, self.bounds[rank + 1] + distance)
        layers = layers % count if self.is_periodic else layers[(layers >= 0) & (layers < count)]
        return np.bincount(layers, minlength=count) > 0

    @cached_property
    def held(self) -> Array:
        """Booleans [layer]: this rank's own and its ghosts."""
        return self.near(self.ghost_layers)

    def holds(self, layer: int) -> bool:
        return not self.is_split or bool(self.held[layer])

    def own_rows(self, layers: Array) -> Rows:
        """Those of an array's rows that this rank owns, from the layer of each."""
        if not self.is_split:
            return slice(None)
        return as_rows(self.owners(layers) == self.ranks.rank)

    def halved(self) -> "Partition":
        """The same slabs, on cells half as large."""
        if not self.is_split:
            return self
        bounds = tuple(2 * bound for bound in self.bounds)
        return replace(self, bounds=bounds, ghost_layers=2 * self.ghost_layers)

    def coarsened(self, fine_knots: Array, coarse_knots: Array) -> "Partition":
        """A coarse layer goes to the owner of its first fine layer."""
        if not self.is_split:
            return self
        bounds = np.searchsorted(coarse_knots, fine_knots[list(self.bounds)])
        return replace(self, bounds=tuple(bounds.tolist()), ghost_layers=self.reach + 1)

    def to_holders(self, layers: Array, *arrays: Array) -> list[Array]:
        """Send rows to all that hold their `layers`. Returns those that arrive, by sender."""
        if not self.is_split:
            return list(arrays)
        wanted = [self.near(self.ghost_layers, rank) for rank in range(self.ranks.count)]
        return self.to_ranks(wanted, layers, *arrays)

    def to_ranks(self, wanted: Sequence[Array], layers: Array, *arrays: Array) -> list[Array]:
        """The same, where each rank wants the layers that its booleans mark."""
        present, sent = np.unique(layers), {}
        for rank, own in enumerate(wanted):
            if rank == self.ranks.rank or own[present].any():
                rows = as_rows(own[layers])
                sent[rank] = [array[rows] for array in arrays]
        return [
            np.concatenate(parts) for parts in zip(*self.ranks.deliver(sent).values(), strict=True)
        ]


def as_rows(is_chosen: Array) -> Rows:
    """A slice if they follow each other, as that selects with no copy."""
    rows = np.flatnonzero(is_chosen)
    if len(rows) and rows[-1] - rows[0] >= len(rows):
        return rows
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) else slice(0, 0)


def balanced(
    work: Array, ranks: Ranks, ghost_layers: int, reach: int, is_periodic: bool
) -> Partition:
    """The slabs with which the busiest rank has least `work` [layer], ghost layers included."""
    work = work + 1e-3 * (work.mean() or 1)  # an empty layer has its slices too
    padded = np.pad(work, ghost_layers, "wrap" if is_periodic else "constant")
    before, count = np.append(0, np.cumsum(padded)), len(work)

    def bounds_for(most: float) -> list[int]:
        bounds = [0]
        for _ in range(ranks.count):
            end = np.searchsorted(before, before[bounds[-1]] + most, "right") - 1
            bounds.append(int(np.clip(end - 2 * ghost_layers, bounds[-1], count)))
        return bounds

    low, high = 0.0, 2 * float(before[-1])
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if bounds_for(middle)[-1] == count else (middle, high)
    return Partition(ranks, tuple(bounds_for(high)), ghost_layers, reach, is_periodic)
