"""Runs kernels that release the GIL on a pool of threads.

Work is always cut into the same tasks, whatever the number of threads, so that results do not
depend on it. Python's threads are used because numba's own layers are each unsafe either after a
fork or when called from several threads.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from scanfem.runtime.cgroups import cpu_quota
from scanfem.runtime.kernels import Array

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


def available_cores() -> int:
    """The cores that this process may run on, or as many as its CPU quota can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `parallel_map` use `count` threads (by default all cores) inside the block."""
    helpers = (count or available_cores()) - 1
    # BLAS would compete for the same cores, and its sums depend on its number of threads.
    with ThreadPoolExecutor(max(helpers, 1), "scanfem") as pool, threadpool_limits(1, "blas"):
        token = _team.set((pool, helpers))
        try:
            yield
        finally:
            _team.reset(token)


def parallel_map(work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`[work(task) for task in tasks]`, shared between the calling thread and its helpers."""
    team = _team.get()
    if team is None or team[1] == 0 or len(tasks) < 2:
        return [work(task) for task in tasks]
    pool, helpers = team
    outcomes: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]

    def drain() -> None:
        try:
            while True:
                try:
                    number = waiting.pop()
                except IndexError:
                    return
                outcomes[number] = work(tasks[number])
        finally:
            waiting.clear()  # after an error or Ctrl-C the others stop too

    futures = [pool.submit(drain) for _ in range(min(helpers, len(tasks) - 1))]
    try:
        drain()
    finally:
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return outcomes


def spans(end: int, length: int, first: int = 0) -> list[tuple[int, int]]:
    """Cut `range(first, end)` into (start, stop) pairs of at most `length`."""
    return [(start, min(start + length, end)) for start in range(first, end, length)]


def parallel_for(kernel: Callable[..., Any], count: int, length: int, *arguments: Any) -> list[Any]:
    """Call `kernel(start, stop, *arguments)` on spans of `length` that cover `range(count)`."""
    return parallel_map(lambda span: kernel(*span, *arguments), spans(count, length))


def _even_spans(count: int, pieces: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(0, count, pieces + 1).astype(int).tolist()))


class Schedule:
    """Spans of work that add into one vector, in two rounds within which no two spans collide.

    This is a two-colouring: even spans run together, and then odd ones.
    """

    def __init__(self, writes: Array, shortest: int, are_ends: bool = False) -> None:
        """Work item i writes to the indices `writes[i]`, or with `are_ends` to any between them.

        No span has fewer than `shortest` items, unless there is only one.
        """
        count, writes = len(writes), writes.reshape(len(writes), math.prod(writes.shape[1:]))
        block = max(shortest // 16, 1)  # items that are looked at together, which is much faster
        flat, firsts = writes.reshape(-1), np.arange(0, count, block) * writes.shape[1]
        reached = np.maximum.accumulate(np.maximum.reduceat(flat, firsts))
        untouched = np.minimum.accumulate(np.minimum.reduceat(flat, firsts)[::-1])[::-1]
        # How many blocks from each on may write where it, or an earlier one, does.
        overlap = np.searchsorted(untouched, reached, "right") - np.arange(len(firsts))
        length = max(block * int(overlap.max(initial=0)) - 1, shortest)
        pieces = max(count // length, 1)
        pieces -= pieces % 4 if pieces > 4 else 0  # an even share for two threads
        every = _even_spans(count, pieces)
        # In a periodic box the last items meet the first, but opposite quarters still stay apart.
        if pieces < 4 and count >= 4 * shortest and not are_ends:
            parts = [writes[slice(*span)] for span in _even_spans(count, 4)]
            if not any(np.isin(parts[i], parts[i + 2], kind="table").any() for i in (0, 1)):
                every = _even_spans(count, 4)
        self.rounds = (every[::2], every[1::2]) if count else ()

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> None:
        """Call `kernel(start, stop, *arguments)` on every span."""
        for together in self.rounds:
            parallel_map(lambda span: kernel(*span, *arguments), together)
