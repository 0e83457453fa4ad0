"""Several ranks, over mpi4py.

Each operation starts with a small collective, in which the ranks say what they are about to do. A
rank that has failed says that instead, so the others learn of it at their next operation, and
nobody is left waiting.
"""

import atexit
import os
import pickle
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any

import numpy as np

from scanfem.base.errors import InputError, ScanfemError
from scanfem.runtime.kernels import Array
from scanfem.runtime.launcher import launched_as
from scanfem.runtime.memory import machine_memory
from scanfem.runtime.ranks import ALONE, Item, Ranks
from scanfem.runtime.threads import available_cores, spans

_MESSAGE_BYTES = 1 << 30  # before version 4, MPI counts in 32 bits
_BUSY_SECONDS, _NAP_SECONDS = 1e-3, 5e-5
_OUT_OF_STEP = (
    "The ranks are not doing the same: make each call on all of them, with the same scan and "
    "settings."
)
_known: list["MpiRanks"] = []


class _Step(IntEnum):
    REDUCE, GATHER, DELIVER, SWAP, END_OF_BLOCK, EXIT, FAIL = range(7)


class _Stopped(BaseException):
    """Passes every handler, up to `together`."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def world() -> Ranks:
    """All the processes that the launcher has started."""
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise InputError("--mpi needs mpi4py: pip install 'scanfem[mpi]'") from error
    except RuntimeError as error:
        raise InputError(
            "--mpi finds no MPI library: load your cluster's MPI module, or pip install mpich"
        ) from error
    if (launch := launched_as()) and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launch.size} processes were started, but mpi4py sees each alone: use the mpiexec "
            "of the MPI library that mpi4py loads, or give srun the right --mpi option."
        )
    return ranks_of_comm(MPI.COMM_WORLD)


def ranks_of_comm(comm: Any) -> Ranks:
    """Those of a user's communicator, which may be None."""
    if comm is None:
        return ALONE
    if isinstance(comm, Ranks):
        return comm
    if not hasattr(comm, "Iallreduce") or not comm or comm.is_inter:
        raise InputError(f"The comm cannot be {comm!r:.60}: give MPI.COMM_WORLD, from mpi4py.")
    if comm.size == 1:
        return ALONE
    for ranks in _known:
        if ranks.given is comm:
            return ranks
    _known.append(MpiRanks(comm))
    return _known[-1]


