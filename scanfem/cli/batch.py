"""`scanfem batch`"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from scanfem.base.errors import InputError
from scanfem.base.settings import BatchSettings
from scanfem.base.view_settings import Colors
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import settings_options


@click.command(cls=SectionedCommand)
@click.argument("study")
@click.option("-o", "--output", metavar="DIR", help="The folder for the results and summary.csv.")
@settings_options(BatchSettings, Colors)
@click.option(
    "--dry-run", is_flag=True, help="Check the study, and list its jobs with their memory."
)
@click.option("--no-pictures", is_flag=True, help="Leave out surfaces, pictures and reports.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def batch(
    study: str, output: str | None, dry_run: bool, no_pictures: bool, quiet: bool, **options: Any
) -> None:
    """Run many jobs, from a STUDY file or a table of specimens.

    Only those are run that are missing from DIR, failed, or changed.
    """
    from scanfem.batch.run import run_study, workers_and_threads
    from scanfem.batch.study.study import read_study

    settings, folder = BatchSettings.picked(options), Path(output) if output else None
    jobs = read_study(Path(study), folder, not no_pictures, Colors.picked(options))
    workers, _ = workers_and_threads(settings, jobs.entries)
    if workers < min(settings.workers or 0, len(jobs.entries)):
        jobs.warnings.append(
            f"The machine has cores for {workers} workers, so no more are started."
        )
    for note in jobs.notes:
        click.echo(note)
    for warning in jobs.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if dry_run:
        from scanfem.batch.dry_run import dry_run as lines

        for line in lines(jobs, folder):
            click.echo(line)
        return
    if folder is None:
        raise InputError("The folder for the results is missing: give -o DIR.")
    with _progress(quiet) as progress:
        rows = run_study(jobs, Path(study).stem, folder, settings, progress)
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed[:10]:
        click.echo(f"Failed: {row['scan']!r}: {row['error']}", err=True)
    click.echo(f"{len(rows) - len(failed)} jobs are done, and {len(failed)} failed.")
    click.echo(f"See {str(folder / 'summary.csv')!r} and {str(folder / 'index.html')!r}")
    if failed:
        sys.exit(1)


@contextmanager
def _progress(quiet: bool) -> Iterator[Any]:
    """One live line in a terminal, and in a log a line for each job."""
    from rich.console import Console

    console, start = Console(stderr=True, quiet=quiet, soft_wrap=True), time.monotonic()
    done_before: int | None = None  # jobs of earlier batches, which took no time in this one
    shown: tuple[int, bool] | None = None

    def show(ended: int, failed: int, total: int, workers: int) -> None:
        nonlocal done_before, shown
        if done_before is None:
            done_before = ended
        if shown == (ended, workers > 0):
            return
        shown = (ended, workers > 0)
        line = f"{ended} of {total} jobs ended, {failed} failed"
        if ended < total and not workers:
            line += "; waiting for workers"
        elif done_before < ended < total:
            left = (time.monotonic() - start) * (total - ended) / (ended - done_before)
            line += f"; about {timedelta(seconds=round(left))} left"
        if console.is_terminal:
            status.update(line)
        else:
            console.print(line)

    with console.status("") as status:
        yield show
