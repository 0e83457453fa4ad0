"""`--mpi`: one job on all the ranks that mpiexec or srun has started. Rank 0 does the talking."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

import scanfem
from scanfem.api.job import Job
from scanfem.cli.progress import showing_progress
from scanfem.results.folder import check_destination
from scanfem.runtime.mpi import MpiRanks, world


def solved_on_ranks(
    checked_job: Callable[[], Job],
    scan: str,
    output: str,
    no_pictures: bool,
    overwrite: bool,
    quiet: bool,
) -> "scanfem.Result | None":
    """Solve and save. Returns the result on rank 0 alone."""
    ranks = world()
    try:
        with ranks.together(), nullcontext() if quiet or ranks.rank else showing_progress():
            job = checked_job()
            if not ranks.rank:
                check_destination(Path(output), overwrite)
            result = job.run(scan, ranks)
            result.save(output, overwrite=overwrite, pictures=not no_pictures)
    except KeyboardInterrupt:
        if isinstance(ranks, MpiRanks):  # the others may not have had the signal
            ranks.abort(130)
        raise
    return None if ranks.rank else result