class MpiRanks(Ranks):
    """It talks on a copy of the communicator, so that no message meets one of the user's."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi, self.given, self._comm = MPI, comm, comm.Dup()
        self.rank, self.count = comm.rank, comm.size
        self.traffic = Counter[str]()  # what this rank has sent
        self._depth, self._is_closed = 0, False
        atexit.register(self._exit)

        node = MPI.Get_processor_name()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        places = self._gathered((node, cores, machine_memory()))
        counts = Counter(name for name, _, _ in places)
        self.on_node = max(counts.values())
        self._memory = min(memory / counts[name] for name, _, memory in places)
        self._rivals = sum(name == node and bool(cores & theirs) for name, theirs, _ in places)

    @property
    def memory(self) -> float:
        return float(self._memory)

    @property
    def cores(self) -> int:
        return max(available_cores() // self._rivals, 1)

    @contextmanager
    def together(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
            self._agree(_Step.END_OF_BLOCK)
        except _Stopped as stop:
            if self._depth > 1:
                raise
            raise stop.error from None
        except Exception as error:
            if self._depth > 1:
                raise
            self._vote(_Step.FAIL)
            first = self._first_error(error)
            if not isinstance(error, ScanfemError):  # its traceback is of use
                raise
            raise first from None
        finally:
            self._depth -= 1

    def reduce(self, partial: Any, operation: np.ufunc = np.add) -> Any:
        values = np.asarray(partial)
        total = np.array(values, np.float64 if values.dtype.kind == "f" else np.int64, order="C")
        if total.size == 1:  # it travels with the vote
            total[...] = operation.reduce(self._agree(_Step.REDUCE, 1, total.item()))
        else:
            # MPI would add the bits of integers to those of floats.
            self._agree(_Step.REDUCE, total.size if total.dtype.kind == "f" else -total.size)
            mpi = self._mpi
            way = {"add": mpi.SUM, "maximum": mpi.MAX, "minimum": mpi.MIN}[operation.__name__]
            self._wait([self._comm.Iallreduce(mpi.IN_PLACE, total, way)])
            self.traffic.update(collectives=1, collective_bytes=total.nbytes)
        return (total.astype(values.dtype, copy=False) if values.ndim else total)[()]

    def gather(self, item: Item) -> list[Item]:
        self._agree(_Step.GATHER)
        return self._gathered(item, may_fail=True)

    def deliver(self, items: Mapping[int, Item]) -> dict[int, Item]:
        sent = {rank: _pickled(item) for rank, item in items.items() if rank != self.rank}
        own = {rank: item for rank, item in items.items() if rank == self.rank}
        return dict(sorted((self._delivered(sent, may_fail=True) | own).items()))

    def swap(self, sent: Mapping[int, Array], received: Mapping[int, Array]) -> None:
        self._agree(_Step.SWAP)
        self._exchange(sent, received)

    def _gathered(self, item: Item, may_fail: bool = False) -> list[Item]:
        others = set(range(self.count)) - {self.rank}
        items = self._delivered(dict.fromkeys(others, _pickled(item)), may_fail) | {self.rank: item}
        return [items[rank] for rank in range(self.count)]

    def _delivered(self, sent: Mapping[int, Array], may_fail: bool) -> dict[int, Any]:
        """If a rank `may_fail` for want of memory, they agree after each allocation."""
        sizes = np.array([len(sent.get(rank, ())) for rank in range(self.count)], np.int64)
        expected = np.empty_like(sizes)
        if may_fail:
            self._agree(_Step.DELIVER)
        self._wait([self._comm.Ialltoall(sizes, expected)])
        self.traffic.update(collectives=1, collective_bytes=sizes.nbytes)
        received = {rank: np.empty(size, np.uint8) for rank, size in enumerate(expected) if size}
        if may_fail:
            self._agree(_Step.SWAP)
        self._exchange(sent, received)
        return {rank: pickle.loads(received.pop(rank).data) for rank in list(received)}

    def _exchange(self, sent: Mapping[int, Array], received: Mapping[int, Array]) -> None:
        requests = []
        for start, arrays in ((self._comm.Irecv, received), (self._comm.Isend, sent)):
            for rank, array in arrays.items():
                data = array.reshape(-1).view(np.uint8)
                parts = spans(len(data), _MESSAGE_BYTES)
                requests += [start(data[slice(*part)], rank) for part in parts]
        self._wait(requests)
        size = sum(array.nbytes for array in sent.values())
        self.traffic.update(messages=len(sent), message_bytes=size)

    def abort(self, status: int) -> None:
        """End all processes at once."""
        self._comm.Abort(status)

    def _agree(self, step: _Step, size: int = 0, value: float = 0.0) -> Array:
        """Raise unless all ranks are about to take this step. Returns each one's `value`."""
        steps, sizes, values = self._vote(step, size, value).T
        if (steps == step).all() and (sizes == size).all():
            return values
        error = self._first_error(None) if _Step.FAIL in steps else InputError(_OUT_OF_STEP)
        raise _Stopped(error) if self._depth else error

    def _vote(self, step: _Step, size: int = 0, value: float = 0.0) -> Array:
        """[rank]: the three arguments."""
        if self._is_closed:
            return np.array([[_Step.EXIT, 0, 0]])
        own, votes = np.array([step, size, value], np.float64), np.empty((self.count, 3))
        self._is_closed = True  # for good, if the wait is interrupted
        self._wait([self._comm.Iallgather(own, votes)])
        self._is_closed = _Step.EXIT in votes[:, 0]
        self.traffic.update(collectives=1, collective_bytes=own.nbytes)
        return votes

    def _first_error(self, own: Exception | None) -> Exception:
        """That of the lowest rank that has one."""
        if self._is_closed:
            return own or InputError(_OUT_OF_STEP)
        if isinstance(own, MemoryError):
            own = MemoryError()
        elif own is not None and not isinstance(own, ScanfemError):
            own = ScanfemError(f"Rank {self.rank} failed with {own!r:.200}: see its traceback.")
        return next(error for error in self._gathered(own) if error is not None)

    def _exit(self) -> None:
        """Others may be waiting for this rank, in a call that it never made."""
        with suppress(self._mpi.Exception):
            if not self._mpi.Is_finalized():
                self._vote(_Step.EXIT)

    def _wait(self, requests: list[Any]) -> None:
        """MPI's own wait spins, and would take the core from a rank that shares it."""
        start = time.perf_counter()
        while not self._mpi.Request.Testall(requests):
            if time.perf_counter() - start > _BUSY_SECONDS:
                time.sleep(_NAP_SECONDS)
            elif hasattr(os, "sched_yield"):
                os.sched_yield()


def _pickled(item: object) -> Array:
    return np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), np.uint8)
