"""The processes that share one job. Without MPI there is one.

All methods that communicate are collective: every rank must call them, in the same order.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import machine_memory
from scanfem.runtime.threads import available_cores

Item = TypeVar("Item")


class Ranks:
    """One process. `scanfem.runtime.mpi` has the subclass for several."""

    rank, count = 0, 1
    on_node = 1  # the most ranks that share a machine

    @property
    def memory(self) -> float:
        """The bytes that each rank may use."""
        return machine_memory()

    @property
    def cores(self) -> int:
        """This rank's share of them."""
        return available_cores()

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error that any rank raises in the block is raised on all of them."""
        yield

    def reduce(self, partial: Any, operation: np.ufunc = np.add) -> Any:
        """The sum, `np.maximum` or `np.minimum` of numbers, or of arrays of one shape."""
        return partial

    def gather(self, item: Item) -> list[Item]:
        """Each rank's item, on all of them."""
        return [item]

    def deliver(self, items: Mapping[int, Item]) -> dict[int, Item]:
        """Send each item to the rank of its key. Returns what arrives, by rising sender."""
        return dict(items)

    def swap(self, sent: Mapping[int, Array], received: Mapping[int, Array]) -> None:
        """A quicker `deliver`, into arrays whose senders and sizes are known."""

    def any(self, is_true: Any) -> bool:
        return bool(self.reduce(int(is_true)))

    def joined(self, rows: Array) -> Array:
        """The rows of all ranks, in order."""
        return np.concatenate(self.gather(rows))

    def offset(self, count: int) -> tuple[int, int]:
        """The sum of the counts of earlier ranks, and that of all."""
        counts = self.gather(int(count))
        return sum(counts[: self.rank]), sum(counts)


ALONE = Ranks()
