"""Tells from the environment whether mpiexec or srun has started several of this process."""

import os
from contextlib import suppress
from typing import NamedTuple

# The variables with the rank and the number of ranks: of Open MPI, of MPICH and its kin, of SLURM.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Launch(NamedTuple):
    """This process's place among several."""

    rank: int
    size: int
    variable: str  # that holds the rank


def launched_as() -> Launch | None:
    """None if it was started alone."""
    for variable, size in _VARIABLES:
        rank, count = os.environ.get(variable, ""), os.environ.get(size, "")
        if rank.isdecimal() and count.isdecimal():
            return Launch(int(rank), int(count), variable) if int(count) > 1 else None
    return None


def sharing_launch(argument: str) -> Launch | None:
    """The launch, if its own command has that argument: no script under it has then chosen it."""
    if not (launch := launched_as()):
        return None
    import psutil

    process = psutil.Process()
    with suppress(psutil.Error):
        while (parent := process.parent()) and launch.variable in parent.environ():
            process = parent
    with suppress(psutil.Error):
        return launch if f"{argument} " in " ".join([*process.cmdline(), ""]) else None
    return launch
